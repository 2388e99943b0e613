"""One chip as the event loop sees it: turns its runner's reports into its life and its log."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from wledd.base.events import Event
from wledd.chips.driver import Driver
from wledd.chips.levels import Output
from wledd.core.faults import FaultLog
from wledd.core.life import KEPT_DARK, UNPROVEN, Happening, State, after
from wledd.core.memory import History
from wledd.core.runner import ChipRunner, Frame, Report
from wledd.core.supply import Supply
from wledd.core.worker import Submit
from wledd.settings.backlight import FaultSettings

log = logging.getLogger(__name__)

# Running this long after a retry earns the retries back.
_PROVEN_S = 60.0
_LONGEST_WAIT_S = 600.0
_LONGEST_BACK_OFF_S = 16.0
# One eye is lit alone for the whole of a trial, so even the thinnest pulses get no longer.
_SHORTEST_TRIAL_S, _LONGEST_TRIAL_S = 0.1, 2.0
# The datasheets' detection times are typical ones.
_TRIAL_MARGIN = 1.5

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
        history: History | None = None,
    ) -> None:
        self.label = label
        self.settings = driver.settings
        self._history = history or History()
        self.runner = ChipRunner(driver, submit, self._on_report, self._history)
        self.online: bool | None = None
        """Whether the last attempt reached it; None until the first has ended."""

        self.fault_changed: Event[str, str, bool] = Event()
        self.wants_derating: Event[str] = Event()
        self.went_dark: Event[()] = Event()
        """The light fell unasked. Listeners and `on_change` may replace the frame that returns."""

        self._loop = asyncio.get_running_loop()
        self._title = f"{backlight}: {label} on {driver.settings.place}"
        self._fields = {"WLEDD_BACKLIGHT": backlight, "WLEDD_CHIP": label}
        self._policy, self._has_partner, self._on_change = policy, has_partner, on_change
        self._logged_errors: set[str] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._closed = False
        self._supply = Supply(self.runner.poll) if self.settings.power == "external" else None
        self._enter(after(self.state, Happening.RELOADED))

    @property
    def state(self) -> State:
        return self._history.state

    @property
    def faults(self) -> FaultLog:
        return self._history.faults

    @property
    def most_ma(self) -> float | None:
        return self._history.most_ma

    @property
    def most_duty(self) -> float:
        return self._history.most_duty

    @property
    def shown(self) -> Frame | None:
        """What the chip holds now, if that is known."""
        shown, wanted = self.runner.shown, self.runner.wanted
        if self._supply and not (shown or self._supply.screen_on or self.lit):
            return wanted
        # Brightness may move without changing the code, and then nothing is sent.
        return wanted if shown and wanted and wanted.output == shown.output else shown

    @property
    def found(self) -> Output | None:
        """What it showed before the first frame, even over the limit; None if dark or unknown."""
        return self.runner.found

    @property
    def tripped(self) -> bool:
        return self.state in KEPT_DARK

    @property
    def unproven(self) -> bool:
        return self.state not in (State.STARTING, State.READY)

    @property
    def failed(self) -> bool:
        return self.online is False or self.tripped

    @property
    def lit(self) -> bool:
        return self.runner.wanted is not None and self.runner.wanted.output.code is not None

    @property
    def can_cut(self) -> bool:
        return self.runner.driver.can_cut

    @property
    def needs_polling(self) -> bool:
        unsettled = self.state is State.OFFLINE or not _LINK_FAULTS.isdisjoint(self.faults.active)
        return self.lit or unsettled or self.runner.driver.lights_by_itself

    @property
    def cannot_clear(self) -> str | None:
        """Why `clear_faults`, once the chip has settled, may have left a fault in place."""
        if stuck := self.runner.driver.stuck_faults:
            return f"{', '.join(sorted(stuck))} stays set, and the board has no enable_gpio"
        if self.online is False and not self.can_cut:
            return "it is offline, and the board has no enable_gpio"
        reason: str | None = self.settings.cannot_clear
        return reason

    def tell(self, happening: Happening) -> None:
        history, state = self._history, after(self.state, happening)
        if state is self.state:
            return
        now_s = self._loop.time()
        if state is State.READY:
            history.blinks = 0
        elif state is State.ON_TRIAL:
            history.due_s = now_s + self._trial_s()
        elif state is State.BACKING_OFF:
            history.blinks += 1
            history.due_s = now_s + min(2.0 ** min(history.blinks, 8), _LONGEST_BACK_OFF_S)
        elif self.state is State.RESTING:
            history.retried_at_s = now_s
        self._enter(state)

    def set_screen(self, on: bool) -> None:
        """False while the display or sleep is a reason to be dark. For `power = "external"`."""
        if self._supply and on != self._supply.screen_on:
            self._supply.screen_on = on
            self._supply.stop()
            if on:
                self.expect_supply()

    def expect_supply(self) -> None:
        """The screen is coming on, and with it a chip that holds its reset values."""
        if self._supply and not self._closed:
            self._supply.expect()
            self.tell(Happening.RELOADED)
            self.runner.reprogram()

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
        self._history.trips = 0
        self.tell(Happening.CLEARED)

    def take_over(self, old: "Chip") -> None:
        """Deprecated: pass `history` instead."""
        vars(self._history).update(vars(old._history))
        self._enter(after(self.state, Happening.RELOADED))

    def close(self) -> None:
        self._closed = True
        if self._timer:
            self._timer.cancel()
        if self._supply:
            self._supply.stop()
        self.runner.close()

    def _enter(self, state: State) -> None:
        self._history.state = state
        self.runner.report_clean_polls = bool(self.faults.active) or self.unproven
        if self._timer:
            self._timer.cancel()
        if state in (State.RESTING, State.BACKING_OFF):
            self._timer = self._loop.call_at(self._history.due_s, self._on_due)
        elif state is State.ON_TRIAL:
            self._timer = self._loop.call_at(self._history.due_s + 0.001, self.runner.poll)

    def _trial_s(self) -> float:
        """Long enough for the most thinly pulsed string to be lit for its detection time."""
        pulses, duty = self.shown and self.shown.output.pulses, 1.0
        if pulses:
            duty = min(filter(None, pulses[1:]), default=1) / pulses.period_ns
        needed_s = _TRIAL_MARGIN * self.settings.detection_s / duty
        return min(max(needed_s, _SHORTEST_TRIAL_S), _LONGEST_TRIAL_S)

    def _on_due(self) -> None:
        self.tell(Happening.DUE)
        self._on_change()

    def _on_report(self, report: Report) -> None:
        if self._closed:
            return
        now_s = self._loop.time()
        seen = report.faults | report.old_faults
        if self._excused(report):
            seen -= _LINK_FAULTS
            report = report._replace(faults=report.faults - _LINK_FAULTS)
            if report.error:
                self.tell(Happening.RELOADED)
                self._on_change()
                return
        if report.error:
            seen.add("bus-error")
            self._log_once(f"is offline: {report.error}", logging.ERROR)
        elif self.online is False and "bus-error" in self.faults.active:
            self._log_once("is online again", logging.INFO)
        if not self.online and (changes := self.runner.darkened_for):
            self.runner.darkened_for = []
            told = f"it was lit, and had to be put out to change {', '.join(changes)}"
            log.info("%s: %s", self._title, told, extra=self._fields)
        self.online = report.error is None
        self.tell(self._happening(report, now_s))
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
        was_tripped = self.tripped
        for name in sorted(report.faults):
            self._react(name, now_s)
        if report.went_dark or (self.tripped and not was_tripped):
            self.went_dark.emit()
        self.runner.report_clean_polls = bool(self.faults.active) or self.unproven
        self._on_change()

    def _excused(self, report: Report) -> bool:
        """Whether silence and lost settings are only the supply's going and coming."""
        if not self._supply:
            return False
        excused = self._supply.excuses(silent=bool(report.error))
        if report.blinked or (self.settings.readable and not report.error):
            self._supply.stop()
        return excused and not report.blinked

    def _happening(self, report: Report, now_s: float) -> Happening:
        if report.error:
            # One that answers while dark and fails when lit would blink its partner too.
            blinked = report.blinked or (self._has_partner and self.state in UNPROVEN)
            return Happening.BLINKED if blinked else Happening.FAILED
        if report.shown is None or report.shown.output.code is None:
            return Happening.DARK
        passed = self.state is State.ON_TRIAL and report.polled and now_s >= self._history.due_s
        return Happening.PASSED if passed else Happening.LIT

    def _record(self, name: str, now_s: float, report: Report) -> None:
        news = self.faults.saw(name, now_s, polled=report.polled or report.error is not None)
        if news == "raised":
            self.fault_changed.emit(self.label, name, True)
        if news and not (name == "bus-error" and report.error):
            told = f"{name}: {_ADVICE[name]}" if news == "raised" else f"{name} is lasting"
            self._log(logging.WARNING, told, name)

    def _react(self, name: str, now_s: float) -> None:
        reaction, history = self._policy.reaction(name, self.settings), self._history
        if reaction == "derate":
            self.wants_derating.emit(name)
        # A chip that has latched itself off needs the retries, whatever the board chose.
        if self.tripped or not (reaction == "off" or name in self.settings.latching_faults):
            return
        history.trips = 1 if now_s - history.retried_at_s > _PROVEN_S else history.trips + 1
        if history.trips > self._policy.retries:
            self._log(logging.ERROR, f"{name}: off until `wledctl faults --clear`", name)
            self.tell(Happening.GAVE_UP)
            return
        wait_s = min(self._policy.retry_ms / 1000 * 2 ** (history.trips - 1), _LONGEST_WAIT_S)
        self._log(logging.ERROR, f"{name}: switched off; trying again in {wait_s:g} s", name)
        history.due_s = now_s + wait_s
        self.tell(Happening.TRIPPED)

    def _log_once(self, message: str, level: int) -> None:
        """Say each thing once for as long as the bus is in trouble."""
        if message not in self._logged_errors and len(self._logged_errors) < 16:
            self._logged_errors.add(message)
            log.log(level, "%s %s", self._title, message, extra=self._extra("bus-error"))

    def _log(self, level: int, message: str, fault: str) -> None:
        log.log(level, "%s: %s", self._title, message, extra=self._extra(fault))

    def _extra(self, fault: str) -> dict[str, str]:
        return self._fields | {"WLEDD_FAULT": fault}
