"""What the core asks of the thread that serves a bus. `worker.py` has the real threads."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable

Job = Callable[[], None]


class BusThread(ABC):
    """Runs the blocking work of one bus, one piece at a time.

    Any thread may call these methods, and they return at once.
    """

    @abstractmethod
    def submit(self, job: Job) -> None:
        """Run a job after all that were submitted before it."""

    @abstractmethod
    def call_at(self, loop: asyncio.AbstractEventLoop, when_s: float, action: Job) -> None:
        """Run an action once the loop's clock reads `when_s`. Waiting for it holds up no job.

        It may overtake jobs that wait, so it should only submit a job, not use the bus itself.
        """

    def __call__(self, job: Job) -> None:
        """The same as `submit`, so that a thread can be passed wherever a `Submit` is taken."""
        self.submit(job)


def as_bus_thread(submit: Callable[[Job], None]) -> BusThread:
    """Accept a plain function too, as released interfaces do. wledd itself never passes one."""
    if isinstance(submit, BusThread):
        return submit
    from wledd.deprecated._plain_submit import PlainSubmit

    return PlainSubmit(submit)
