"""When to move the screen: once it has been wrong by enough, for long enough.

Distances are in points (percent) of perceived brightness, and positive when the screen is too dim.
"""

import math
from typing import NamedTuple

__all__ = ["Evidence", "Tuning"]


class Tuning(NamedTuple):
    band: float = 2.8
    """A distance this small is no evidence."""

    clip: float = 35.0
    """A larger distance counts as this, so that no glint counts for much."""

    brighten_s: float = 0.75
    dim_s: float = 2.5
    """The thresholds, as seconds at the clip."""

    wary_brighten: float = 0.22
    wary_dim: float = 0.9
    """The share by which one fresh reversal raises each threshold."""

    calm_s: float = 35.0
    """The time constant with which reversals are forgotten."""

    aim: float = 0.1
    """A move aims at the light of this last share of its evidence, which averages noise out."""

    brighten_fade_s: float = 0.8
    dim_fade_s: float = 1.2


class Evidence:
    """One sum of point-seconds for brightening, and one for dimming."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._reversals = 0.0
        self._last_side = 0
        self.clear()

    def clear(self) -> None:
        self._sums = {1: 0.0, -1: 0.0}
        self._ages_s = {1: 0.0, -1: 0.0}

    def weigh(self, before: float, now: float, elapsed_s: float) -> float | None:
        """Add the time between two distances. If a move is due, return the age of its evidence."""
        tuning = self._tuning
        self._reversals *= math.exp(-elapsed_s / tuning.calm_s)
        for side, wait_s, wary in (
            (1, tuning.brighten_s, tuning.wary_brighten),
            (-1, tuning.dim_s, tuning.wary_dim),
        ):
            # Only what both ends agree on counts, so one reading alone proves nothing.
            distance = max(min(side * before, side * now, tuning.clip), -tuning.clip)
            total = self._sums[side] = max(
                self._sums[side] + (distance - tuning.band) * elapsed_s, 0
            )
            age_s = self._ages_s[side] = self._ages_s[side] + elapsed_s if total else 0.0
            if total > tuning.clip * wait_s * (1 + wary * self._reversals):
                self._reversals += side == -self._last_side
                self._last_side = side
                return age_s
        return None
