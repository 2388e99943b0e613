"""One chip as the event loop sees it: online or not, its faults, and the reaction to them."""

import asyncio
import logging
import math
from collections.abc import Callable
from typing import Any

from wledd.chips.driver import Driver
from wledd.core.faults import FaultLog
from wledd.core.runner import ChipRunner, Frame, Report
from wledd.core.settings import FaultSettings
from wledd.core.worker import Submit
from wledd.events import Event

log = logging.getLogger(__name__)

# Running this long after a retry earns the retries back.
_PROVEN_S = 60.0
_LONGEST_WAIT_S = 600.0
# Longer than any chip takes to detect a fault once it is lit.
_TRIAL_S = 0.1

# These come from wledd's own observations, not from the chip's fault bits.
_LINK_FAULTS = {"bus-error", "reset"}

_ADVICE = {
    "led-open": "check the LED strings and their connector, and the strings setting",
    "led-short": "check the strings for shorted LEDs, and short_threshold_v",
    "led-ground": "check the LED pins for a short to ground",
    "output-short": "check the output for a short to ground",
    "over-voltage": "check for an open string, and that ovp_v is above the string voltage",
    "over-current": "check the inductor and diode, and run `wledctl check`",
    "over-temperature": "improve cooling, or lower max_current_ma",
    "under-voltage": "check the supply",
    "bus-error": "a transfer had to be repeated; check the wiring and pull-ups",
    "reset": "it lost its settings and was programmed again; check its supply",
}


