"""Knows light that comes and goes, as under trees, from light that has changed."""

from collections import deque
from itertools import pairwise
from statistics import fmean

__all__ = ["Rhythm"]

# Five crossings enclose two whole periods. With the stay since, that fits for periods up to 15 s.
_CROSSINGS = 5
_MEMORY_S = 46.0
# A stay this much longer than any before it ends the rhythm.
_OVERSTAY = 1.5


class Rhythm:
    """The levels that the recent light has called for, in percent."""

    def __init__(self) -> None:
        self._levels: deque[tuple[float, float]] = deque()

    def clear(self) -> None:
        self._levels.clear()

    def add(self, now_s: float, level: float) -> None:
        self._levels.append((now_s, level))
        while now_s - self._levels[0][0] > _MEMORY_S:
            self._levels.popleft()

    def mean_across(self, one: float, other: float) -> float | None:
        """The mean of whole periods, if the light keeps crossing the middle half of this span."""
        quarter = abs(one - other) / 4
        crossed_s = self._crossings(min(one, other) + quarter, max(one, other) - quarter)
        if len(crossed_s) < _CROSSINGS:
            return None
        longest_s = max(after - before for before, after in pairwise(crossed_s))
        if self._levels[-1][0] - crossed_s[-1] > _OVERSTAY * longest_s:
            return None
        start_s, end_s = crossed_s[1 - len(crossed_s) % 2], crossed_s[-1]
        return fmean(level for at_s, level in self._levels if start_s <= at_s < end_s)

    def _crossings(self, low: float, high: float) -> list[float]:
        crossed_s, was_on = [], 0
        for (_, before), (at_s, level) in pairwise(self._levels):
            # As everywhere, one reading alone proves nothing.
            side = (before >= high and level >= high) - (before <= low and level <= low)
            if side and side != was_on:
                if was_on:
                    crossed_s.append(at_s)
                was_on = side
        return crossed_s
