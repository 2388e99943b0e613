"""Fades into the dark and out of it. Without one, a reason darkens and lights at once."""

import asyncio
import math
from collections.abc import Callable

from wledd.core.memory import Memory

# Watchers rest while the light is off, so a reason of theirs may outlast `on` by one look.
_FADE_IN_WAITS_S = 1.0


class DarkFades:
    """The times of one backlight's fade out and fade in. The renderer draws them.

    A reason that is given with a fade stands at once, but its darkness is put off until the fade
    ends. Any other reason cuts that fade short. A reload ends both fades.
    """

    def __init__(self, memory: Memory, on_faded_out: Callable[[str], None]) -> None:
        self._memory = memory
        self._on_faded_out = on_faded_out
        self._loop = asyncio.get_running_loop()
        self._was_dark = False
        self._put_off: set[str] = set()
        self._fade_out_timer: asyncio.TimerHandle | None = None
        self._fade_in_asked_s = self._fade_in_ends_s = -math.inf
        self._unseen_fade_ends_s = -math.inf
        """When the fade of a request that was made in the dark would end."""

    @property
    def fading_out(self) -> bool:
        """Whether a reason to be dark stands, and the light is still on its way there."""
        return bool(self._put_off) and self._memory.standing <= self._put_off

    @property
    def dark_reason(self) -> str:
        """The reason for which the chips are off at this moment, or ""."""
        return "" if self.fading_out else self._memory.dark_reason

    def follow_reasons(self) -> bool:
        """Catch up with the reasons to be dark. Return whether a fade from dark begins now."""
        was_dark, self._was_dark = self._was_dark, bool(self.dark_reason)
        if self.dark_reason:
            self.end_fade_out()
            if not was_dark:
                self.fade_in(0)
        elif was_dark:
            self._unseen_fade_ends_s = -math.inf
            if self._loop.time() > self._fade_in_asked_s + _FADE_IN_WAITS_S:
                # Something else has lit it, for someone who wants to see.
                self.fade_in(0)
            return self.fade_in_left_s > 0
        return False

    # Out.

    def fade_out(self, reason: str, duration_s: float) -> float:
        """Put off a reason's darkness. Return for how long, since a fade out is never prolonged."""
        if self._fade_out_timer:
            duration_s = min(duration_s, self._fade_out_timer.when() - self._loop.time())
            self._fade_out_timer.cancel()
        self._put_off.add(reason)
        self._fade_out_timer = self._loop.call_later(duration_s, self.finish_fade_out, reason)
        self.fade_in(0)
        return max(0.0, duration_s)

    def is_put_off(self, reason: str) -> bool:
        return reason in self._put_off

    def forget(self, reason: str) -> None:
        """Put off this reason no longer: it has been withdrawn, or given again with no fade."""
        self._put_off.discard(reason)
        if not self._put_off:
            self.end_fade_out()

    def end_fade_out(self) -> None:
        """Let every reason darken from the next frame on."""
        self._put_off.clear()
        if self._fade_out_timer:
            self._fade_out_timer.cancel()
        self._fade_out_timer = None

    def finish_fade_out(self, cause: str) -> None:
        """End it, and have the dark drawn."""
        self.end_fade_out()
        self._on_faded_out(cause)

    # In.

    def fade_in(self, duration_s: float) -> None:
        """Have the light reach its level no sooner than this. 0 ends a fade in."""
        self._fade_in_asked_s = self._loop.time()
        self._fade_in_ends_s = self._fade_in_asked_s + duration_s

    @property
    def fade_in_left_s(self) -> float:
        return max(0.0, self._fade_in_ends_s - self._loop.time())

    def note_request(self, fade_ms: int) -> None:
        """A request takes over from a fade in. In the dark, the fade that it names waits unseen."""
        self.fade_in(0)
        in_the_dark = bool(self._memory.standing)
        self._unseen_fade_ends_s = self._loop.time() + fade_ms / 1000 if in_the_dark else -math.inf

    @property
    def unseen_fade_left_ms(self) -> int:
        """What is left of that fade. Switching on, with no fade of its own, shows it."""
        return round(max(0.0, self._unseen_fade_ends_s - self._loop.time()) * 1000)
