"""One thread for each bus, so that a stuck bus delays neither the event loop nor other buses."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TypeVar

T = TypeVar("T")
Job = Callable[[], None]
Submit = Callable[[Job], None]


class BusThreads:
    def __init__(self) -> None:
        self._queues: dict[str, SimpleQueue[Job]] = {}

    def for_bus(self, bus: str) -> Submit:
        """Return a function that runs jobs in order on that bus's thread."""
        if bus not in self._queues:
            jobs = self._queues[bus] = SimpleQueue()
            # A daemon thread, because a transfer that never returns must not prevent exit.
            threading.Thread(target=_serve, args=(jobs,), name=bus, daemon=True).start()
        return self._queues[bus].put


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


def _serve(jobs: SimpleQueue[Job]) -> None:
    while True:
        jobs.get()()
