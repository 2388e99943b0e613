"""One thread for each bus, so that a stuck bus delays neither the event loop nor other buses."""

import asyncio
import logging
import threading
import time
from bisect import insort
from collections.abc import Callable
from concurrent.futures import Future
from operator import attrgetter
from queue import Empty, SimpleQueue
from typing import NamedTuple, TypeVar
from weakref import WeakValueDictionary, finalize

from wledd.core._bus_thread import BusThread, as_bus_thread
from wledd.core._bus_thread import Job as Job

_log = logging.getLogger(__name__)

T = TypeVar("T")
Submit = Callable[[Job], None]
"""Hands a job to a bus's thread. Every `BusThread` is one."""


class BusThreads:
    """The threads that are running, by the name of their bus."""

    def __init__(self) -> None:
        self._threads: WeakValueDictionary[str, BusThread] = WeakValueDictionary()

    def for_bus(self, bus: str) -> BusThread:
        """Return that bus's thread, starting it if need be. It ends once nobody refers to it."""
        if (thread := self._threads.get(bus)) is None:
            thread = self._threads[bus] = _RealThread(bus)
        return thread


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
    """Deprecated: use the `call_at` method of the thread that `for_bus` returns."""
    as_bus_thread(submit).call_at(loop, when_s, action)


class _Alarm(NamedTuple):
    """An action, and when to run it by `time.monotonic`."""

    when_s: float
    action: Job


_Inbox = SimpleQueue[Job | _Alarm | None]
"""What a thread is sent. None tells it to end."""


class _RealThread(BusThread):
    """A thread of the system. It times its own alarms, so that they do not wake the loop."""

    def __init__(self, name: str) -> None:
        self._inbox: _Inbox = SimpleQueue()
        # The thread is given only the inbox, so this object goes when its last user does.
        finalize(self, self._inbox.put, None)
        # A daemon thread, because a transfer that never returns must not prevent exit.
        threading.Thread(target=_serve, args=(self._inbox,), name=name, daemon=True).start()

    def submit(self, job: Job) -> None:
        self._inbox.put(job)

    def call_at(self, loop: asyncio.AbstractEventLoop, when_s: float, action: Job) -> None:
        self._inbox.put(_Alarm(time.monotonic() + when_s - loop.time(), action))


def _serve(inbox: _Inbox) -> None:
    """Run jobs as they come and alarms as they fall due, until told to end."""
    alarms: list[_Alarm] = []
    while True:
        while alarms and alarms[0].when_s <= time.monotonic():
            _run(alarms.pop(0).action)
        wait_s = max(0, alarms[0].when_s - time.monotonic()) if alarms else None
        try:
            message = inbox.get(timeout=wait_s)
        except Empty:
            continue
        if message is None:
            return
        if isinstance(message, _Alarm):
            insort(alarms, message, key=attrgetter("when_s"))
        else:
            _run(message)
        # The last job would keep its chip alive, and the chip this thread.
        del message


def _run(job: Job) -> None:
    """Log whatever a job raises. The next job may be the one that switches a chip off."""
    try:
        job()
    except BaseException:
        _log.exception("a job failed on the thread for %s", threading.current_thread().name)
