"""Wakes a fade for each frame that will look different, and for no other."""

import asyncio
import math
from bisect import bisect_left
from collections.abc import Callable

from wledd.base.events import next_tick_s
from wledd.policy.fade import FRAME_S

__all__ = ["FrameClock"]

# Telling every front end of a fade's progress costs more than the fade.
_ANNOUNCE_EVERY_S = 12 * FRAME_S


class FrameClock:
    def __init__(self, draw: Callable[[bool], None], look_at: Callable[[float], object]) -> None:
        """`draw` is told whether to announce. `look_at` gives what a frame at some time shows."""
        self._draw, self._look_at = draw, look_at
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._shown: object = None
        self.brisk = False
        """Every frame has differed of late, so looking ahead would cost more than it saves."""

    def drew(self, shown: object, now_s: float, end_s: float, ramping: bool) -> None:
        """Set the next frame of a fade that ends then. A chips' ramp needs only announcing."""
        self.stop()
        before, self._shown = self._shown, shown
        if now_s >= end_s:
            self.brisk = False
            return
        when_s = next_tick_s(now_s, _ANNOUNCE_EVERY_S if ramping else FRAME_S)
        if not (ramping or (self.brisk and shown != before)):
            here, frames = self._look_at(now_s), range(math.ceil((end_s - when_s) / FRAME_S))

            def differs(frame: int) -> bool:
                return self._look_at(when_s + frame * FRAME_S) != here

            self.brisk = differs(0)
            when_s += 0 if self.brisk else FRAME_S * bisect_left(frames, True, key=differs)
        announce = when_s + FRAME_S / 2 > next_tick_s(now_s, _ANNOUNCE_EVERY_S)
        self._timer = self._loop.call_at(min(when_s, end_s + 1e-6), self._draw, announce)

    def unannounced(self, now_s: float, end_s: float) -> list[float]:
        """The times of the frames from now until the next one that is announced."""
        first_s, last_s = next_tick_s(now_s, FRAME_S), next_tick_s(now_s, _ANNOUNCE_EVERY_S)
        count = round((last_s - first_s) / FRAME_S) if last_s < end_s else 0
        return [first_s + frame * FRAME_S for frame in range(count)]

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
