"""When a chip whose supply goes with the screen may be silent, and how soon it is asked again."""

import asyncio
from collections.abc import Callable

__all__ = ["Supply"]

# Time for a supply to come up, or for wledd to learn that the screen has gone off.
_GRACE_S = 1.0
_RETRY_S = 0.01


class Supply:
    def __init__(self, ask: Callable[[], None]) -> None:
        self.screen_on = True
        self._ask, self._loop = ask, asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._overdue = False

    def expect(self) -> None:
        """Ask quickly until the chip answers, or the grace ends."""
        self.stop()
        self._retry(self._loop.time() + _GRACE_S, ask=False)

    def excuses(self, silent: bool) -> bool:
        if silent and self.screen_on and not (self._timer or self._overdue):
            self.expect()
        return bool(self._timer) or not self.screen_on

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._overdue = None, False

    def _retry(self, until_s: float, ask: bool = True) -> None:
        self._overdue = self._loop.time() >= until_s
        later = self._loop.call_later
        self._timer = None if self._overdue else later(_RETRY_S, self._retry, until_s)
        if ask:
            self._ask()
