"""One chip's fault log: what is active, what lasts, and what has happened before."""

import time
from dataclasses import dataclass

# A fault that returns this soon after it cleared is flapping.
_FLAPPING_S = 60.0
_CLEAN_POLLS = 2
_MOST_CLEAN_POLLS = 64


@dataclass
class FaultRecord:
    name: str
    first_seen: float
    last_seen: float
    count: int = 0
    """Separate occurrences, however many polls each lasted."""

    active: bool = False
    lasting: bool = False
    """Whether the latest occurrence was still there at the next poll."""

    clean_polls: int = 0
    clean_polls_needed: int = _CLEAN_POLLS
    cleared_at_s: float | None = None


class FaultLog:
    """Holds one record for each fault name, so it cannot grow.

    A fault that keeps coming back must stay away twice as long each time before it counts as
    cleared. That is what keeps it from flooding the journal and the bus.
    """

    def __init__(self) -> None:
        self.records: dict[str, FaultRecord] = {}

    @property
    def active(self) -> list[str]:
        # A copy, since the bus's thread asks too.
        return [name for name, record in self.records.copy().items() if record.active]

    def saw(self, name: str, now_s: float, polled: bool) -> str | None:
        """Record a sighting. Return "raised" or "lasting" if that is news."""
        wall = time.time()
        record = self.records.setdefault(name, FaultRecord(name, wall, wall))
        record.last_seen = wall
        if record.active:
            continued, record.clean_polls = record.clean_polls == 0, 0
            record.count += not continued
            if continued and polled and not record.lasting:
                record.lasting = True
                return "lasting"
            return None
        flapping = record.cleared_at_s is not None and now_s - record.cleared_at_s < _FLAPPING_S
        doubled = min(2 * record.clean_polls_needed, _MOST_CLEAN_POLLS)
        record.clean_polls_needed = doubled if flapping else _CLEAN_POLLS
        record.active, record.lasting, record.clean_polls = True, False, 0
        record.count += 1
        return "raised"

    def poll_missed(self, missed: set[str], now_s: float) -> list[str]:
        """Count a poll that did not see these faults. Return those that are now cleared."""
        cleared = []
        for name in self.active:
            record = self.records[name]
            record.clean_polls += name in missed
            if record.clean_polls >= record.clean_polls_needed:
                record.active, record.cleared_at_s = False, now_s
                cleared.append(name)
        return cleared

    def clear(self, name: str) -> None:
        self.records[name].active, self.records[name].cleared_at_s = False, None
