"""Wakes a fade for each frame that will look different, and for no other."""

import asyncio
import math
from bisect import bisect_left
from collections.abc import Callable

from wledd.base.events import next_tick_s
from wledd.deprecated._members import OldFrameClock
from wledd.policy.fade import FRAME_S

__all__ = ["FrameClock"]

# Telling every front end of a fade's progress costs more than the fade.
_ANNOUNCE_EVERY_S = 12 * FRAME_S


class FrameClock(OldFrameClock):
    """The one timer that advances a fade.

    It calls `draw` for each frame, with whether the front ends should hear of that one.
    `look_at` gives what a frame at some time would show, as anything that can be compared.
    """

    def __init__(self, draw: Callable[[bool], None], look_at: Callable[[float], object]) -> None:
        self._draw = draw
        self._look_at = look_at
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._shown: object = None
        self.every_frame_differs = False
        """Whether the fade is so quick that looking ahead would cost more than it saves."""

    def drew(self, shown: object, now_s: float, end_s: float, ramping: bool) -> None:
        """A frame has been drawn. Set the timer for the next one of a fade that ends at `end_s`."""
        self.stop()
        changed = shown != self._shown
        self._shown = shown
        if now_s >= end_s:
            self.every_frame_differs = False
            return
        announce_s = next_tick_s(now_s, _ANNOUNCE_EVERY_S)
        if ramping:
            # The chips make this fade themselves, so it needs only announcing.
            when_s = announce_s
        elif self.every_frame_differs and changed:
            when_s = next_tick_s(now_s, FRAME_S)
        else:
            skipped = self._frames_unchanged(now_s, end_s)
            self.every_frame_differs = skipped == 0
            when_s = next_tick_s(now_s, FRAME_S) + skipped * FRAME_S
        announce = when_s + FRAME_S / 2 > announce_s
        self._timer = self._loop.call_at(min(when_s, end_s + 1e-6), self._draw, announce)

    def stop(self) -> None:
        """Draw no further frame."""
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _frames_unchanged(self, now_s: float, end_s: float) -> int:
        """How many of the coming frames would look just like the present one."""
        first_s = next_tick_s(now_s, FRAME_S)
        present = self._look_at(now_s)

        def differs(frame: int) -> bool:
            return self._look_at(first_s + frame * FRAME_S) != present

        if differs(0):
            return 0
        return bisect_left(range(math.ceil((end_s - first_s) / FRAME_S)), True, key=differs)
