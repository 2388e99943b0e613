"""One thread for each bus, so that a stuck bus delays neither the event loop nor other buses."""

import asyncio
import threading
import time
from bisect import insort
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from operator import attrgetter
from queue import Empty, SimpleQueue
from typing import NamedTuple, TypeVar
from weakref import WeakValueDictionary, finalize

from wledd.base.events import post

T = TypeVar("T")
Job = Callable[[], None]
Submit = Callable[[Job], None]


class _Alarm(NamedTuple):
    when_s: float
    action: Job


class _OnThread(partial[None]):
    """A `Submit` that also takes alarms."""


class BusThreads:
    def __init__(self) -> None:
        self._submits: WeakValueDictionary[str, Submit] = WeakValueDictionary()

    def for_bus(self, bus: str) -> Submit:
        """Return a function that runs jobs in order on that bus's thread, which ends with it."""
        if (submit := self._submits.get(bus)) is None:
            jobs: SimpleQueue[Job | _Alarm | None] = SimpleQueue()
            submit = self._submits[bus] = _OnThread(jobs.put)
            finalize(submit, jobs.put, None)
            # A daemon thread, because a transfer that never returns must not prevent exit.
            threading.Thread(target=_serve, args=(jobs,), name=bus, daemon=True).start()
        return submit


async def run_on(submit: Submit, action: Callable[[], T]) -> T:
    """Run an action after all earlier jobs. Cancelling withdraws it, if it has not begun."""
    result: Future[T] = Future()

    def job() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(action())
            except Exception as error:
                result.set_exception(error)

    submit(job)
    return await asyncio.wrap_future(result)


def call_at(loop: asyncio.AbstractEventLoop, submit: Submit, when_s: float, action: Job) -> None:
    """For an action that submits a job. The bus's own thread keeps the time, so only it wakes."""
    if isinstance(submit, _OnThread):
        submit(_Alarm(time.monotonic() + when_s - loop.time(), action))
    else:
        post(loop, loop.call_at, when_s, action)


def _serve(jobs: SimpleQueue[Job | _Alarm | None]) -> None:
    alarms: list[_Alarm] = []
    while True:
        while alarms and alarms[0].when_s <= time.monotonic():
            alarms.pop(0).action()
        try:
            job = jobs.get(timeout=max(0, alarms[0].when_s - time.monotonic()) if alarms else None)
        except Empty:
            continue
        if job is None:
            return
        if isinstance(job, _Alarm):
            insort(alarms, job, key=attrgetter("when_s"))
        else:
            job()
        # The last job would keep its chip alive, and the chip this thread.
        del job
