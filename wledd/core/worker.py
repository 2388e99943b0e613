"""One thread for each bus, so that a stuck bus delays neither the event loop nor other buses."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import TypeVar
from weakref import WeakValueDictionary, finalize

T = TypeVar("T")
Job = Callable[[], None]
Submit = Callable[[Job], None]


class BusThreads:
    def __init__(self) -> None:
        self._submits: WeakValueDictionary[str, Submit] = WeakValueDictionary()

    def for_bus(self, bus: str) -> Submit:
        """Return a function that runs jobs in order on that bus's thread, which ends with it."""
        if (submit := self._submits.get(bus)) is None:
            jobs: SimpleQueue[Job | None] = SimpleQueue()
            submit = self._submits[bus] = partial(jobs.put)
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


def _serve(jobs: SimpleQueue[Job | None]) -> None:
    while job := jobs.get():
        job()
        # The last job would keep its chip alive, and the chip this thread.
        del job
