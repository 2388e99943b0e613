"""What each level of a backlight's scale stands for. Pure arithmetic.

A *share* is of full current. A *percent* is of the scale as a person feels it. On a scale that is a
list of levels, equal steps are not equally large, so there a percent is of CIE lightness.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence

from wledd.policy.curves import Curve, position_of_share, share_of_current
from wledd.policy.fade import Fade

__all__ = ["Formula", "Listed"]


class Formula:
    """A scale whose current follows a formula: linear, or CIE lightness."""

    def __init__(self, curve: Curve, top: int) -> None:
        self._curve = curve
        self._top = top

    def share(self, brightness: float) -> float:
        """The share of full current that a brightness gets."""
        return share_of_current(self._curve, brightness / self._top)

    def brightness_of(self, share: float) -> float:
        """The brightness that gets this share of full current."""
        return position_of_share(self._curve, share) * self._top

    def percent_at(self, brightness: float) -> float:
        """How far up the scale a brightness feels."""
        return 100 * brightness / self._top

    def level_at(self, percent: float) -> int:
        """The level nearest to a percent."""
        return round(percent / 100 * self._top)

    def cap_at(self, percent: float) -> int:
        """The level of a cap at a percent. It may be 0: `_levels.cap_of` keeps a cap lit."""
        return self.level_at(percent)

    def grid(self, count: int) -> list[int]:
        """So many evenly spaced levels, from 0 to just below the top."""
        return [(2 * self._top * index + count) // (2 * count) for index in range(count)]

    def along(self, fade: Fade, now_s: float) -> float:
        """Where a fade is at this time, moving evenly as a person feels it."""
        return fade.at(now_s)


class Listed:
    """A scale that lists each level's current. Its methods mean what those of `Formula` do."""

    def __init__(self, levels: Sequence[float]) -> None:
        self._shares = [level / levels[-1] for level in levels]

    def share(self, brightness: float) -> float:
        below = min(int(brightness), len(self._shares) - 2)
        low, high = self._shares[below : below + 2]
        return low + (high - low) * (brightness - below)

    def brightness_of(self, share: float) -> float:
        above = bisect_left(self._shares, min(share, 1.0))
        if above == 0:
            return 0.0
        low, high = self._shares[above - 1 : above + 1]
        return above - (high - min(share, 1.0)) / (high - low)

    def percent_at(self, brightness: float) -> float:
        return 100 * position_of_share("perceptual", self.share(brightness))

    def level_at(self, percent: float) -> int:
        exact = self._exactly_at(percent)
        nearby = (math.floor(exact), math.ceil(exact))
        return min(nearby, key=lambda level: abs(self.percent_at(level) - percent))

    def cap_at(self, percent: float) -> int:
        """The next level up may carry twice the current, so a cap rounds down, but not to dark."""
        dimmest = bisect_left(self._shares, 1e-12) if percent > 0 else 0
        return max(math.floor(self._exactly_at(percent) + 1e-6), dimmest)

    def grid(self, count: int) -> list[int]:
        return [self.level_at(100 * index / count) for index in range(count)]

    def along(self, fade: Fade, now_s: float) -> float:
        if now_s >= fade.end_s:
            return fade.target
        origin, target = self.percent_at(fade.origin), self.percent_at(fade.target)
        exact = self._exactly_at(Fade(origin, target, fade.start_s, fade.duration_s).at(now_s))
        return min(max(exact, min(fade.origin, fade.target)), max(fade.origin, fade.target))

    def _exactly_at(self, percent: float) -> float:
        return self.brightness_of(share_of_current("perceptual", percent / 100))
