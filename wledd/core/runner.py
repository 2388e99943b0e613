"""The mailbox between the event loop and the thread of one chip's bus."""

import asyncio
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from wledd.base.events import next_tick_s, post
from wledd.chips.driver import Driver
from wledd.chips.levels import Output
from wledd.core._bus_thread import as_bus_thread
from wledd.core._mail import Frame, Report
from wledd.core._operator import Operator, log
from wledd.core.memory import History
from wledd.core.worker import Submit, run_on

__all__ = ["ChipRunner", "Frame", "Report", "T", "log"]

T = TypeVar("T")


class ChipRunner:
    """Carries the newest frame and at most one poll to a chip's bus, and its reports back.

    Call its methods from the event loop; none of them blocks. `on_report` is called on the loop
    too. The work itself is done by an `Operator`, which only the bus's thread touches.

    Each public field is written by one thread, as marked below, and may be read by both. The other
    thread can replace it between two reads, so read it once.
    """

    def __init__(
        self,
        driver: Driver[Any],
        submit: Submit,
        on_report: Callable[[Report], None],
        history: History | None = None,
    ) -> None:
        self.driver = driver
        """Its methods block, so call them through `use`."""

        # Written by the event loop.
        self.wanted: Frame | None = None
        """The frame that was last passed to `show`."""

        self.report_clean_polls = False
        """Whether to report a poll that found nothing. Each report wakes the loop."""

        self.report_levels = True
        """Whether to report a frame that only changed the level, and met no trouble."""

        # Written by the bus's thread, as are `most_ma` and `most_duty` of the history.
        self.shown: Frame | None = None
        """The frame that the chip holds, or None if that is not known."""

        self.found: Output | None = None
        """What the chip showed before any frame was applied; None if dark or unknown."""

        self.darkened_for: list[str] = []
        """If it was lit then and had to be put out, the settings that made that necessary."""

        self._loop = asyncio.get_running_loop()
        self._thread = as_bus_thread(submit)
        self._on_report = on_report
        self._operator = Operator(driver, self, history or History())
        self._falls_answered = 0
        """How many reports of a fall the loop has dealt with. Only the loop uses it."""

        # These locks are flags that can be tested and set in one step. Nobody waits for them.
        self._show_queued = threading.Lock()
        self._poll_queued = threading.Lock()
        self._alarm_set = threading.Lock()

    def show(self, frame: Frame) -> None:
        """Have the chip show a frame, in place of any that still waits."""
        old = self.wanted
        self.wanted = frame
        changed = old is None or frame.output != old.output or frame.awaited != old.awaited
        if changed and self._show_queued.acquire(blocking=False):
            self._thread.submit(self._show_on_bus)

    def poll(self) -> None:
        """Look for faults and lost settings, or try again to reach a chip that is offline.

        Either thread may call this.
        """
        if self._poll_queued.acquire(blocking=False):
            self._thread.submit(self._poll_on_bus)

    def poll_while(self, due: Callable[[], bool], interval_s: float) -> None:
        """Poll at this interval until `due` returns False. Do nothing if that is under way.

        The bus's thread keeps the time, so that the loop can sleep. It therefore calls `due` too,
        which must only read. Call this again whenever `due` may have become true.
        """
        if not self._alarm_set.locked() and due() and self._alarm_set.acquire(blocking=False):
            when_s = next_tick_s(self._loop.time(), interval_s)
            self._thread.call_at(self._loop, when_s, lambda: self._alarm_on_bus(due, interval_s))

    def reprogram(self) -> None:
        """Connect to the chip afresh, since it may have lost its settings."""
        self._queue(self._operator.reprogram)

    def cycle(self) -> None:
        """Switch the chip off for long enough that latched protections let go."""
        self._queue(self._operator.cycle)

    async def settled(self) -> None:
        """Wait until all that was asked so far has been done or has failed, and is reported."""
        while True:
            answered = self._falls_answered
            await run_on(self._thread, lambda: None)
            # The answer to a fall queues one more job, which lights the chip again.
            if answered == self._falls_answered:
                return

    async def use(self, action: Callable[[], T]) -> T:
        """Run an action that needs the chip, on its bus. Faults that it reads are reported.

        Raise LinkError if the chip is not connected.
        """

        def on_bus() -> T:
            self._operator.require_connection()
            try:
                return action()
            finally:
                self._send(self._operator.report_after_use())

        return await run_on(self._thread, on_bus)

    def close(self) -> None:
        """Let go of the chip after the work that waits. Later requests do nothing."""
        self._thread.submit(self._operator.close)

    def _queue(self, work: Callable[[], Report | None]) -> None:
        """Run one of the operator's methods on the bus, and send back its report."""
        self._thread.submit(lambda: self._send(work()))

    def _deliver(self, report: Report) -> None:
        """On the loop: hand a report over, and only then let a chip that went dark be lit."""
        try:
            self._on_report(report)
        finally:
            if report.went_dark:
                self._falls_answered += 1
                self._queue(lambda: self._operator.heard(report))

    # The rest runs on the bus's thread. Each flag is cleared first, so that whatever the loop
    # changes from then on is either seen by this job or queues another.

    def _show_on_bus(self) -> None:
        self._show_queued.release()
        self._send(self._operator.show())

    def _poll_on_bus(self) -> None:
        self._poll_queued.release()
        self._send(self._operator.poll())

    def _alarm_on_bus(self, due: Callable[[], bool], interval_s: float) -> None:
        self._alarm_set.release()
        if due() and not self._operator.closed:
            self.poll()
            self.poll_while(due, interval_s)

    def _send(self, report: Report | None) -> None:
        if report:
            post(self._loop, self._deliver, report)
