"""A reason to be dark that comes from a watcher, and takes effect after a delay."""

import asyncio

from wledd.core.backlight import Backlight

__all__ = ["DelayedReason"]


class DelayedReason:
    def __init__(
        self, backlight: Backlight, reason: str, dark_after_ms: int = 0, lit_after_ms: int = 0
    ) -> None:
        self._backlight, self._reason = backlight, reason
        self._delays_ms = {True: dark_after_ms, False: lit_after_ms}
        self._seen: bool | None = None
        self._timer: asyncio.TimerHandle | None = None

    def see(self, dark: bool) -> None:
        if dark == self._seen:
            return
        # The first sight is of how things have been, so it has no delay to wait out.
        delay_ms = 0 if self._seen is None else self._delays_ms[dark]
        self._seen = dark
        self.close()
        if delay_ms:
            later = asyncio.get_running_loop().call_later
            self._timer = later(delay_ms / 1000, self._backlight.set_dark, self._reason, dark)
        else:
            self._backlight.set_dark(self._reason, dark)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
