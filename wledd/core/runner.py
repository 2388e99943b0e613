"""Carries one chip's work between the event loop and its bus's thread."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from wledd.chips.driver import Driver
from wledd.chips.levels import Output
from wledd.core.worker import Submit, run_on
from wledd.links.base import LinkError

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


class ChipRunner:
    """Only the newest frame waits, and one poll. Methods that end in `_job` run on the bus."""

    def __init__(
        self, driver: Driver[Any], submit: Submit, on_report: Callable[[Report], None]
    ) -> None:
        self.driver = driver
        self.wanted: Frame | None = None
        self.report_clean_polls = False
        """Off while all is well, so that a poll does not wake the loop a second time."""

        self._loop = asyncio.get_running_loop()
        self._submit, self._on_report = submit, on_report
        self._show_waits = self._poll_waits = False
        # These belong to the bus's thread.
        self._connected = self._closed = self._tried_off = self._cycle_due = False
        self._error: str | None = None
        self._shown: Frame | None = None

    def show(self, frame: Frame) -> None:
        changed = self.wanted is None or frame.output != self.wanted.output
        self.wanted = frame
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
                raise LinkError(self._error or "it is not connected yet")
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
        # For an offline chip a new level waits for the next poll. On and off do not.
        if self._error is None or self._wants_off() != self._tried_off:
            self._attempt(self._bring_up_to_date)
            self._report(polled=False)

    def _poll_job(self) -> None:
        self._poll_waits = False
        if not self._connected:
            self._attempt(self._bring_up_to_date)
            self._report(polled=False)
            return
        was_reset = False

        def poll() -> None:
            nonlocal was_reset
            if not self.driver.poll():
                was_reset = True
                self._disconnect()
                self._bring_up_to_date()

        self._attempt(poll)
        self._report(polled=True, live=True, extra={"reset"} if was_reset else set())

    def _reprogram_job(self) -> None:
        self.driver.end_back_off()
        self._disconnect()
        self._attempt(self._bring_up_to_date)
        self._report(polled=False)

    def _cycle_job(self) -> None:
        self._cycle_due = True
        self.driver.end_back_off()
        self._attempt(self._bring_up_to_date)
        self._report(polled=False)

    def _wants_off(self) -> bool:
        return self.wanted is not None and self.wanted.output.code is None

    def _disconnect(self) -> None:
        self.driver.disconnect()
        self._connected = False

    def _bring_up_to_date(self) -> None:
        frame = self.wanted
        self._tried_off = frame is not None and frame.output.code is None
        if not self._connected:
            # Waking a chip only to switch it off would show its defaults for a moment.
            wanted_back = frame and (frame.awaited or (self._error and self.driver.wakes_dark))
            if frame and self._tried_off and not wanted_back and self.driver.can_cut:
                self.driver.cut()
                self.driver.end_back_off()
                self._shown = frame
                return
            self.driver.connect()
            self._connected, self._error = True, None
        if self._cycle_due:
            self.driver.cycle()
            self.driver.take_faults()
            self._cycle_due = False
        if frame := self.wanted:
            self.driver.apply(frame.output)
            self._shown = frame

    def _attempt(self, action: Callable[[], None]) -> None:
        if self._closed:
            return
        try:
            action()
            return
        except LinkError as error:
            self._error = str(error)
        except Exception as error:
            # A bug in one driver must not take the bus's thread from the other chips.
            if self._error != repr(error):
                log.exception("a driver failed")
            self._error = repr(error)
        self._shown = None
        if self._wants_off():
            self.driver.cut()
        self._disconnect()

    def _report(self, polled: bool, live: bool = False, extra: set[str] | None = None) -> None:
        seen = self.driver.take_faults() | (extra or set())
        if self._closed or (polled and not (seen or self._error or self.report_clean_polls)):
            return
        faults = seen - self.driver.stuck_faults if live else set()
        report = Report(self._error, self._shown, faults, seen - faults, polled and not self._error)
        # The loop may have closed while this thread was stuck on its bus.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._on_report, report)
