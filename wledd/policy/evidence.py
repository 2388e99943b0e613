"""When to move the screen: once it has been wrong by enough, for long enough.

Distances are in points (percent) of perceived brightness, and positive when the screen is too dim.
"""

import math
from typing import NamedTuple

__all__ = ["Evidence", "Tuning"]

# A move that is this young carries on with the light, which saves making a second one.
_UNDER_WAY_S = 1.1


class Tuning(NamedTuple):
    """`python -m benchmarks.light --leave-out` chooses the defaults that it lists."""

    band: float = 2.8
    """A distance this small is no evidence."""

    clip: float = 35.0
    """A larger distance counts as this, so that no glint counts for much."""

    brighten_s: float = 0.88
    dim_s: float = 2.5
    """The thresholds, as seconds at the clip."""

    wary_brighten: float = 1.5
    wary_dim: float = 0.0
    """The share by which one fresh reversal raises each threshold.

    Slow dimming in restless light would ratchet the screen upwards.
    """

    calm_s: float = 12.0
    """The time constant with which reversals are forgotten."""

    aim: float = 0.1
    """A move aims at the light of this last share of its evidence, which averages noise out."""

    brighten_fade_s: float = 0.6
    dim_fade_s: float = 1.0


class Evidence:
    """One sum of point-seconds for brightening (side 1), and one for dimming (side -1)."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._reversals = 0.0
        self._last_side = 0
        self.clear()

    def clear(self) -> None:
        self._sums = {1: 0.0, -1: 0.0}
        self._ages_s = {1: 0.0, -1: 0.0}
        self._since_move_s = math.inf

    def spend(self, side: int) -> None:
        """The screen has moved this way."""
        self.clear()
        self._reversals += side == -self._last_side
        self._last_side, self._since_move_s = side, 0.0

    def wait_s(self, side: int) -> float:
        """The threshold as it stands."""
        tuning = self._tuning
        if side > 0:
            return tuning.brighten_s * (1 + tuning.wary_brighten * self._reversals)
        return tuning.dim_s * (1 + tuning.wary_dim * self._reversals)

    def weigh(self, before: float, now: float, elapsed_s: float) -> float | None:
        """Add the time between two distances. If a move is due, return the age of its evidence.

        Evidence that is not spent stays at its threshold.
        """
        tuning, due = self._tuning, None
        self._reversals *= math.exp(-elapsed_s / tuning.calm_s)
        self._since_move_s += elapsed_s
        for side in 1, -1:
            # Only what both ends agree on counts, so one reading alone proves nothing.
            distance = max(min(side * before, side * now, tuning.clip), -tuning.clip)
            total = max(self._sums[side] + (distance - tuning.band) * elapsed_s, 0)
            age_s = self._ages_s[side] + elapsed_s if total else 0.0
            if distance > tuning.band:
                if total > (threshold := tuning.clip * self.wait_s(side)):
                    due, total, age_s = age_s, threshold, 0.0
                elif side == self._last_side and self._since_move_s <= _UNDER_WAY_S:
                    due = age_s
            self._sums[side], self._ages_s[side] = total, age_s
        return due
