"""One brightness that a person sees. Every request, cap and reason to be dark enters here."""

import asyncio
import logging
from collections.abc import Callable, Hashable

from wledd.base.events import Event
from wledd.chips.settings import ChipSettings
from wledd.core.caps import Cap as Cap
from wledd.core.caps import Caps
from wledd.core.deprecated import OldBacklight
from wledd.core.derating import Derating
from wledd.core.memory import Memory
from wledd.core.reasons import DARK_REASONS as DARK_REASONS
from wledd.core.reasons import REASONS
from wledd.core.refusals import InvalidRequest, Unsupported
from wledd.core.renderer import Renderer
from wledd.core.request import AUTO as AUTO
from wledd.core.request import Request
from wledd.core.scale import Refresh, Scale, Timing
from wledd.core.status import Status, StatusFeed, status_of
from wledd.core.supervisor import Wiring
from wledd.settings.backlight import MAX_FADE_MS, BacklightSettings

log = logging.getLogger(__name__)

_DIM = "dim"
_DIMMED_SHARE = 0.3
# A 50 Hz mode may measure a little less.
_SLOWEST_STROBE_HZ = 49.5


class Backlight(OldBacklight):
    def __init__(
        self, name: str, settings: BacklightSettings, wiring: Wiring, memory: Memory | None = None
    ) -> None:
        self.name, self.settings = name, settings
        self.memory = memory or Memory()
        self.scale = Scale(settings)
        self.caps = Caps(self.scale)
        self.brightness = settings.first_brightness
        self.auto = settings.ambient is not None and settings.ambient.auto
        self.learned: tuple[tuple[float, float], ...] = ()
        self.lux: float | None = None
        self.failed_sensors: set[str] = set()
        self.kept_awake: set[Hashable] = set()
        self.dark_until: dict[str, float] = {}
        self.unsafe = list(settings.unsafe_findings())
        self.renderer = Renderer(name, self.scale, self.caps, self.memory, wiring, self._target)
        self.supervisor = self.renderer.supervisor

        self.changed = self.renderer.changed
        """The status may have changed."""

        self.feed = StatusFeed(self)
        self.moved = self.renderer.moved
        """A frame of a fade that `changed` does not tell of."""

        self.asked: Event[Request] = Event()
        """Every request for a brightness, even for the one that is set."""

        self.requested: Event[int, str] = Event()
        self.chosen: Event[()] = Event()
        """A user changed something that outlives a restart."""

        self.woken: Event[()] = Event()
        self.fault_changed: Event[str, str, bool] = Event()

        self._loop = asyncio.get_running_loop()
        self._last_cause = ""
        self._request_ends_s = 0.0
        self._derating = Derating(name, self.scale, self._set_derating, self.memory)
        for chip in self.supervisor.chips:
            chip.fault_changed.listen(self.fault_changed.emit)
            chip.wants_derating.listen(self._derate)

    def start(self) -> None:
        """Light up at once, at the level and under the caps that are set by now."""
        self._derating.resume()
        if self.memory.dim is not None:
            self.dim(round(self.memory.dim * self.settings.max_brightness))
        if self.asleep:
            self.supervisor.pause()
        self.renderer.start()

    def close(self, switch_off: Callable[[ChipSettings], bool] = lambda chip: False) -> None:
        """Let go of the chips, leaving them at the end of any fade unless they are to go off."""
        self._derating.close()
        self.renderer.close(switch_off)

    @property
    def status(self) -> Status:
        return status_of(self)

    @property
    def position(self) -> float:
        """How far the fade has come."""
        return self.renderer.position

    # Requests.

    def set_brightness(
        self, value: int, cause: str, fade_ms: int | None = None, stepped: bool = False
    ) -> None:
        self._checked(value)
        fade_ms = self.settings.fade_ms if fade_ms is None else checked_fade(fade_ms)
        previous, self.brightness, self._last_cause = self.brightness, value, cause
        self._request_ends_s = self._loop.time() + self.lit * fade_ms / 1000
        if cause != AUTO:
            self.dim(None, fade_ms)
        self.renderer.move(cause, fade_ms)
        self.asked.emit(Request(value, previous, cause, fade_ms, stepped))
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
        low = max(self.settings.min_brightness, self.settings.lowest_lit)
        high = self.caps.top_step
        # During one of auto's slow fades, the user is judging what is on the screen.
        fading = self._last_cause == AUTO and self._request_left_ms() > 0
        shown = fading and not any(cap.held for cap in self.caps.values())
        origin = min(max(round(self.position) if shown else self.brightness, low), high)
        if steps and low <= high:
            if size is None:
                value = self.scale.key_step(origin, steps, low, high)
            else:
                value = self.scale.step(origin, steps, size, low, high)
            if value != origin or (steps > 0 and self.brightness < origin):
                self.set_brightness(value, cause, fade_ms, stepped=True)
        self.dim(None, self.settings.fade_ms)
        self.wake(())
        return self.brightness

    def set_auto(self, on: bool) -> None:
        if on and not self.settings.ambient:
            raise Unsupported("the board file names no light sensor")
        self.auto = on
        self._choose(AUTO)

    def set_learned(self, points: tuple[tuple[float, float], ...]) -> None:
        self.learned = points
        self._choose(AUTO)

    def set_balance(self, balance: float) -> None:
        if not -1 <= balance <= 1:
            raise InvalidRequest(f"balance {balance}: allowed: -1 (left only) to 1 (right only)")
        if balance and not self.scale.can_balance:
            raise Unsupported("balance needs a chip for each eye, or host strobing of both eyes")
        self.scale.balance = balance
        self._choose("balance")

    def set_strobe(self, rate_hz: float, pulse_us: int) -> None:
        if not self.settings.strobe:
            raise Unsupported("the board file has no strobe table")
        if self.scale.by_width:
            raise Unsupported("this board dims by width, so the pulses are the panel driver's")
        if refusal := self.settings.strobe_refusal(rate_hz, pulse_us):
            raise InvalidRequest(f"{pulse_us} µs at {rate_hz:g} Hz: {refusal.message}")
        self.scale.timing = Timing(rate_hz, pulse_us)
        self._choose("strobe")

    async def flash(self, current_ma: float, duration_ms: int) -> None:
        obstacle, status = None, self.status
        if status.dark_reason or not status.peak_milliamps:
            obstacle = "the backlight is off"
        elif status.faults or any(cap.protective for cap in self.caps.values()):
            obstacle = "there is a fault, or a cap for heat"
        await self.supervisor.flash(current_ma, duration_ms, obstacle)

    def clear_faults(self) -> None:
        for chip in self.supervisor.chips:
            chip.clear_faults()
        self._derating.lift()
        self.renderer.on_chip_change()

    # Caps.

    def set_cap(self, holder: Hashable, cap: Cap | None, fade_ms: int | None = None) -> None:
        if cap == (old := self.caps.get(holder)):
            return
        if cap is None:
            del self.caps[holder]
        else:
            self.caps[holder] = cap
        fade_ms = self.settings.limit_fade_ms if fade_ms is None else fade_ms
        # A cap is no reason to brighten sooner than was asked.
        rise_ms = 0 if old and old.held else self._request_left_ms()
        self.renderer.follow_cap(holder, old, fade_ms, rise_ms)

    def await_cap(self, holder: Hashable, awaited: bool) -> None:
        """While a cap is awaited the chips are not lit, so a hot device does not start bright."""
        if awaited:
            self.renderer.awaited.add(holder)
        elif holder in self.renderer.awaited:
            self.renderer.awaited.remove(holder)
            self.renderer.draw()

    def dim(self, level: int | None, fade_ms: int | None = None) -> None:
        """Stay at or below a level until None, a user's next request, or a resume."""
        if level is None:
            self.set_cap(_DIM, None, self.settings.fade_ms if fade_ms is None else fade_ms)
        else:
            cap = Cap(self._checked(level), _DIM, held=True)
            self.set_cap(_DIM, cap, None if fade_ms is None else checked_fade(fade_ms))
        self.memory.dim = None if level is None else level / self.settings.max_brightness

    def dimmed_level(self, share: float = _DIMMED_SHARE, holder: Hashable = _DIM) -> int:
        """This share of what would be shown without the holder's own cap, and never above that."""
        shown: float = min(self.caps.target(self.brightness, holder), self.scale.peak_limit())
        if holder not in self.caps and self._request_left_ms() > self.settings.limit_fade_ms:
            shown = min(shown, self.position)
        curve = self.scale.curve
        level = max(curve.cap_at(share * curve.percent_at(shown)), share > 0)
        return min(level, self.caps[holder].brightness) if holder in self.caps else int(level)

    # Reasons to be dark.

    def set_dark(self, reason: str, dark: bool, until: float = 0.0) -> None:
        """Give or withdraw one of the REASONS. `until` is for the status, in seconds since 1970."""
        memory, self.dark_until[reason] = self.memory, until
        if dark == (reason in memory.dark) and (dark or reason not in memory.overridden):
            return
        if reason == "sleep" and dark:
            self.supervisor.pause()
        elif reason == "sleep":
            self.dim(None)
            self.supervisor.resume()
        if dark:
            memory.dark.add(reason)
        else:
            memory.dark.discard(reason)
            memory.overridden.discard(reason)
        self._light_or_darken(reason)

    def wake(self, reasons: tuple[str, ...] = DARK_REASONS) -> None:
        """Someone is there. Of these reasons, override each that may be a stuck sensor's."""
        standing = self.memory.dark - self.memory.overridden
        if stuck := {reason for reason in standing & set(reasons) if REASONS[reason].by_sensor}:
            self.memory.overridden |= stuck
            self._light_or_darken("wake")
        self.woken.emit()

    def keep_awake(self, holder: Hashable, on: bool) -> None:
        (self.kept_awake.add if on else self.kept_awake.discard)(holder)
        self.changed.emit()

    def set_power(self, on: bool) -> None:
        self.set_dark("power", not on)

    def set_asleep(self, asleep: bool) -> None:
        self.set_dark("sleep", asleep)

    @property
    def lit(self) -> bool:
        return not self.memory.dark_reason

    power = property(lambda self: "power" not in self.memory.dark, set_power)
    asleep = property(lambda self: "sleep" in self.memory.dark, set_asleep)

    def _light_or_darken(self, cause: str) -> None:
        self.memory.noted.emit()
        if self.lit:
            self.supervisor.stop_backing_off()
        else:
            self._request_ends_s = 0.0
        self.renderer.move(cause)

    # What the watchers see.

    def set_refresh(self, refresh: Refresh) -> None:
        if refresh == self.scale.refresh:
            return
        self.scale.refresh = refresh
        if self.settings.follows_panel and refresh.rate_hz:
            if flickers := refresh.rate_hz < _SLOWEST_STROBE_HZ:
                told = "%s: staying dark: the panel would strobe at %g Hz; choose 50 Hz or more"
                log.warning(told, self.name, refresh.rate_hz)
            self.set_dark("refresh-rate", flickers)
        self.renderer.move("refresh-rate")

    def set_lux(self, lux: float) -> None:
        if lux != self.lux:
            self.lux = lux
            self.changed.emit()

    def set_sensor_failed(self, sensor: str, failed: bool) -> None:
        if failed != (sensor in self.failed_sensors):
            self.failed_sensors ^= {sensor}
            self.changed.emit()

    def _checked(self, brightness: int) -> int:
        if not 0 <= brightness <= (top := self.settings.max_brightness):
            raise InvalidRequest(f"brightness {brightness}: allowed: 0 to {top}")
        return brightness

    def _target(self) -> int:
        return self.caps.target(self.brightness)

    def _request_left_ms(self) -> int:
        return round((self._request_ends_s - self._loop.time()) * 1000)

    def _choose(self, cause: str) -> None:
        self.renderer.move(cause)
        self.chosen.emit()

    def _derate(self, fault: str) -> None:
        guard = self.renderer.guard.at(self._loop.time())
        self._derating.saw(fault, guard if self.scale.by_width else self.position)

    def _set_derating(self, level: int | None, fault: str) -> None:
        self.set_cap(self._derating, None if level is None else Cap(level, fault, protective=True))


def checked_fade(fade_ms: int) -> int:
    if not 0 <= fade_ms <= MAX_FADE_MS:
        raise InvalidRequest(f"a fade of {fade_ms} ms: allowed: 0 to {MAX_FADE_MS}")
    return fade_ms
