"""Idle daemons start `dim` and `undim` without waiting, so the calls may arrive in either order."""

import asyncio
import math

from wledd.core.backlight import Backlight

__all__ = ["Dims"]

# No command takes this long to start, and a caller with a wrong turn must not lock others out.
_OVERTAKES_FOR_S = 10.0


class Dims:
    def __init__(self, backlight: Backlight) -> None:
        self._backlight = backlight
        self._turn, self._arrived_s = 0, -math.inf

    def dim(self, limit: int, turn: int) -> None:
        """A negative limit stands for the usual share of what is shown."""
        self._take(self._backlight.dimmed_level() if limit < 0 else limit, turn)

    def undim(self, turn: int) -> None:
        self._take(None, turn)

    def _take(self, level: int | None, turn: int) -> None:
        now_s = asyncio.get_running_loop().time()
        if turn >= self._turn or now_s - self._arrived_s > _OVERTAKES_FOR_S:
            self._backlight.dim(level)
            self._turn, self._arrived_s = turn, now_s
