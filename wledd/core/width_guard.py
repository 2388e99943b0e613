"""The most amplitude that the chips may have, as a brightness."""

import math

from wledd.core.scale import Scale
from wledd.policy.fade import Fade

__all__ = ["WidthGuard"]


class WidthGuard:
    """Where brightness is a pulse width, the protective caps act here, and fade on their own."""

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self._fade = Fade(scale.settings.max_brightness, scale.settings.max_brightness)

    @property
    def end_s(self) -> float:
        return self._fade.end_s

    def at(self, now_s: float) -> float:
        scale = self._scale
        return self._fade.at(now_s) if scale.by_width else math.floor(scale.peak_limit())

    def go(self, level: int, now_s: float, duration_s: float) -> None:
        if self._scale.by_width and level != self._fade.target:
            self._fade = self._fade.towards(level, now_s, duration_s)

    def jump(self) -> None:
        self._fade = Fade(self._fade.target, self._fade.target)
