"""Knows light that comes and goes, as under trees, from light that has changed.

Both are judged on the levels that the recent light has called for, in percent.
"""

import math
from collections import deque
from itertools import pairwise, takewhile
from statistics import fmean
from typing import NamedTuple

__all__ = ["Rhythm"]

# Five crossings enclose two whole periods. With the stay since, that fits for periods up to 15 s.
_CROSSINGS = 5
_MEMORY_S = 46.0
# A stay this much longer than any before it ends the rhythm.
_OVERSTAY = 1.5

# Light has lasted once readings this far apart, and all between them, agree. Any less, and half of
# a period of 10 s would count. Any more, and a reading and a fade would not fit into 6 s.
_LASTING_S = 5.0
# Readings are not evenly spaced, so a stay of 5 s can be timed as a little more.
_LASTING_STAY_S = 5.25
_SAME_TIME_S = 1e-6
# How many points the screen may be from light that has lasted. A little too bright is readable,
# and can wait for `Evidence`.
_MOST_TOO_DIM = 5.0
_MOST_TOO_BRIGHT = 10.0


class _Reading(NamedTuple):
    """A reading's level, with the least and the most of the `_LASTING_S` that it ends."""

    at_s: float
    level: float
    least: float
    most: float

    def overrules(self, screen: float) -> bool:
        """Whether the light up to this reading has lasted, too far from this screen level."""
        return not self.least - _MOST_TOO_DIM <= screen <= self.most + _MOST_TOO_BRIGHT


class Rhythm:
    """The levels that the recent light has called for, in percent."""

    def __init__(self) -> None:
        self._readings: deque[_Reading] = deque()
        self._skipped_s = -math.inf

    def clear(self) -> None:
        self._readings.clear()
        self._skipped_s = -math.inf

    def skip(self, now_s: float) -> None:
        """A reading was not believed, so no light has lasted across this moment."""
        self._skipped_s = now_s

    def add(self, now_s: float, level: float) -> None:
        readings = self._readings
        levels = [level]
        for reading in takewhile(lambda each: each.at_s > self._skipped_s, reversed(readings)):
            levels.append(reading.level)
            if now_s - reading.at_s >= _LASTING_S - _SAME_TIME_S:
                break
        else:
            # The light before these readings may have been anything.
            levels += [-math.inf, math.inf]
        readings.append(_Reading(now_s, level, min(levels), max(levels)))
        while now_s - readings[0].at_s > _MEMORY_S:
            readings.popleft()

    def overdue_level(self, screen: float) -> float | None:
        """The level that the newest light has lasted at, if the screen is too far from it."""
        newest = self._readings[-1]
        if not newest.overrules(screen):
            return None
        return newest.least if screen < newest.least else newest.most

    def mean_across(self, one: float, other: float) -> float | None:
        """Where to rest, if the light keeps crossing the middle half of this span.

        That is the mean of whole periods. But if some stays last so long that they would pull the
        screen off the mean each time, it is `one`, the level that the screen has.
        """
        quarter = abs(one - other) / 4
        crossed_s = self._crossings(min(one, other) + quarter, max(one, other) - quarter)
        if len(crossed_s) < _CROSSINGS:
            return None
        stays_s = [after - before for before, after in pairwise(crossed_s)]
        if self._readings[-1].at_s - crossed_s[-1] > _OVERSTAY * max(stays_s):
            return None
        # Light that lasts on both sides will be followed anyway, and is better followed promptly.
        if min(stays_s[1 - _CROSSINGS :]) > _LASTING_STAY_S:
            return None
        start_s, end_s = crossed_s[1 - len(crossed_s) % 2], crossed_s[-1]
        since = [reading for reading in self._readings if reading.at_s >= start_s]
        mean = fmean(reading.level for reading in since if reading.at_s < end_s)
        return one if any(reading.overrules(mean) for reading in since) else mean

    def _crossings(self, low: float, high: float) -> list[float]:
        crossed_s, was_on = [], 0
        for (_, before, _, _), (at_s, level, _, _) in pairwise(self._readings):
            # As everywhere, one reading alone proves nothing.
            side = (before >= high and level >= high) - (before <= low and level <= low)
            if side and side != was_on:
                if was_on:
                    crossed_s.append(at_s)
                was_on = side
        return crossed_s
