"""The floor and the caps of one backlight, and the levels that they allow. Pure."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from wledd.core._levels import above_floor
from wledd.core.scale import Scale
from wledd.deprecated._members import OldCaps

__all__ = ["Cap", "Caps"]


class Cap(NamedTuple):
    """An upper bound on the level that is shown. It never changes `Brightness`."""

    brightness: int
    reason: str
    """Text for the status and the log. It may be a client's own, so nothing depends on it."""

    protective: bool = False
    """Guards the hardware, and so outranks the floor."""

    held: bool = False
    """Lasts only a while. Steps ignore it, so that a dimmed level never becomes a choice."""

    until: float = 0.0
    """For the status: when it ends, in seconds since 1970, if that is known."""

    brief: bool = False
    """Lasts only until a sensor is believed, so a step that lasts all night ignores it."""


class Caps(OldCaps, dict[Hashable, Cap]):
    """The caps in force, each under the key of whoever holds it."""

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self._settings = scale.settings

    def level(self, cap: Cap) -> int:
        """The highest level that a cap allows. Only a protective one goes below the floor."""
        return cap.brightness if cap.protective else above_floor(self._settings, cap.brightness)

    def bounds_level(self, cap: Cap) -> bool:
        """Whether a cap bounds the level. If not, the dimming mode scales the light by it."""
        return not (cap.protective and self._scale.dimming.protection_scales)

    def target(self, brightness: int, without: Hashable = None) -> int:
        """The level to show for a requested brightness, leaving out one holder's cap if named."""
        if self._settings.is_dark(brightness):
            return 0
        caps = (cap for holder, cap in self.items() if holder != without)
        bounds = (self.level(cap) for cap in caps if self.bounds_level(cap))
        return min([above_floor(self._settings, brightness), *bounds])

    @property
    def protective_limit(self) -> int:
        """The highest level that heat, faults and the chips' peak current allow."""
        levels = [cap.brightness for cap in self.values() if cap.protective]
        return min([self._scale.peak_level, *levels])

    @property
    def lowest(self) -> Cap:
        """The cap that holds the light lowest, at its real level. With none, it has no reason."""
        return self._lowest_of(self.values())

    @property
    def top_step(self) -> int:
        """The highest level that a key or a step may reach."""
        return self._top_step_under(self.values())

    @property
    def _top_passing_step(self) -> int:
        """The same for a step that moves a passing cap."""
        return self._top_step_under(cap for cap in self.values() if not cap.brief)

    def _top_step_under(self, caps: Iterable[Cap]) -> int:
        lasting = (cap for cap in caps if self.bounds_level(cap) and not cap.held)
        return self._lowest_of(lasting).brightness

    def _lowest_of(self, caps: Iterable[Cap]) -> Cap:
        scale, top = self._scale, self._settings.max_brightness
        limits = [cap._replace(brightness=self.level(cap)) for cap in caps]
        limits.append(Cap(scale.peak_level, scale.peak_limit_reason))
        lowest = min(limits)
        return lowest if lowest.brightness < top else Cap(top, "")
