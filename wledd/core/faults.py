"""One chip's fault log: what is active, what lasts, and what has happened before."""

import time
from dataclasses import dataclass

# A fault that returns this soon after it cleared is flapping.
_FLAPPING_S = 60.0
_CLEAN_POLLS = 2
_MOST_CLEAN_POLLS = 64


@dataclass
class FaultRecord:
    """All that is known of one kind of fault on one chip."""

    name: str
    first_seen: float
    last_seen: float
    """These two are in seconds since 1970, since they are shown to people."""

    count: int = 0
    """Separate occurrences, however many polls each lasted."""

    active: bool = False
    lasting: bool = False
    """Whether the latest occurrence was still there at the next poll."""

    clean_polls: int = 0
    """How many polls in a row have not seen it."""

    clean_polls_needed: int = _CLEAN_POLLS
    cleared_at_s: float | None = None
    """When polls last cleared it, by the event loop's clock."""


class FaultLog:
    """Holds one record for each fault name, so it cannot grow.

    A fault that keeps coming back must stay away twice as long each time before it counts as
    cleared. That is what keeps it from flooding the journal and the bus.
    """

    def __init__(self) -> None:
        self.records: dict[str, FaultRecord] = {}

    @property
    def active(self) -> list[str]:
        """The names of the faults that have been raised and have not cleared."""
        # The bus's thread reads this too, and the loop may add a record meanwhile.
        return [name for name, record in self.records.copy().items() if record.active]

    def saw(self, name: str, now_s: float, polled: bool) -> str | None:
        """Record that a fault was seen, by a poll or otherwise.

        Return "raised" if it was not active, "lasting" the first time that a poll finds it still
        there, and otherwise None.
        """
        wall = time.time()
        record = self.records.setdefault(name, FaultRecord(name, wall, wall))
        record.last_seen = wall
        if record.active:
            came_back = record.clean_polls > 0
            record.clean_polls = 0
            if came_back:
                record.count += 1
            elif polled and not record.lasting:
                record.lasting = True
                return "lasting"
            return None
        flapping = record.cleared_at_s is not None and now_s - record.cleared_at_s < _FLAPPING_S
        doubled = min(2 * record.clean_polls_needed, _MOST_CLEAN_POLLS)
        record.clean_polls_needed = doubled if flapping else _CLEAN_POLLS
        record.active = True
        record.lasting = False
        record.clean_polls = 0
        record.count += 1
        return "raised"

    def poll_missed(self, missed: set[str], now_s: float) -> list[str]:
        """Count a poll that did not see these faults. Return those that are now cleared."""
        cleared = []
        for name in self.active:
            record = self.records[name]
            if name in missed:
                record.clean_polls += 1
            if record.clean_polls >= record.clean_polls_needed:
                record.active = False
                record.cleared_at_s = now_s
                cleared.append(name)
        return cleared

    def clear(self, name: str) -> None:
        """Clear a fault at a user's request. If it returns, that does not count as flapping."""
        record = self.records[name]
        record.active = False
        record.cleared_at_s = None
