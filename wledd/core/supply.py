"""When a chip whose supply goes with the screen may be silent, and how soon it is asked again."""

import asyncio
from collections.abc import Callable

__all__ = ["Supply"]

# Time for a supply to come up, or for wledd to learn that the screen has gone off.
_GRACE_S = 1.0
_RETRY_S = 0.01


class Supply:
    """The supply of a chip with `power = "external"`, which wledd can neither switch nor see.

    The chip's silence is no fault while the screen is off, or during a short grace period.
    Throughout that period `ask` is called often, so that the chip is lit as soon as it has power.
    """

    def __init__(self, ask: Callable[[], None]) -> None:
        self.screen_on = True
        """Whether the chip should have power, as far as wledd has been told."""

        self._ask = ask
        self._loop = asyncio.get_running_loop()
        self._next_ask: asyncio.TimerHandle | None = None
        """Set for as long as a grace period runs."""

        self._overdue = False
        """A grace period has run out, and silence earns no other until `stop`."""

    def expect(self) -> None:
        """Start a grace period, since the supply should be coming up."""
        self.stop()
        self._ask_later(self._loop.time() + _GRACE_S)

    def excuses(self, silent: bool) -> bool:
        """Whether the supply may explain trouble now.

        A chip that falls silent while the screen is on starts a grace period: the supply can go
        before wledd learns that the screen has.
        """
        if silent and self.screen_on and not (self._next_ask or self._overdue):
            self.expect()
        return self._next_ask is not None or not self.screen_on

    def stop(self) -> None:
        """End the grace period, if one runs. The next silence may start another."""
        if self._next_ask:
            self._next_ask.cancel()
        self._next_ask = None
        self._overdue = False

    def _ask_later(self, until_s: float) -> None:
        self._next_ask = self._loop.call_later(_RETRY_S, self._ask_now, until_s)

    def _ask_now(self, until_s: float) -> None:
        if self._loop.time() < until_s:
            self._ask_later(until_s)
        else:
            self._next_ask = None
            self._overdue = True
        self._ask()