class Chip:
    def __init__(
        self,
        backlight: str,
        label: str,
        driver: Driver[Any],
        submit: Submit,
        policy: FaultSettings,
        has_partner: bool,
        on_change: Callable[[], None],
    ) -> None:
        self.label = label
        self.settings = driver.settings
        self.runner = ChipRunner(driver, submit, self._on_report)
        self.faults = FaultLog()
        self.online: bool | None = None
        """None until the first attempt to reach it has ended."""

        self.tripped = False
        """Switched off because of a fault."""

        self.unproven = False
        """It has been offline or switched off, and has not been lit without trouble since."""

        self.fault_changed: Event[str, str, bool] = Event()
        self.wants_derating: Event[str] = Event()
        self._loop = asyncio.get_running_loop()
        self._title = f"{backlight}: {label} on {driver.settings.place}"
        self._fields = {"WLEDD_BACKLIGHT": backlight, "WLEDD_CHIP": label}
        self._policy, self._has_partner, self._on_change = policy, has_partner, on_change
        self._reported: Frame | None = None
        self._logged_errors: set[str] = set()
        self._trips = self._false_returns = 0
        self._retried_at_s = 0.0
        self._retry: asyncio.TimerHandle | None = None
        self._trial_ends_s: float | None = None
        """After a fault it must pass a poll at this time or later. Infinite until it is lit."""

        self._closed = False

    @property
    def shown(self) -> Frame | None:
        """What the chip holds now, if that is known."""
        wanted = self.runner.wanted
        # Brightness may move without changing the code, and then nothing is sent or reported.
        if self._reported and wanted and wanted.output == self._reported.output:
            return wanted
        return self._reported

    @property
    def failed(self) -> bool:
        return self.online is False or self.tripped

    @property
    def lit(self) -> bool:
        return self.runner.wanted is not None and self.runner.wanted.output.code is not None

    @property
    def needs_polling(self) -> bool:
        unsettled = not _LINK_FAULTS.isdisjoint(self.faults.active)
        return self.lit or unsettled or self.runner.driver.lights_by_itself

    def clear_faults(self) -> None:
        latched = set(self.faults.active) - _LINK_FAULTS
        if latched or self.settings.latches_faults_unseen:
            self.runner.cycle()
        elif self.online is False:
            self.runner.reprogram()
        for name in self.faults.active:
            if name != "bus-error" or self.online:
                self.faults.clear(name)
                self.fault_changed.emit(self.label, name, False)
        self._cancel_retry()
        self.tripped, self._trips, self._retry = False, 0, None

    def take_over(self, old: "Chip") -> None:
        """A reload is no reason to forget a fault, or to light a chip that one switched off."""
        self.faults, self.tripped, self._trips = old.faults, old.tripped, old._trips
        self._retried_at_s = old._retried_at_s
        if old._trial_ends_s is not None:
            self._put_on_trial()
        if old._retry:
            self._rest(old._retry.when() - self._loop.time())

    def close(self) -> None:
        self._closed = True
        self._cancel_retry()
        self.runner.close()

    def _on_report(self, report: Report) -> None:
        if self._closed:
            return
        now_s = self._loop.time()
        self._reported = report.shown
        seen = report.faults | report.old_faults
        if report.error:
            seen.add("bus-error")
            self._log_once(f"is offline: {report.error}", logging.ERROR)
        elif self.online is False and "bus-error" in self.faults.active:
            self._log_once("is online again", logging.INFO)
        self._note_reach(report)
        for name in sorted(seen):
            self._record(name, now_s, report)
        if report.polled:
            # A chip that is off shows no faults, which says nothing about whether they have gone.
            testable = set(self.faults.active) if self.lit else _LINK_FAULTS
            for name in self.faults.poll_missed(testable - seen, now_s):
                self._log(logging.INFO, f"{name} has cleared", name)
                self.fault_changed.emit(self.label, name, False)
                if name == "bus-error":
                    self._logged_errors.clear()
        for name in sorted(report.faults):
            self._react(name, now_s)
        self.runner.report_clean_polls = bool(self.faults.active) or self.unproven
        self._on_change()

    def _note_reach(self, report: Report) -> None:
        if (
            report.error
            and self.online
            and self.unproven
            and self._has_partner
            and not self.tripped
        ):
            # It answers while dark and fails when lit, so each attempt may be a flash.
            self._false_returns += 1
            self._rest(min(2.0 ** min(self._false_returns, 6), _PROVEN_S))
        self.online = report.error is None
        if report.error:
            self.unproven = True
        elif report.shown and report.shown.output.code is not None and not self.tripped:
            now_s = self._loop.time()
            if self._trial_ends_s == math.inf:
                self._trial_ends_s = now_s + _TRIAL_S
                self._loop.call_later(_TRIAL_S + 0.001, self.runner.poll)
            elif self._trial_ends_s is None or (report.polled and now_s >= self._trial_ends_s):
                self.unproven, self._false_returns, self._trial_ends_s = False, 0, None
        elif self._trial_ends_s is not None:
            self._trial_ends_s = math.inf

    def _put_on_trial(self) -> None:
        """Its partner stays dark until the fault is seen to have gone."""
        if self._has_partner:
            self.unproven, self._trial_ends_s = True, math.inf

    def _record(self, name: str, now_s: float, report: Report) -> None:
        news = self.faults.saw(name, now_s, polled=report.polled or report.error is not None)
        if news == "raised":
            self.fault_changed.emit(self.label, name, True)
        if news and not (name == "bus-error" and report.error):
            told = f"{name}: {_ADVICE[name]}" if news == "raised" else f"{name} is lasting"
            self._log(logging.WARNING, told, name)

    def _react(self, name: str, now_s: float) -> None:
        reaction = self._policy.reaction(name)
        if reaction == "derate":
            self.wants_derating.emit(name)
        # A chip that has latched itself off needs the retries, whatever the board chose.
        if (reaction == "off" or name in self.settings.latching_faults) and not self.tripped:
            self.tripped = True
            self._put_on_trial()
            self._trips = 1 if now_s - self._retried_at_s > _PROVEN_S else self._trips + 1
            if self._trips > self._policy.retries:
                self._log(logging.ERROR, f"{name}: off until `wledctl faults --clear`", name)
                return
            wait_s = min(self._policy.retry_ms / 1000 * 2 ** (self._trips - 1), _LONGEST_WAIT_S)
            self._log(logging.ERROR, f"{name}: switched off; trying again in {wait_s:g} s", name)
            self._rest(wait_s)

    def _rest(self, seconds: float) -> None:
        self.tripped, self._retry = True, self._loop.call_later(seconds, self._try_again)

    def _try_again(self) -> None:
        self._retry = None
        self.tripped, self._retried_at_s = False, self._loop.time()
        self._on_change()

    def _cancel_retry(self) -> None:
        if self._retry:
            self._retry.cancel()

    def _log_once(self, message: str, level: int) -> None:
        """Say each thing once for as long as the bus is in trouble."""
        if message not in self._logged_errors and len(self._logged_errors) < 16:
            self._logged_errors.add(message)
            log.log(level, "%s %s", self._title, message, extra=self._extra("bus-error"))

    def _log(self, level: int, message: str, fault: str) -> None:
        log.log(level, "%s: %s", self._title, message, extra=self._extra(fault))

    def _extra(self, fault: str) -> dict[str, str]:
        return self._fields | {"WLEDD_FAULT": fault}
