"""One brightness that a person sees. Every request comes through here."""

import asyncio
import math
from collections.abc import Callable, Hashable

from wledd.chips.settings import ChipSettings
from wledd.core import readings
from wledd.core.caps import Cap as Cap
from wledd.core.caps import Caps
from wledd.core.decision import Wish, decide
from wledd.core.derating import Derating
from wledd.core.life import State
from wledd.core.memory import Memory
from wledd.core.motion import Motion
from wledd.core.refusals import InvalidRequest, Unsupported
from wledd.core.scale import Refresh, Scale, Timing
from wledd.core.settings import MAX_FADE_MS, BacklightSettings
from wledd.core.supervisor import Supervisor, Wiring
from wledd.events import Event, next_tick_s
from wledd.policy.fade import FRAME_S, Fade

AUTO = "auto"
"""The cause of the requests that are not a user's."""

DARK_REASONS = ("shutdown", "sleep", "power", "lid", "presence", "display")
"""Any one keeps a backlight dark. The first that holds is the one reported."""

# Telling every front end of a fade's progress costs more than the fade.
_FRAMES_PER_ANNOUNCEMENT = 12
_DIM = "dim"


class Backlight:
    def __init__(
        self, name: str, settings: BacklightSettings, wiring: Wiring, memory: Memory | None = None
    ) -> None:
        self.name, self.settings = name, settings
        self.memory = memory or Memory()
        self.scale = Scale(settings)
        self.brightness = settings.first_brightness
        self.auto = settings.ambient is not None and settings.ambient.auto
        self.learned: tuple[tuple[float, float], ...] = ()
        self.lux: float | None = None
        self.caps = Caps(self.scale)
        self.failed_sensors: set[str] = set()
        self._awaited_caps: set[Hashable] = set()

        self.changed: Event[()] = Event()
        """Anything that a front end shows may have changed."""

        self.moved: Event[()] = Event()
        """A frame of a fade that `changed` does not tell of."""

        self.requested: Event[int, str] = Event()
        self.chosen: Event[()] = Event()
        """A user changed something that outlives a restart."""

        self.fault_changed: Event[str, str, bool] = Event()

        self._loop = asyncio.get_running_loop()
        self._motion = Motion(self.scale, self.brightness)
        self._guard = Fade(settings.max_brightness, settings.max_brightness)
        """Under width dimming, the protective caps as they act on the amplitude."""

        self._last_cause = ""
        self._request_ends_s = 0.0
        self._running = False
        self._tick: asyncio.TimerHandle | None = None
        self._was_troubled = True
        self._derating = Derating(name, self.scale, self._set_derating, self.memory)
        self.supervisor = Supervisor(name, settings, wiring, self._on_chip_change, self.memory)
        for chip in self.supervisor.chips:
            chip.fault_changed.listen(self.fault_changed.emit)
            chip.wants_derating.listen(self._derate)

    def take_over(self, old: "Backlight") -> None:
        """Deprecated: pass `memory` instead."""
        self.memory.dark |= old.memory.dark & {"power"}
        self.supervisor.take_over(old.supervisor)
        self._derating.take_over(old._derating)

    def start(self) -> None:
        """Light up at once, at the level and under the caps that are set by now."""
        self._derating.resume()
        if self.memory.dim is not None:
            self.dim(round(self.memory.dim * self.settings.max_brightness))
        if self.asleep:
            self.supervisor.pause()
        self._running = True
        self._jump()
        self._render()
        self.supervisor.start()

    def close(self, switch_off: Callable[[ChipSettings], bool] = lambda chip: False) -> None:
        """Let go of the chips, leaving them at the end of any fade unless they are to go off."""
        # A successor reads only the registers, and would not see a ramp above its limit.
        moving = self._motion.ramping(self._loop.time()) or self.position > self._target()
        at_once = self._motion.at_once or moving
        self._jump()
        self._motion.at_once = at_once
        self._render()
        self._running = False
        self._derating.close()
        self.supervisor.close(switch_off)

    # Requests.

    def set_brightness(self, value: int, cause: str, fade_ms: int | None = None) -> None:
        self._checked(value)
        fade_ms = self.settings.fade_ms if fade_ms is None else checked_fade(fade_ms)
        previous, self.brightness, self._last_cause = self.brightness, value, cause
        self._request_ends_s = self._loop.time() + fade_ms / 1000
        if cause != AUTO:
            self.dim(None, fade_ms)
        self._move(fade_ms)
        if value != previous:
            self.requested.emit(value, cause)
            if cause != AUTO:
                self.chosen.emit()

    def step(self, steps: int, cause: str, fade_ms: int | None = None) -> int:
        return self._step(steps, None, cause, fade_ms)

    def adjust(self, change: int, cause: str) -> int:
        """One step of any size."""
        return self._step((change > 0) - (change < 0), abs(change), cause, None)

    def _step(self, steps: int, size: int | None, cause: str, fade_ms: int | None) -> int:
        # Stepping never ends in the dark, even where 0 means off.
        low = max(self.settings.min_brightness, int(self.settings.zero == "off"))
        high = self.caps.top_step
        # During one of auto's slow fades, the user is judging what is on the screen.
        fading = self._last_cause == AUTO and self._loop.time() < self._request_ends_s
        shown = fading and not any(cap.held for cap in self.caps.values())
        seen = round(self.position) if shown else self.brightness
        origin = min(max(seen, low), high)
        if steps and low <= high:
            if size is None:
                value = self.scale.key_step(origin, steps, low, high)
            else:
                value = self.scale.step(origin, steps, size, low, high)
            if value != origin or (steps > 0 and self.brightness < origin):
                self.set_brightness(value, cause, fade_ms)
        self.dim(None, self.settings.fade_ms)
        return self.brightness

    def dim(self, level: int | None, fade_ms: int | None = None) -> None:
        """Stay at or below a level until None, a user's next request, or a resume."""
        if level is None:
            self.set_cap(_DIM, None, self.settings.fade_ms if fade_ms is None else fade_ms)
        else:
            cap = Cap(self._checked(level), _DIM, held=True)
            self.set_cap(_DIM, cap, None if fade_ms is None else checked_fade(fade_ms))
        self.memory.dim = None if level is None else level / self.settings.max_brightness

    def set_dark(self, reason: str, dark: bool) -> None:
        """Give or withdraw one of the DARK_REASONS."""
        if dark == (reason in self.memory.dark):
            return
        if reason == "sleep" and dark:
            self.supervisor.pause()
        elif reason == "sleep":
            self.dim(None)
            self.supervisor.resume()
        self.memory.dark ^= {reason}
        if self.lit:
            self.supervisor.stop_backing_off()
        self._move(None)

    def set_power(self, on: bool) -> None:
        self.set_dark("power", not on)

    def set_asleep(self, asleep: bool) -> None:
        self.set_dark("sleep", asleep)

    def set_auto(self, on: bool) -> None:
        if on and not self.settings.ambient:
            raise Unsupported("the board file names no light sensor")
        self.auto = on
        self._choose()

    def set_learned(self, points: tuple[tuple[float, float], ...]) -> None:
        self.learned = points
        self._choose()

    def set_balance(self, balance: float) -> None:
        if not -1 <= balance <= 1:
            raise InvalidRequest(f"balance {balance}: allowed: -1 (left only) to 1 (right only)")
        if balance and not self.scale.can_balance:
            raise Unsupported("balance needs a chip for each eye, or host strobing of both eyes")
        self.scale.balance = balance
        self._choose()

    def set_strobe(self, rate_hz: float, pulse_us: int) -> None:
        if not self.settings.strobe:
            raise Unsupported("the board file has no strobe table")
        if self.scale.by_width:
            raise Unsupported("this board dims by width, so the pulses are the panel driver's")
        if refusal := self.settings.strobe_refusal(rate_hz, pulse_us):
            raise InvalidRequest(f"{pulse_us} µs at {rate_hz:g} Hz: {refusal.message}")
        self.scale.timing = Timing(rate_hz, pulse_us)
        self._choose()

    def set_refresh(self, refresh: Refresh) -> None:
        if refresh != self.scale.refresh:
            self.scale.refresh = refresh
            self._move(None)

    def set_cap(self, holder: Hashable, cap: Cap | None, fade_ms: int | None = None) -> None:
        if cap == (old := self.caps.get(holder)):
            return
        if cap is None:
            del self.caps[holder]
        else:
            self.caps[holder] = cap
        now_s, target = self._loop.time(), self._target()
        fade_ms = self.settings.limit_fade_ms if fade_ms is None else fade_ms
        if holder in self._awaited_caps:
            # Nothing has been shown yet, so there is nothing to fade from.
            fade_ms = 0
            if self.position > target:
                self._motion.jump(target)
        if self.scale.by_width and self.caps.guard != self._guard.target:
            self._guard = self._guard.towards(self.caps.guard, now_s, fade_ms / 1000)
        level = self.caps.level(cap) if cap and self.caps.bounds_level(cap) else None
        self._motion.set_ceiling(holder, level, now_s, fade_ms / 1000, bool(cap and cap.protective))
        if target == self._motion.target:
            self._move(None)
        elif self.position < target and not (old and old.held):
            # A cap is no reason to brighten sooner than was asked.
            self._move(max(fade_ms, round((self._request_ends_s - now_s) * 1000)))
        else:
            self._move(fade_ms)

    def await_cap(self, holder: Hashable, awaited: bool) -> None:
        """While a cap is awaited the chips are not lit, so a hot device does not start bright."""
        if awaited:
            self._awaited_caps.add(holder)
        elif holder in self._awaited_caps:
            self._awaited_caps.remove(holder)
            self._render()

    def set_lux(self, lux: float) -> None:
        if lux != self.lux:
            self.lux = lux
            self.changed.emit()

    def set_sensor_failed(self, sensor: str, failed: bool) -> None:
        if failed != (sensor in self.failed_sensors):
            self.failed_sensors ^= {sensor}
            self.changed.emit()

    async def flash(self, current_ma: float, duration_ms: int) -> None:
        obstacle = None
        if not (self.lit and self.peak_ma):
            obstacle = "the backlight is off"
        elif self.faults or any(cap.protective for cap in self.caps.values()):
            obstacle = "there is a fault, or a cap for heat"
        await self.supervisor.flash(current_ma, duration_ms, obstacle)

    def clear_faults(self) -> None:
        for chip in self.supervisor.chips:
            chip.clear_faults()
        self._derating.lift()
        self._on_chip_change()

    # State.

    @property
    def lit(self) -> bool:
        return not self.memory.dark

    @property
    def dark_reason(self) -> str:
        return min(self.memory.dark, key=DARK_REASONS.index, default="")

    @property
    def power(self) -> bool:
        return "power" not in self.memory.dark

    @power.setter
    def power(self, on: bool) -> None:
        self.set_power(on)

    @property
    def asleep(self) -> bool:
        return "sleep" in self.memory.dark

    @asleep.setter
    def asleep(self, asleep: bool) -> None:
        self.set_asleep(asleep)

    @property
    def follows_panel(self) -> bool:
        """Whether the timing is a fact about the panel, which wledd cannot change."""
        return self.settings.strobe is not None and self.settings.strobe.source == "panel"

    @property
    def panel_duty(self) -> float:
        """The duty that the panel is said to run; 0 if it does not make the pulses."""
        return self.scale.claim.duty if self.scale.claim and self.follows_panel else 0

    @property
    def limit(self) -> tuple[int, str]:
        """The highest brightness that can be had now, and why, or "" if nothing is in the way."""
        return self.caps.limit

    @property
    def in_force(self) -> bool:
        """False if a chip that is out of reach may be over the limit, or lit in the dark."""
        level = self.caps.guard if self.scale.by_width else self.limit[0]
        return readings.all_within(self.scale, self.supervisor.chips, level if self.lit else None)

    @property
    def position(self) -> float:
        """How far the fade has come."""
        return self._motion.position(self._loop.time()) if self._running else self._target()

    @property
    def actual_brightness(self) -> int:
        reading = readings.brightest(self.scale, self.supervisor.chips)
        ramping = reading.peak_ma and self._motion.ramping(self._loop.time())
        return round(self.position if ramping else reading.brightness)

    @property
    def current_ma(self) -> float:
        """The average current in the brightest string."""
        return readings.brightest(self.scale, self.supervisor.chips).average_ma

    @property
    def peak_ma(self) -> float:
        return readings.brightest(self.scale, self.supervisor.chips).peak_ma

    @property
    def faults(self) -> list[str]:
        return sorted({name for chip in self.supervisor.chips for name in chip.faults.active})

    @property
    def health(self) -> str:
        health = self.supervisor.health
        impaired = self.failed_sensors or self._derating.cap is not None
        return "degraded" if health == "ok" and impaired else health

    # From request to chip.

    def _checked(self, brightness: int) -> int:
        if not 0 <= brightness <= (top := self.settings.max_brightness):
            raise InvalidRequest(f"brightness {brightness}: allowed: 0 to {top}")
        return brightness

    def _target(self) -> int:
        return self.caps.target(self.brightness)

    def _choose(self) -> None:
        self._move(None)
        self.chosen.emit()

    def _jump(self) -> None:
        self._motion.jump(self._target())
        self._guard = Fade(self._guard.target, self._guard.target)

    def _move(self, fade_ms: int | None) -> None:
        """Head for the target over this time; with None, carry on as before."""
        if fade_ms is not None and self.lit:
            self._motion.go(self._target(), self._loop.time(), fade_ms / 1000)
        elif not self.lit:
            self._request_ends_s = 0.0
            self._jump()
        self._render()

    def _render(self, announce: bool = True) -> None:
        if not self._running:
            return
        now_s, scale, chips = self._loop.time(), self.scale, self.supervisor.chips
        end_s = max(self._motion.end_s, self._guard.end_s)
        if not (self.lit and self._awaited_caps):
            guard = self._guard.at(now_s) if scale.by_width else math.floor(scale.peak_limit())
            level, at_once = self._motion.to_send(now_s), self._motion.at_once
            wish = Wish(level, self.dark_reason, guard, self.caps.guard, at_once)
            self.supervisor.send(decide(scale, wish, chips), fading=now_s < end_s)
        if self._tick:
            self._tick.cancel()
            self._tick = None
        if now_s < end_s:
            when_s = min(next_tick_s(now_s, FRAME_S), end_s + 1e-6)
            due = round(when_s / FRAME_S) % _FRAMES_PER_ANNOUNCEMENT == 0
            self._tick = self._loop.call_at(when_s, self._render, due)
        (self.changed if announce or now_s >= end_s else self.moved).emit()

    def _on_chip_change(self) -> None:
        chips = self.supervisor.chips
        self._motion.ramps = all(chip.runner.driver.ramping for chip in chips)
        troubled = any(chip.state is not State.READY for chip in chips)
        was_troubled, self._was_troubled = self._was_troubled, troubled
        if troubled or was_troubled:
            self._render()
        else:
            self.changed.emit()

    def _derate(self, fault: str) -> None:
        by_width = self.scale.by_width
        self._derating.saw(fault, self._guard.at(self._loop.time()) if by_width else self.position)

    def _set_derating(self, level: int | None, fault: str) -> None:
        self.set_cap(self._derating, None if level is None else Cap(level, fault, protective=True))


def checked_fade(fade_ms: int) -> int:
    if not 0 <= fade_ms <= MAX_FADE_MS:
        raise InvalidRequest(f"a fade of {fade_ms} ms: allowed: 0 to {MAX_FADE_MS}")
    return fade_ms
