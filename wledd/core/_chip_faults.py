"""Keeps one chip's list of faults in step with its reports, and tells of each change."""

from collections.abc import Callable

from wledd.core._chip_log import ChipLog
from wledd.core._mail import Report
from wledd.core.memory import History

LINK_FAULTS = {"bus-error", "reset"}
"""These come from wledd's own observations, not from the chip's fault bits."""


class ChipFaults:
    """Records faults, and tells the journal and `on_change`. How to react is left to `Chip`.

    `on_change` is given the fault's name, and True if it came or False if it went.
    """

    def __init__(
        self, history: History, log: ChipLog, on_change: Callable[[str, bool], None]
    ) -> None:
        self._history = history
        self._log = log
        self._on_change = on_change

    def update(self, report: Report, lit: bool, now_s: float) -> None:
        """Record the faults that were seen. After a poll, clear those that have stayed away."""
        seen = report.faults | report.old_faults
        if report.error:
            seen.add("bus-error")
        for name in sorted(seen):
            self._record(name, report, now_s)
        if report.polled:
            # A chip that is off shows no faults, which says nothing about whether they have gone.
            testable = set(self._history.faults.active) if lit else LINK_FAULTS
            for name in self._history.faults.poll_missed(testable - seen, now_s):
                self._log.cleared(name)
                self._on_change(name, False)

    def _record(self, name: str, report: Report, now_s: float) -> None:
        """Record one sighting of a fault, and announce it if it is news."""
        polled = report.polled or report.error is not None
        news = self._history.faults.saw(name, now_s, polled)
        if news == "raised":
            self._on_change(name, True)
        if name == "bus-error" and report.error:
            # The error itself is in the journal already.
            return
        if news == "raised":
            self._log.raised(name)
        elif news == "lasting":
            self._log.lasting(name)


def without_link_faults(report: Report) -> Report:
    """The same report, for when a supply that went off explains its resets and bus errors."""
    return report._replace(
        faults=report.faults - LINK_FAULTS, old_faults=report.old_faults - LINK_FAULTS
    )
