"""How state flows out of the core: events, and a way to take them at a bounded rate."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVarTuple

Arguments = TypeVarTuple("Arguments")


class Event(Generic[*Arguments]):
    def __init__(self) -> None:
        self._listeners: tuple[Callable[[*Arguments], object], ...] = ()

    def listen(self, listener: Callable[[*Arguments], object]) -> Callable[[], None]:
        """Return a function that stops listening."""
        self._listeners += (listener,)

        def stop() -> None:
            self._listeners = tuple(other for other in self._listeners if other is not listener)

        return stop

    @property
    def heard(self) -> bool:
        return bool(self._listeners)

    def emit(self, *arguments: *Arguments) -> None:
        for listener in self._listeners:
            listener(*arguments)


class Throttle:
    """Runs an action soon after `request`, at most once an interval, and always after the last."""

    def __init__(
        self, action: Callable[[], object], interval_s: float, delay_s: float = 0.002
    ) -> None:
        """The delay lets a bus's thread reach its chip before the loop takes the interpreter."""
        self._action, self._interval_s, self._delay_s = action, interval_s, delay_s
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._not_before_s = 0.0

    def request(self) -> None:
        if self._timer is None:
            when_s = max(self._loop.time() + self._delay_s, self._not_before_s)
            self._timer = self._loop.call_at(when_s, self._run)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def _run(self) -> None:
        self._timer = None
        self._not_before_s = self._loop.time() + self._interval_s
        self._action()


def post(
    loop: asyncio.AbstractEventLoop, action: Callable[[*Arguments], object], *arguments: *Arguments
) -> None:
    """Run an action on the loop, from a thread that may have been stuck until after it closed."""
    with suppress(RuntimeError):
        loop.call_soon_threadsafe(action, *arguments)


def next_tick_s(now_s: float, interval_s: float) -> float:
    """The next point on a grid that all backlights share, so that they share wake-ups too."""
    # The margin keeps a timer that fires a hair early from landing on its own tick again.
    return (now_s / interval_s + 0.01) // 1 * interval_s + interval_s
