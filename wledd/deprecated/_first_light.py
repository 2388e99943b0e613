"""Deprecated: `policy._waking_sequence` decides what a screen shows as it comes on."""

import asyncio
from collections.abc import Callable

from wledd.core.backlight import AUTO, Backlight, Cap
from wledd.settings.backlight import MAX_FADE_MS

__all__ = ["FirstLight"]

_PATIENCE_S = 0.25
_FADE_MS = 500


class FirstLight:
    """Keeps a screen that comes on from showing a level that was meant for brighter light.

    The light waits a moment for the sensor. Failing that, it starts low and rises.
    """

    def __init__(self, backlight: Backlight, level_for: Callable[[float], int]) -> None:
        self._backlight, self._level_for = backlight, level_for
        self._timer: asyncio.TimerHandle | None = None
        self._was_dark = self._waiting = False
        self.ceiling: int | None = None
        """The level from before, while the screen is being kept at or below it."""

    def expect(self) -> None:
        """The screen is dark, and what ends that must not show before `begin` has been called."""
        self._was_dark = True
        if self._backlight.lit:
            # Blanked by way of 0. Waiting would also stop the fade to 0, as a quick cap would.
            self._wait(False)
            self._start_low(MAX_FADE_MS)
        else:
            self._wait(True)

    def begin(self, patient: bool, starting: bool = False) -> None:
        """A daemon that is starting may find the screen lit, and so does not start low."""
        if not (self._was_dark or starting):
            return
        was_dark, self._was_dark = self._was_dark, False
        self.ceiling = self._backlight.brightness
        self._wait(True)
        if was_dark:
            self._start_low(0)
        patience_s = _PATIENCE_S if patient else 0
        self._timer = asyncio.get_running_loop().call_later(patience_s, self.admit)

    def admit(self) -> None:
        """Stop waiting for the sensor, and let the light come on."""
        self._wait(False)

    def show(self, lux: float, believed: bool) -> None:
        """Light that is not yet believed makes only a cap, which leaves `Brightness` alone."""
        if self.ceiling is None:
            return
        backlight, fade_ms = self._backlight, 0 if self._waiting else _FADE_MS
        level = min(self._level_for(lux), self.ceiling)
        if believed and level != backlight.brightness:
            backlight.set_brightness(level, AUTO, fade_ms)
        capped = level < backlight.brightness
        backlight.set_cap(self, Cap(level, "waking") if capped else None, fade_ms)
        self.admit()

    def end(self, fade_ms: int = _FADE_MS) -> None:
        """Stop waiting, and lift the cap."""
        self.ceiling, self._was_dark = None, False
        self.admit()
        self._backlight.set_cap(self, None, fade_ms)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _start_low(self, fade_ms: int) -> None:
        self._backlight.set_cap(self, Cap(self._level_for(0), "waking"), fade_ms)

    def _wait(self, waiting: bool) -> None:
        self.close()
        self._waiting = waiting
        self._backlight.await_cap(self, waiting)
