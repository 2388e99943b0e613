"""Fades into the dark and out of it. Without one, a reason darkens and lights at once."""

import asyncio
from collections.abc import Callable

from wledd.core.memory import Memory


class DarkFades:
    """The times of one backlight's fade out and fade in. The renderer draws them.

    A reason that is given with a fade stands at once, but its darkness is put off until the fade
    ends. Any other reason cuts that fade short. A reload ends both fades.
    """

    def __init__(self, memory: Memory, on_faded_out: Callable[[str], None]) -> None:
        self._memory = memory
        self._on_faded_out = on_faded_out
        self._loop = asyncio.get_running_loop()
        self._put_off: set[str] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._fade_in_ends_s = 0.0

    @property
    def fading_out(self) -> bool:
        """Whether a reason to be dark stands, and the light is still on its way there."""
        return bool(self._put_off) and self._memory.standing <= self._put_off

    @property
    def dark_reason(self) -> str:
        """The reason for which the chips are off at this moment, or ""."""
        return "" if self.fading_out else self._memory.dark_reason

    @property
    def fade_in_left_s(self) -> float:
        """Nothing but a user's request brings the light up to its level sooner than this."""
        return max(0.0, self._fade_in_ends_s - self._loop.time())

    def is_put_off(self, reason: str) -> bool:
        return reason in self._put_off

    def fade_out(self, reason: str, duration_s: float) -> None:
        """Put off a reason's darkness for this long, and with it any that is put off already."""
        self._stop_timer()
        self._put_off.add(reason)
        self._timer = self._loop.call_later(duration_s, self._finish, reason)
        self.fade_in(0)

    def forget(self, reason: str) -> None:
        """Put off this reason no longer: it has been withdrawn, or given again with no fade."""
        self._put_off.discard(reason)
        if not self._put_off:
            self._stop_timer()

    def end_fade_out(self) -> None:
        """Let every reason darken from now on."""
        self._put_off.clear()
        self._stop_timer()

    def fade_in(self, duration_s: float) -> None:
        """Have the light reach its level no sooner than this. 0 ends a fade in."""
        self._fade_in_ends_s = self._loop.time() + duration_s

    def _finish(self, reason: str) -> None:
        self.end_fade_out()
        self._on_faded_out(reason)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
