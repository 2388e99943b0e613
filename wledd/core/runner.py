"""Carries one chip's work between the event loop and its bus's thread."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from wledd.chips.driver import Driver
from wledd.chips.levels import Output
from wledd.core.memory import History
from wledd.core.worker import Submit, run_on
from wledd.links.base import LinkError, WakeError

log = logging.getLogger(__name__)

T = TypeVar("T")


class Frame(NamedTuple):
    output: Output
    brightness: float
    """The brightness that the output stands for."""

    awaited: bool = False
    """Off only until this chip or its partner is back, so it is worth waking to find out."""


class Report(NamedTuple):
    error: str | None
    """Why the chip is offline, if it is."""

    shown: Frame | None
    faults: set[str]
    """Seen by a poll of the running chip."""

    old_faults: set[str]
    """Latched at some earlier time, and so no reason to act now."""

    polled: bool
    blinked: bool = False


def _intent(frame: Frame | None) -> tuple[bool, bool]:
    """Whether it is to be off, and whether it is awaited."""
    return (frame.output.code is None, frame.awaited) if frame else (False, False)


class ChipRunner:
    """Only the newest frame waits, and one poll. Methods that end in `_job` run on the bus."""

    def __init__(
        self,
        driver: Driver[Any],
        submit: Submit,
        on_report: Callable[[Report], None],
        history: History | None = None,
    ) -> None:
        self.driver = driver
        self.wanted: Frame | None = None
        self.report_clean_polls = False
        self.report_levels = True
        """These two are off while all is well, so that the loop is not woken a second time."""

        self.shown: Frame | None = None
        self._loop = asyncio.get_running_loop()
        self._submit, self._on_report = submit, on_report
        self._history, self._ladder = history or History(), driver.settings.ladder()
        self._show_waits = self._poll_waits = False
        # These belong to the bus's thread.
        self._connected = self._closed = self._cycle_due = False
        self._error: LinkError | None = None
        self._tried: Frame | None = None

    def show(self, frame: Frame) -> None:
        old, self.wanted = self.wanted, frame
        changed = old is None or frame.output != old.output or frame.awaited != old.awaited
        if changed and not self._show_waits:
            self._show_waits = True
            self._submit(self._show_job)

    def poll(self) -> None:
        """Look for faults and lost settings, or try again to reach a chip that is offline."""
        if not self._poll_waits:
            self._poll_waits = True
            self._submit(self._poll_job)

    def reprogram(self) -> None:
        self._submit(self._reprogram_job)

    def cycle(self) -> None:
        self._submit(self._cycle_job)

    async def settled(self) -> None:
        await run_on(self._submit, lambda: None)

    async def use(self, action: Callable[[], T]) -> T:
        """Run an action that needs the chip, on its bus. Faults that it reads are reported."""

        def on_bus() -> T:
            if not self._connected:
                raise LinkError(str(self._error or "it is not connected yet"))
            try:
                return action()
            finally:
                self._report(polled=False, live=True)

        return await run_on(self._submit, on_bus)

    def close(self) -> None:
        self._submit(self._close_job)

    def _close_job(self) -> None:
        self._closed = True
        with suppress(LinkError):
            self.driver.close()

    def _show_job(self) -> None:
        self._show_waits = False
        same_intent = _intent(self.wanted) == _intent(self._tried)
        # For an offline chip a new level waits for the next poll. On and off do not.
        if self._error is None or not same_intent:
            routine = same_intent and self.shown is not None
            self._attempt(self._bring_up_to_date, routine=routine)

    def _poll_job(self) -> None:
        self._poll_waits = False

        def poll() -> None:
            if not self.driver.poll():
                self._disconnect()
                self._bring_up_to_date()

        self._attempt(poll if self._connected else self._bring_up_to_date, polled=self._connected)

    def _reprogram_job(self) -> None:
        self._disconnect()
        self._attempt(self._bring_up_to_date)

    def _cycle_job(self) -> None:
        self._cycle_due = True
        self._attempt(self._bring_up_to_date)

    def _disconnect(self) -> None:
        self.driver.disconnect()
        self._connected = False

    def _bring_up_to_date(self) -> None:
        # A poll that was queued during a blink must not repeat it before the loop has heard.
        repeat = isinstance(self._error, WakeError) and self.wanted is self._tried
        self._tried = self.wanted
        if not self._connected:
            off, awaited = _intent(self._tried)
            if (repeat or (off and not awaited)) and self.driver.would_flash():
                self._cut()
                return
            self.driver.connect()
            self._connected, self._error = True, None
        if self._cycle_due:
            self.driver.cycle()
            self.driver.take_faults()
            self._cycle_due = False
        if frame := self.wanted:
            self._tried, history, code = frame, self._history, frame.output.code
            amplitude_ma = 0.0 if code is None else self._ladder.current_ma(code)
            if history.most_ma is not None:
                history.most_ma = max(history.most_ma, amplitude_ma)
            self.driver.apply(frame.output)
            self.shown, history.most_ma = frame, amplitude_ma

    def _cut(self) -> None:
        if self.driver.cut():
            self._history.most_ma = 0.0
            self.shown = self._tried if _intent(self._tried)[0] else None

    def _attempt(
        self, action: Callable[[], None], polled: bool = False, routine: bool = False
    ) -> None:
        if self._closed:
            return
        try:
            action()
        except Exception as error:
            if not isinstance(error, LinkError):
                # A bug in one driver must not take the bus's thread from the other chips.
                if str(self._error) != repr(error):
                    log.exception("a driver failed")
                error = LinkError(repr(error))
            self._error, self.shown, self._tried = error, None, self.wanted
            if _intent(self._tried)[0] or isinstance(error, WakeError):
                self._cut()
            self._disconnect()
            self._report(polled=False, live=polled, blinked=isinstance(error, WakeError))
        else:
            quiet = not self.report_clean_polls if polled else routine and not self.report_levels
            self._report(polled, live=polled, quiet=quiet)

    def _report(self, polled: bool, live: bool, blinked: bool = False, quiet: bool = False) -> None:
        seen = self.driver.take_faults()
        if self._closed or (quiet and not seen):
            return
        faults = seen - self.driver.stuck_faults if live else set()
        error = None if self._error is None else str(self._error)
        report = Report(error, self.shown, faults, seen - faults, polled, blinked)
        # The loop may have closed while this thread was stuck on its bus.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._on_report, report)
