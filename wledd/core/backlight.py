"""One brightness that a person sees. Every request, cap and reason to be dark enters here."""

import asyncio
import logging
from collections.abc import Callable, Hashable

from wledd.base.events import Event
from wledd.chips.settings import ChipSettings
from wledd.core._causes import Cause, is_users
from wledd.core._levels import cap_of, level_of, share_of
from wledd.core._steps import PassingCap, Steps, stepped_level
from wledd.core.caps import Cap as Cap
from wledd.core.caps import Caps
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
from wledd.deprecated._members import OldBacklight
from wledd.settings.backlight import MAX_FADE_MS, BacklightSettings

log = logging.getLogger(__name__)

_DIM = "dim"
_DIMMED_SHARE = 0.3


class Backlight(OldBacklight):
    """What front ends and watchers talk to. It holds what is wanted; its renderer shows that.

    Its methods run on the event loop and never block. One that refuses raises a `Refusal`, and
    changes nothing. Its settings never change: a reload builds a new backlight around `memory`.
    """

    def __init__(
        self, name: str, settings: BacklightSettings, wiring: Wiring, memory: Memory | None = None
    ) -> None:
        self.name = name
        self.settings = settings
        self.memory = memory or Memory()
        self.scale = Scale(settings)
        self.caps = Caps(self.scale)
        self.brightness = settings.first_brightness
        """The level that was last asked for. Caps and reasons to be dark leave it alone."""

        self.auto = settings.ambient is not None and settings.ambient.auto
        self.learned: tuple[tuple[float, float], ...] = ()
        """The levels that the user chose under auto-brightness, as (lux, percent)."""

        self.lux: float | None = None
        self.failed_sensors: set[str] = set()
        self.kept_awake = self.memory.kept_awake
        self.dark_until: dict[str, float] = {}
        """For the status: when each reason to be dark ends, or 0 if that is not known."""

        self.panel_is_blanked = False
        """Whether a panel in the kernel has switched off the placeholder that this mirrors."""

        self.unsafe = list(settings.unsafe_findings())
        self.renderer = Renderer(name, self.scale, self.caps, self.memory, wiring, self._target)
        self.supervisor = self.renderer.supervisor

        self.changed = self.renderer.changed
        """Fires whenever the status may have changed."""

        self.moved = self.renderer.moved
        """Fires for each frame of a fade that `changed` does not tell of."""

        self.feed = StatusFeed(self)
        """Fires with the status, soon after it changes, and at a bounded rate."""

        self.asked: Event[Request] = Event()
        """Fires with every request for a brightness, even for the one that is already set."""

        self.requested: Event[int, str] = Event()
        """Fires when a request has changed `brightness`, with the new level and the cause."""

        self.chosen: Event[()] = Event()
        """Fires when a user has changed something that is saved."""

        self.woken: Event[()] = Event()
        """Fires at each sign that someone is there: input, a step, or `Wake`."""

        self.panel_switched: Event[()] = Event()
        """Fires when `panel_is_blanked` has changed."""

        self.fault_changed: Event[str, str, bool] = Event()
        """Fires when a fault comes or goes: the chip's label, the fault, and True if it came."""

        self._switched_on: Event[int] = Event()
        """Fires, with the fade, when a user switches it on, even if it is on already."""

        self._passing_cap_stepped: Event[Steps] = Event()
        """Fires when steps have gone to `_passing_cap`, and made no request."""

        self._passing_cap: PassingCap | None = None
        """The schedule's watcher sets this for as long as its cap is one that will lift."""

        self._go_idle: Callable[[int], None] = _refuse_to_go_idle
        """Darkens it over a fade, until input. The idle table's watcher supplies it."""

        self._lux_is_current = False
        self._loop = asyncio.get_running_loop()
        self._power_cause = ""
        self._last_request_was_auto = False
        self._request_ends_s = 0.0
        self._derating = Derating(name, self.scale, self._set_derating, self.memory)
        for chip in self.supervisor.chips:
            chip.fault_changed.listen(self.fault_changed.emit)
            chip.wants_derating.listen(self._derate)

    def start(self) -> None:
        """Light up at once, at the level and under the caps that are set or remembered by now."""
        self._derating.resume()
        if self.memory.dim is not None:
            self._cap_at_share(_DIM, self.memory.dim, _DIM, 0)
        for holder, (share, reason) in self.memory.holds.items():
            self._cap_at_share(holder, share, reason, 0)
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

    @property
    def blanked(self) -> bool:
        """Whether a dark level was asked for, of this backlight or of one that is tied to it."""
        carried = self.memory.lit_before is not None and self.brightness == 0
        return carried or self.settings.is_dark(self.brightness)

    # Requests.

    def set_brightness(
        self, value: int, cause: Cause, fade_ms: int | None = None, stepped: bool = False
    ) -> None:
        """Fade to a level. With no `fade_ms`, take the board file's."""
        self._request(value, self.settings.is_dark(value), cause, fade_ms, stepped)

    def set_share(
        self, share: float, cause: Cause, fade_ms: int | None = None, stepped: bool = False
    ) -> None:
        """Fade to a level of another scale, given as its share. 0 blanks this backlight too."""
        self._request(level_of(self.settings, share), share == 0, cause, fade_ms, stepped)

    def take_runtime_width(self, value: int) -> None:
        """A runtime has given the panel's pulses this level's width. Only the mirror calls this.

        It is the one change of light that the flash limit cannot hold back, since it has happened.
        """
        blanks = value == 0 or self.settings.is_dark(value)
        self._request(value, blanks, Cause.MIRROR, 0, False, is_shown=True)

    def _request(
        self,
        value: int,
        blanks: bool,
        cause: Cause,
        fade_ms: int | None,
        stepped: bool,
        is_shown: bool = False,
    ) -> None:
        """Take any request. `blanks` if it is for darkness; `is_shown` if a runtime has set it."""
        self._checked(value)
        named_fade_ms = fade_ms or 0
        fade_ms = self._fade_or_default(fade_ms)
        if is_shown:
            self.renderer.leave_to_runtime(value)
        elif cause not in (Cause.MIRROR, Cause.AUTO):
            # Those two can come with each write of a runtime's, as from the other eye's mirror.
            self.renderer.take_from_runtime()
        previous = self.brightness
        if not blanks:
            self.memory.lit_before = None
        elif not self.blanked:
            self.memory.lit_before = share_of(self.settings, previous)
        self.brightness = value
        self._last_request_was_auto = cause == Cause.AUTO
        self._request_ends_s = self._loop.time() + (fade_ms / 1000 if self.lit else 0)
        if cause != Cause.AUTO:
            self.renderer._dark_fades.note_request(named_fade_ms)
        if is_users(cause):
            self.dim(None, fade_ms)
        self.renderer.move(cause, fade_ms)
        self.asked.emit(Request(value, previous, cause, fade_ms, stepped))
        if value != previous:
            self.requested.emit(value, cause)
            if is_users(cause):
                self.chosen.emit()

    def step(self, steps: int, cause: Cause, fade_ms: int | None = None) -> int:
        """Go so many key steps up, or down if negative. Return the level reached."""
        return self._step(Steps(steps, self._fade_or_default(fade_ms)), cause)

    def adjust(self, change: int, cause: Cause) -> int:
        """Take one step of any size. Return the level reached."""
        direction = (change > 0) - (change < 0)
        return self._step(Steps(direction, self.settings.fade_ms, abs(change)), cause)

    def _step(self, steps: Steps, cause: Cause) -> int:
        """Move the passing cap if that is in the way, and otherwise make a request."""
        reached = self._step_passing_cap(steps)
        if reached is None:
            origin, value = stepped_level(self.scale, self._step_start, steps, self.caps.top_step)
            if value != origin or (steps.number > 0 and self.brightness < origin):
                self.set_brightness(value, cause, steps.fade_ms, stepped=True)
        elif reached > self.brightness:
            self.set_brightness(reached, cause, steps.fade_ms, stepped=True)
        else:
            self._passing_cap_stepped.emit(steps)
        self.dim(None, self.settings.fade_ms)
        self.wake(())
        return self.brightness if reached is None else reached

    def _step_passing_cap(self, steps: Steps) -> int | None:
        """If `_passing_cap` holds the light below `Brightness`, move it, and return its level."""
        cap = self._passing_cap
        if not cap or cap.resting_level >= self.brightness:
            return None
        start = min(self._step_start, cap.level)
        origin, value = stepped_level(self.scale, start, steps, self.caps._top_passing_step)
        if value != origin:
            self.renderer._dark_fades.fade_in(0)
            cap.move_to(value, steps.fade_ms)
        return value

    @property
    def _step_start(self) -> int:
        """The level that steps count from, before the floor and the caps."""
        # During one of auto's slow fades, the user is judging what is on the screen.
        fading = self._last_request_was_auto and self._request_left_ms() > 0
        from_shown = fading and not any(cap.held for cap in self.caps.values())
        return round(self.position) if from_shown else self.brightness

    def set_auto(self, on: bool) -> None:
        """Switch auto-brightness on or off."""
        if on and not self.settings.ambient:
            raise Unsupported("the board file names no light sensor")
        self.auto = on
        self._choose("auto")

    def set_learned(self, points: tuple[tuple[float, float], ...]) -> None:
        """Replace what auto-brightness has learned."""
        self.learned = points
        self._choose("auto")

    def set_balance(self, balance: float) -> None:
        """Dim one eye: from -1, left only, to 1, right only."""
        if not -1 <= balance <= 1:
            raise InvalidRequest(f"balance {balance}: allowed: -1 (left only) to 1 (right only)")
        if balance and not self.scale.can_balance:
            raise Unsupported("balance needs a chip for each eye, or host strobing of both eyes")
        self.scale.balance = balance
        self._choose("balance")

    def set_strobe(self, rate_hz: float, pulse_us: int) -> None:
        """Set the timing of the host's pulses, or say what the panel's are."""
        claim = Timing(rate_hz, pulse_us)
        self.scale.dimming.check_claim(claim)
        self.scale.timing = claim
        self._choose("strobe")

    async def flash(self, current_ma: float, duration_ms: int) -> None:
        """Fire the chips' own flash, as for a camera."""
        status = self.status
        limit = self.renderer.flash_limit
        obstacle = None
        if status.dark_reason or not status.peak_milliamps:
            obstacle = "the backlight is off"
        elif status.faults or any(cap.protective for cap in self.caps.values()):
            obstacle = "there is a fault, or a cap for heat"
        elif not limit.has_room:
            obstacle = "the light has just flashed as often as it may"
        await self.supervisor.flash(current_ma, duration_ms, obstacle, limit.note_blink)
        # One below the present level is a dip, and its rise comes at its end.
        limit.note_shown_late(duration_ms / 1000)

    def clear_faults(self) -> None:
        """Release what the chips have latched, end any derating, and try them again."""
        # Such a chip is cycled whether or not it is lit, and lights as it comes back.
        if any(chip.latches_faults_unseen and chip.comes_on_bright for chip in self.settings.chip):
            self.renderer.flash_limit.blink_when_allowed(self._clear_faults)
        else:
            self._clear_faults()

    def _clear_faults(self) -> None:
        for chip in self.supervisor.chips:
            chip.clear_faults()
        self._derating.lift()
        self.renderer.on_chip_change()

    # Caps.

    def set_cap(self, holder: Hashable, cap: Cap | None, fade_ms: int | None = None) -> None:
        """Set, replace or, with None, remove a holder's cap. A reload does not carry it over."""
        old = self.caps.get(holder)
        if cap == old:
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
        """Say whether a watcher has yet to look. Until all have, the chips are not lit.

        So a hot device does not start bright. Each watcher sets its own time limit.
        """
        if awaited:
            self.renderer.awaited.add(holder)
        elif holder in self.renderer.awaited:
            self.renderer.awaited.remove(holder)
            self.renderer.draw()

    def hold(self, holder: Hashable, level: int, reason: str, fade_ms: int) -> None:
        """Stay at or below a level for a client, through reloads too, until `release`."""
        share = share_of(self.settings, self._checked(level))
        self.memory.holds[holder] = (share, reason)
        self._cap_at_share(holder, share, reason, fade_ms)

    def release(self, holder: Hashable) -> None:
        """End this holder's `hold` or `keep_awake`, if it has one here."""
        if self.memory.holds.pop(holder, None):
            # Whoever ends an idle dim is back, and waiting.
            self.set_cap(holder, None, self.settings.fade_ms)
        if holder in self.kept_awake:
            self.keep_awake(holder, False)

    def dim(self, level: int | None, fade_ms: int | None = None) -> None:
        """Stay at or below a level until None, a user's next request, or a resume."""
        if level is None:
            self.memory.dim = None
            self.set_cap(_DIM, None, self.settings.fade_ms if fade_ms is None else fade_ms)
        else:
            fade_ms = None if fade_ms is None else checked_fade(fade_ms)
            self.memory.dim = share_of(self.settings, self._checked(level))
            self._cap_at_share(_DIM, self.memory.dim, _DIM, fade_ms)

    def dimmed_level(self, share: float = _DIMMED_SHARE, holder: Hashable = _DIM) -> int:
        """This share of what would be shown without the holder's own cap, and never above that."""
        shown: float = min(self.caps.target(self.brightness, holder), self.scale.peak_limit())
        if holder not in self.caps and self._request_left_ms() > self.settings.limit_fade_ms:
            shown = min(shown, self.position)
        level = cap_of(self.settings, self.scale.curve, share * self.scale.percent_at(shown))
        if share > 0:
            # A dim of a blanked screen must not keep it dark once auto-brightness lights it.
            level = max(level, self.settings.lowest_lit, 1)
        return min(level, self.caps[holder].brightness) if holder in self.caps else level

    def _cap_at_share(
        self, holder: Hashable, share: float, reason: str, fade_ms: int | None
    ) -> None:
        self.set_cap(holder, Cap(level_of(self.settings, share), reason, held=True), fade_ms)

    # Reasons to be dark.

    def set_dark(self, reason: str, dark: bool, until: float = 0.0, fade_ms: int = 0) -> None:
        """Give or withdraw one of the REASONS. `until` is for the status, in seconds since 1970.

        With a fade, the light follows over that time, unless another reason darkens it sooner.
        """
        memory, renderer = self.memory, self.renderer
        self.dark_until[reason] = until
        same = dark == (reason in memory.dark) and (dark or reason not in memory.overridden)
        if same and not renderer._dark_fades.is_put_off(reason):
            return
        # First, since a watcher that hears of the change may have the next frame drawn.
        if dark:
            renderer._prepare_to_darken(reason, fade_ms)
        else:
            renderer._prepare_to_light(reason, fade_ms)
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

    def set_panel_blanked(self, blanked: bool) -> None:
        """Record whether the kernel's panel driver has switched the mirrored placeholder off.

        That darkens the light, unless there is a `display` table, whose watcher then decides.
        """
        changed, self.panel_is_blanked = blanked != self.panel_is_blanked, blanked
        if not self.settings.display:
            self.set_dark("display", blanked)
        if changed:
            self.panel_switched.emit()

    def wake(self, reasons: tuple[str, ...] = DARK_REASONS) -> None:
        """Someone is there. Of these reasons, override each that may be a stuck sensor's."""
        standing = self.memory.standing.intersection(reasons)
        if stuck := {reason for reason in standing if REASONS[reason].by_sensor}:
            self.memory.overridden |= stuck
            self._light_or_darken("wake")
        self.woken.emit()

    def keep_awake(self, holder: Hashable, on: bool) -> None:
        """While anyone holds this, neither idleness nor the schedule darkens the light."""
        if on:
            self.kept_awake.add(holder)
        else:
            self.kept_awake.discard(holder)
        self.changed.emit()

    def set_power(self, on: bool, cause: Cause | None = None, fade_ms: int | None = None) -> None:
        """The user's own switch. With a user's `cause`, switching on ends idleness too.

        With no `fade_ms` it is at once, unless a fade that was asked for in the dark has time left.
        """
        if fade_ms is None:
            fade_ms = self.renderer._dark_fades.unseen_fade_left_ms if on else 0
        checked_fade(fade_ms)
        self._power_cause = str(cause or "")
        if on and self.power:
            self.renderer._switch_on_again(fade_ms)
        else:
            self.set_dark("power", not on, fade_ms=fade_ms)
        if on and cause and is_users(cause):
            self._switched_on.emit(fade_ms)

    def set_asleep(self, asleep: bool) -> None:
        """The system is going to sleep, or has woken."""
        self.set_dark("sleep", asleep)

    @property
    def lit(self) -> bool:
        """Whether no reason has darkened it yet. A dark level or a fault still may."""
        return not self.renderer._dark_fades.dark_reason

    @property
    def _is_switched_off(self) -> bool:
        """Whether `Power` is off, and any fade that it began has ended."""
        return not (self.power or self.lit)

    power = property(lambda self: "power" not in self.memory.dark, set_power)
    asleep = property(lambda self: "sleep" in self.memory.dark, set_asleep)

    def _light_or_darken(self, reason: str) -> None:
        self.memory.noted.emit()
        if self.lit:
            self.supervisor.stop_backing_off()
        else:
            self._request_ends_s = 0.0
        self.renderer.move(reason)

    # What the watchers see.

    def set_refresh(self, refresh: Refresh) -> None:
        """Take the display's rates. A mode that the light must not be strobed in darkens it."""
        if refresh == self.scale.refresh:
            return
        timing = self.scale.timing
        self.scale.refresh = refresh
        if self.scale.timing != timing:
            self.renderer.flash_limit.note_new_mode()
        if refresh.rate_hz:
            if remedy := self.scale.dimming.remedy_for_mode(refresh.rate_hz):
                told = "%s: staying dark: the panel would strobe at %g Hz; %s"
                log.warning(told, self.name, refresh.rate_hz, remedy)
            elif caution := self.scale.dimming.caution_for_mode(refresh.rate_hz):
                log.warning("%s: at %g Hz %s", self.name, refresh.rate_hz, caution)
            self.set_dark("refresh-rate", bool(remedy))
        self.renderer.move("refresh-rate")

    def set_lux(self, lux: float) -> None:
        """For the status: the light sensor's last reading."""
        if lux != self.lux or not self._lux_is_current:
            self.lux, self._lux_is_current = lux, True
            self.changed.emit()

    def _note_lux_is_stale(self) -> None:
        """For the status: the light sensor has failed, or is no longer read."""
        if self._lux_is_current:
            self._lux_is_current = False
            self.changed.emit()

    def set_sensor_failed(self, sensor: str, failed: bool) -> None:
        """For the status: whether a watcher is unable to tell. It makes `Health` degraded."""
        if failed != (sensor in self.failed_sensors):
            self.failed_sensors ^= {sensor}
            self.changed.emit()

    def _checked(self, brightness: int) -> int:
        if not 0 <= brightness <= (top := self.settings.max_brightness):
            raise InvalidRequest(f"brightness {brightness}: allowed: 0 to {top}")
        return brightness

    def _fade_or_default(self, fade_ms: int | None) -> int:
        return self.settings.fade_ms if fade_ms is None else checked_fade(fade_ms)

    def _target(self) -> int:
        return self.caps.target(self.brightness)

    def _request_left_ms(self) -> int:
        """How much of the last request's fade is still to come; negative once it is over."""
        return round((self._request_ends_s - self._loop.time()) * 1000)

    def _choose(self, what: str) -> None:
        self.renderer.move(what)
        self.chosen.emit()

    def _derate(self, fault: str) -> None:
        limit = self.renderer.guard.at(self._loop.time())
        self._derating.saw(fault, self.scale.dimming.amplitude_level(self.position, limit))

    def _set_derating(self, level: int | None, fault: str) -> None:
        self.set_cap(self._derating, None if level is None else Cap(level, fault, protective=True))


def _refuse_to_go_idle(fade_ms: int) -> None:
    raise Unsupported(
        "nothing would wake it: the board file has no idle table; one with no times is enough"
    )


def checked_fade(fade_ms: int) -> int:
    """Return a fade's length, or raise `InvalidRequest` if it is out of range."""
    if not 0 <= fade_ms <= MAX_FADE_MS:
        raise InvalidRequest(f"a fade of {fade_ms} ms: allowed: 0 to {MAX_FADE_MS}")
    return fade_ms
