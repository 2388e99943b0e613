"""Counts flashes in each string's average current: a rise of a tenth after a fall of as much."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from wledd.sim.judge import Judge
from wledd.sim.pin import exceeds

__all__ = ["FlashCount", "Limit"]

# A level that lasts for only a few bus transfers is a step on the way to another.
_SHORTEST_S = 0.002
_RAMP_SAMPLE_S = 0.004


class Limit(NamedTuple):
    per_s: float
    full_light_ma: float

    @property
    def passed(self) -> str:
        return f"The light flashed more than {self.per_s:g} times in a second"


class _Trace:
    def __init__(self) -> None:
        self.level_ma = 0.0
        self._since: tuple[float, Limit] | None = None
        """When the level began and under what limit, until it has been weighed."""

        self._extreme_ma, self._weighed_ma, self._falling = 0.0, 0.0, False
        self._rises: list[float] = []

    def too_many(self, level_ma: float, now: float, limit: Limit) -> bool:
        found = False
        if self._since is not None and now - self._since[0] >= _SHORTEST_S:
            found, self._since = self._weigh(*self._since), None
        if level_ma != self.level_ma:
            self.level_ma, self._since = level_ma, (now, limit)
        return found

    def shift(self, level_ma: float) -> None:
        """Take a level that is neither a rise nor a fall."""
        self._extreme_ma = max(0, self._extreme_ma + level_ma - self.level_ma)
        self._weighed_ma += level_ma - self.level_ma
        self.level_ma = level_ma

    def _weigh(self, at: float, limit: Limit) -> bool:
        rose, self._weighed_ma = self.level_ma > self._weighed_ma, self.level_ma
        turn_ma = (self.level_ma - self._extreme_ma) * (1 if self._falling else -1)
        # A smaller full light can make a tenth of an old rise, but no flash of a step down.
        turned = not exceeds(limit.full_light_ma / 10, turn_ma) and (rose or not self._falling)
        if turned or turn_ma < 0:
            self._extreme_ma = self.level_ma
        self._falling ^= turned
        if not turned or self._falling:
            return False
        self._rises = [then for then in self._rises if exceeds(1, at - then)] + [at]
        return len(self._rises) > max(1, limit.per_s)


class FlashCount:
    """Each string has two traces: what is seen, and the part of it that the host answers for."""

    def __init__(self, judge: Judge, sees_brown_outs: bool) -> None:
        self._judge, self._sees_brown_outs = judge, sees_brown_outs
        self._seen: defaultdict[int, _Trace] = defaultdict(_Trace)
        self._hosts: defaultdict[int, _Trace] = defaultdict(_Trace)
        self._upsets = 0
        self._as_woken: dict[int, float] = {}
        self._last_at = math.inf
        self.reset_unseen = False
        """It has come back lit from a brown-out, at a current that the host does not know."""

    def moments(self, now: float, steady_from: float) -> Iterator[float]:
        """The times since the last look at which a ramp must be looked at."""
        at = self._last_at
        while at < steady_from and (at := at + _RAMP_SAMPLE_S) < now:
            yield at

    def see(
        self,
        seen: Mapping[int, float],
        given: Mapping[int, float],
        now: float,
        limit: Limit,
        by_host: bool,
    ) -> None:
        """`given` leaves out the faults that darken a string while they last, and a `Flash`."""
        judge, self._last_at = self._judge, now
        if self._upsets != judge.upsets:
            self._upsets, self._as_woken = judge.upsets, dict(given)
        elif not judge.excuse or given != self._as_woken:
            self._as_woken = {}
        for string, level_ma in given.items():
            trace = self._hosts[string]
            if self._as_woken:
                # The host cannot help the light that a chip wakes with, nor a fall it cannot see.
                fell = self._sees_brown_outs and level_ma < trace.level_ma
                level_ma = level_ma if fell else trace.level_ma
            if not by_host or (self.reset_unseen and not self._as_woken):
                trace.shift(level_ma)
            any_cause = self._seen[string].too_many(seen[string], now, limit)
            if trace.too_many(level_ma, now, limit):
                judge.violate(f"{limit.passed}, over max_flashes_per_s.")
            elif any_cause:
                judge.excuse_once(
                    f"{limit.passed}, counting wake-ups, faults, Flash and the panel's pulses."
                )
