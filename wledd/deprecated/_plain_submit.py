"""Lets a program go on passing a plain function where wledd now uses a `BusThread`."""

import asyncio
from collections.abc import Callable

from wledd.base.events import post
from wledd.core._bus_thread import BusThread, Job


class PlainSubmit(BusThread):
    """Gives jobs to the function. A function cannot keep time, so the event loop does that."""

    def __init__(self, submit: Callable[[Job], None]) -> None:
        self._submit = submit

    def submit(self, job: Job) -> None:
        self._submit(job)

    def call_at(self, loop: asyncio.AbstractEventLoop, when_s: float, action: Job) -> None:
        post(loop, loop.call_at, when_s, action)
