"""The floor and the caps of one backlight, and the levels that they allow. Pure."""

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from wledd.core.scale import Scale

__all__ = ["Cap", "Caps"]


class Cap(NamedTuple):
    brightness: int
    reason: str
    protective: bool = False
    """Guards the hardware, and so outranks the floor."""

    held: bool = False
    """A client's, for a while. Steps ignore it, so that a dimmed level never becomes a choice."""

    until: float = 0.0
    """For the status: when it ends, in seconds since 1970, if that is known."""


class Caps(dict[Hashable, Cap]):
    """By holder."""

    def __init__(self, scale: Scale) -> None:
        self._scale, self._settings = scale, scale.settings

    def level(self, cap: Cap) -> int:
        return cap.brightness if cap.protective else self._floored(cap.brightness)

    def bounds_level(self, cap: Cap) -> bool:
        """False for a cap that scales the amplitude under a level that is a pulse width."""
        return not (cap.protective and self._scale.by_width)

    def target(self, brightness: int, without: Hashable = None) -> int:
        caps = (cap for holder, cap in self.items() if holder != without)
        bounds = (self.level(cap) for cap in caps if self.bounds_level(cap))
        return min([self._floored(brightness), *bounds])

    def until(self, reason: str) -> float:
        return max((cap.until for cap in self.values() if cap.reason == reason), default=0.0)

    @property
    def guard(self) -> int:
        return self._limit_under(cap for cap in self.values() if cap.protective)[0]

    @property
    def limit(self) -> tuple[int, str]:
        return self._limit_under(self.values())

    @property
    def top_step(self) -> int:
        return self._limit_under(c for c in self.values() if self.bounds_level(c) and not c.held)[0]

    def _floored(self, brightness: int) -> int:
        if self._settings.is_dark(brightness):
            return 0
        return max(brightness, self._settings.min_brightness)

    def _limit_under(self, caps: Iterable[Cap]) -> tuple[int, str]:
        limits = [(self.level(cap), cap.reason) for cap in caps]
        limits.append((math.floor(self._scale.peak_limit()), self._scale.peak_limit_reason))
        level, reason = min(limits)
        top = self._settings.max_brightness
        return (level, reason) if level < top else (top, "")
