"""The most amplitude that the chips may have, as a brightness, and its fade."""

from wledd.core.scale import Scale
from wledd.policy.fade import Fade

__all__ = ["WidthGuard"]


class WidthGuard:
    """The protective limit that acts on the amplitude.

    Where heat and faults scale the light, they act here, with a fade of their own. Elsewhere they
    cap the level like any other cap, and only the chips' peak limit is left to act here.
    """

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self._fades = scale.dimming.protection_scales
        self._fade = Fade(scale.settings.max_brightness, scale.settings.max_brightness)

    @property
    def end_s(self) -> float:
        """When its fade ends."""
        return self._fade.end_s

    def at(self, now_s: float) -> float:
        """The limit, as far as it has faded in by then."""
        return self._fade.at(now_s) if self._fades else self._scale.peak_level

    def go(self, level: int, now_s: float, duration_s: float) -> None:
        """Start fading to a new limit."""
        if self._fades and level != self._fade.target:
            self._fade = self._fade.towards(level, now_s, duration_s)

    def jump(self) -> None:
        """End the fade at once."""
        self._fade = Fade(self._fade.target, self._fade.target)
