"""A reason to be dark that comes from a watcher, and takes effect after a delay."""

import asyncio

from wledd.core.backlight import Backlight

__all__ = ["READING_PATIENCE_S", "DelayedReason"]

READING_PATIENCE_S = 0.25
"""How long the light waits for a watcher that has to read a sensor."""

# A watcher that is sent events needs less: the kernel queued them before the resume was heard of.
_EVENT_PATIENCE_S = 0.02


class DelayedReason:
    """Turns what a watcher sees into one reason to be dark, once that has lasted for its delay.

    At start, and after sleep or `off`, the light waits up to `patience_s` for the watcher to look.
    """

    def __init__(
        self,
        backlight: Backlight,
        reason: str,
        dark_after_ms: int = 0,
        lit_after_ms: int = 0,
        patience_s: float = _EVENT_PATIENCE_S,
    ) -> None:
        self._backlight = backlight
        self._reason = reason
        self._patience_s = patience_s
        self._delays_ms = {True: dark_after_ms, False: lit_after_ms}
        self._loop = asyncio.get_running_loop()
        self._seen: bool | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._patience: asyncio.TimerHandle | None = None
        self._holding = False
        self._hold_light(True)
        self._stop_listening = backlight.changed.listen(self._follow_backlight)
        self._follow_backlight()

    @property
    def watching(self) -> bool:
        """While this is false, the watcher may rest. It must look when it turns true."""
        return not (self._backlight._is_switched_off or self._backlight.asleep)

    def see(self, dark: bool) -> None:
        """Take the watcher's latest sight: True if the light should be dark."""
        if dark != self._seen:
            # The first sight is of how things have been, so it has no delay to wait out.
            delay_ms = 0 if self._seen is None else self._delays_ms[dark]
            self._seen = dark
            self._cancel()
            if delay_ms:
                self._timer = self._loop.call_later(delay_ms / 1000, self._apply)
            else:
                self._apply()
        self._hurry()
        if self.watching:
            self._hold_light(False)

    def close(self) -> None:
        """Stop. A reason that has been given stands, for a successor's watcher to withdraw."""
        self._stop_listening()
        self._cancel()
        if not self._backlight.lit:
            self._hold_light(False)

    def _follow_backlight(self) -> None:
        if not self.watching:
            self._hold_light(True)
        elif self._holding and not self._patience:
            self._patience = self._loop.call_later(self._patience_s, self._hold_light, False)
        self._hurry()

    def _hurry(self) -> None:
        """Skip the delay before going dark if the light is not on: it only rides out a glitch."""
        if self._timer and self._seen and (self._holding or not self._backlight.lit):
            self._apply()

    def _apply(self) -> None:
        self._cancel()
        self._backlight.set_dark(self._reason, bool(self._seen))

    def _cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def _hold_light(self, holding: bool) -> None:
        """Keep the backlight from lighting until the watcher has looked, or let it."""
        if self._patience:
            self._patience.cancel()
        self._patience = None
        self._holding = holding
        self._backlight.await_cap(self, holding)
