"""Keeps a new backlight's work from its bus until the old one has let go of the same wires."""

import asyncio
from functools import partial

from wledd.core._bus_thread import BusThread, Job


class HeldThread(BusThread):
    """Passes work on to a bus's thread, in order, but only from `release` onwards."""

    def __init__(self, thread: BusThread) -> None:
        self._thread = thread
        self._held: list[Job] | None = []

    def submit(self, job: Job) -> None:
        if self._held is None:
            self._thread.submit(job)
        else:
            self._held.append(partial(self._thread.submit, job))

    def call_at(self, loop: asyncio.AbstractEventLoop, when_s: float, action: Job) -> None:
        if self._held is None:
            self._thread.call_at(loop, when_s, action)
        else:
            self._held.append(partial(self._thread.call_at, loop, when_s, action))

    def release(self) -> None:
        """Pass on all that has waited. Call it on the loop, which alone has submitted so far."""
        held, self._held = self._held, None
        for pass_on in held or ():
            pass_on()
