"""Carries one chip's work between the event loop and its bus's thread."""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from wledd.base.events import next_tick_s, post
from wledd.chips.driver import Driver
from wledd.chips.levels import Output, Pulses
from wledd.core._bus_thread import as_bus_thread
from wledd.core.memory import History
from wledd.core.worker import Submit, run_on
from wledd.links.base import LinkError, ResetError, WakeError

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
    went_dark: bool = False
    """The light fell unasked. It returns only once the loop has taken this report."""


def _code(frame: Frame | None) -> int:
    """0 for none, or for off."""
    return (frame and frame.output.code) or 0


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
        self.found: Output | None = None
        """What the chip showed when first reached, before any frame was applied."""

        self.darkened_for: list[str] = []
        """The settings for whose sake it was put out then."""

        self._loop = asyncio.get_running_loop()
        self._thread = as_bus_thread(submit)
        self._on_report = on_report
        self._history, self._ladder = history or History(), driver.settings.ladder()
        self._readable: bool = driver.settings.readable
        self._show_waits = self._poll_waits = False
        self._poll_timed = threading.Lock()
        self._releases = 0
        # These belong to the bus's thread.
        self._connected = self._closed = self._cycle_due = self._applied = False
        self._went_dark = self._held_dark = False
        self._error: LinkError | None = None
        self._tried: Frame | None = None
        self._pulses: Pulses | None = None
        """Those that surely run, which no read of the chip can tell."""

    def show(self, frame: Frame) -> None:
        old, self.wanted = self.wanted, frame
        changed = old is None or frame.output != old.output or frame.awaited != old.awaited
        if changed and not self._show_waits:
            self._show_waits = True
            self._thread.submit(self._show_job)

    def poll(self) -> None:
        """Look for faults and lost settings, or try again to reach a chip that is offline."""
        if not self._poll_waits:
            self._poll_waits = True
            self._thread.submit(self._poll_job)

    def poll_while(self, due: Callable[[], bool], interval_s: float) -> None:
        """`due` is asked on the bus's thread too."""
        if not self._poll_timed.locked() and due() and self._poll_timed.acquire(blocking=False):
            when_s = next_tick_s(self._loop.time(), interval_s)
            self._thread.call_at(self._loop, when_s, lambda: self._on_poll_time(due, interval_s))

    def _on_poll_time(self, due: Callable[[], bool], interval_s: float) -> None:
        self._poll_timed.release()
        if due() and not self._closed:
            self.poll()
            self.poll_while(due, interval_s)

    def reprogram(self) -> None:
        self._thread.submit(self._reprogram_job)

    def cycle(self) -> None:
        self._thread.submit(self._cycle_job)

    async def settled(self) -> None:
        releases = None
        while releases != self._releases:
            releases = self._releases
            await run_on(self._thread, lambda: None)

    async def use(self, action: Callable[[], T]) -> T:
        """Run an action that needs the chip, on its bus. Faults that it reads are reported."""

        def on_bus() -> T:
            if not self._connected:
                raise LinkError(str(self._error or "it is not connected yet"))
            try:
                return action()
            finally:
                self._report(polled=False, live=True)

        return await run_on(self._thread, on_bus)

    def close(self) -> None:
        self._thread.submit(self._close_job)

    def _close_job(self) -> None:
        self._closed = True
        with suppress(Exception):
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
            if self._was_put_out() or not self.driver.poll():
                self._disconnect()
                self._bring_up_to_date()

        self._attempt(poll if self._connected else self._bring_up_to_date, polled=self._connected)

    def _reprogram_job(self) -> None:
        self._disconnect()
        self._attempt(self._bring_up_to_date)

    def _cycle_job(self) -> None:
        self._cycle_due = True
        self._attempt(self._bring_up_to_date)

    def _release_job(self) -> None:
        if self._held_dark:
            self._held_dark = False
            self._attempt(self._bring_up_to_date)

    def _hold_dark(self) -> None:
        """Lighting it again is a rise, which is the loop's to allow."""
        self._went_dark = self._held_dark = True
        self.shown = None

    def _disconnect(self) -> None:
        self._connected = False
        with suppress(Exception):
            self.driver.disconnect()

    def _was_put_out(self) -> bool:
        """A driver would light such a chip again by itself, past the flash limit."""
        put_out, self.driver.put_out = self.driver.put_out, False
        return put_out and bool(_code(self.shown))

    def _bring_up_to_date(self) -> None:
        if self._was_put_out():
            self._disconnect()
        # A poll that was queued during a blink must not repeat it before the loop has heard.
        repeat = isinstance(self._error, WakeError) and self.wanted is self._tried
        was_lit, self._tried = _code(self._tried), self.wanted
        if not self._connected:
            off, awaited = _intent(self._tried)
            if (repeat or (off and not awaited)) and self.driver.would_flash():
                if not self._cut() and self._error is None:
                    raise LinkError("nothing that would switch it off works")
                return
            self.driver.connect()
            showing = self.driver.showing()
            self._connected, self._error = True, None
            if not self._applied:
                self.found = showing
                self.darkened_for = self.darkened_for or self.driver.darkened_for
            # A guess is good to fade from, but not to count flashes by.
            same_pulses = self._tried and self._tried.output.pulses == self._pulses
            read = showing.code or 0 if showing and same_pulses and self._readable else 0
            # A frame that was let through before the chip was read took it to be still lit.
            fell = was_lit or self.driver.darkened_for or not self._applied
            if fell and read < _code(self._tried):
                self._hold_dark()
        if self._cycle_due:
            self.driver.cycle()
            self.driver.take_faults()
            self._cycle_due = False
            if was_lit or (self.found and not self._applied):
                self._hold_dark()
        if (frame := self.wanted) and not (self._held_dark and _code(frame)):
            self._apply(frame)

    def _apply(self, frame: Frame) -> None:
        self._tried, self._applied, history = frame, True, self._history
        amplitude_ma = self._ladder.current_ma(code) if (code := _code(frame)) else 0.0
        duty = pulses.duty if (pulses := frame.output.pulses) else 0.0
        history.most_duty = max(history.most_duty, duty)
        if history.most_ma is not None:
            history.most_ma = max(history.most_ma, amplitude_ma)
        if pulses != self._pulses:
            self._pulses = None
        try:
            self.driver.apply(frame.output)
        except ResetError:
            self._disconnect()
            self._bring_up_to_date()
        else:
            self.shown, history.most_ma, history.most_duty = frame, amplitude_ma, duty
            self._pulses = pulses

    def _cut(self) -> bool:
        if worked := self.driver.cut():
            self._history.most_ma = 0.0
            self._went_dark |= bool(_code(self._tried))
            self.shown = self._tried if _intent(self._tried)[0] else None
        return worked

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
        went_dark, self._went_dark = self._went_dark, False
        if self._closed or (quiet and not seen and not went_dark):
            return
        faults = seen - self.driver.stuck_faults if live else set()
        error = None if self._error is None else str(self._error)
        report = Report(error, self.shown, faults, seen - faults, polled, blinked, went_dark)
        post(self._loop, self._deliver, report)

    def _deliver(self, report: Report) -> None:
        try:
            self._on_report(report)
        finally:
            if report.went_dark:
                self._releases += 1
                self._thread.submit(self._release_job)
