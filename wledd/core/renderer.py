"""From what a backlight should show to its chips: the fade, `decide`, and the flash limit."""

import asyncio
import math
from collections.abc import Callable, Hashable

from wledd.base.events import Event
from wledd.chips.levels import OFF
from wledd.chips.settings import ChipSettings
from wledd.core._dark_fades import DarkFades
from wledd.core.caps import Cap, Caps
from wledd.core.decision import Wish, decide
from wledd.core.flash_limit import FlashLimit
from wledd.core.frame_clock import FrameClock
from wledd.core.life import State
from wledd.core.memory import Memory
from wledd.core.motion import Motion
from wledd.core.reasons import REASONS
from wledd.core.runner import Frame
from wledd.core.scale import Scale
from wledd.core.supervisor import Supervisor, Wiring
from wledd.core.width_guard import WidthGuard
from wledd.policy.flashes import WINDOW_S

__all__ = ["Renderer"]


class Renderer:
    """Draws one backlight's frames. `_send_frames` is the only way from here to a chip.

    `target` gives the level to head for, which is already under the floor and the caps.
    """

    def __init__(
        self,
        name: str,
        scale: Scale,
        caps: Caps,
        memory: Memory,
        wiring: Wiring,
        target: Callable[[], int],
    ) -> None:
        self.changed: Event[()] = Event()
        """Fires whenever the status may have changed, but only five times a second in a fade."""

        self.moved: Event[()] = Event()
        """Fires for each of the other frames of a fade."""

        self.cause = ""
        """A word for what last moved the light. It is only shown, if the flash limit steps in."""

        self.awaited: set[Hashable] = set()
        """The watchers that have yet to look. While there is one, no lit frame is sent."""

        self.runtime_level: float | None = None
        """The width that a runtime has just written, for as long as it is left to that runtime."""

        self.supervisor = Supervisor(name, scale.settings, wiring, self.on_chip_change, memory)
        self.flash_limit = FlashLimit(name, scale, self.supervisor.chips, memory, self.draw)
        self.guard = WidthGuard(scale)
        self._dark_fades = DarkFades(memory, self.move)
        self._scale = scale
        self._caps = caps
        self._memory = memory
        self._target = target
        self._loop = asyncio.get_running_loop()
        self._motion = Motion(scale, scale.settings.first_brightness)
        self._clock = FrameClock(self.draw, self._look_at)
        self._running = False
        """True from `start` to `close`."""

        self._runtime_timer: asyncio.TimerHandle | None = None
        self._chips_asked = False
        self._has_drawn = False
        self._was_troubled = True
        """Whether any chip was not `READY` at the last report."""

        for chip in self.supervisor.chips:
            chip.went_dark.listen(self._on_went_dark)

    @property
    def position(self) -> float:
        """How far the fade has come at this moment."""
        if not self._running:
            return self._target()
        position = self._motion.position(self._loop.time())
        return min(position, self.flash_limit.level) if self.flash_limit.holding else position

    @property
    def drawn(self) -> float:
        """The position at the last frame. Between frames, the flash limit has not seen it."""
        level = self.flash_limit.level
        return level if self._running and math.isfinite(level) else self.position

    @property
    def ramping(self) -> bool:
        """Whether the chips are moving by their own ramp."""
        return self._motion.ramping(self._loop.time()) and not self.flash_limit.holding

    def start(self) -> None:
        """Begin to draw, at the target."""
        self._running = True
        self._jump()
        self._motion.at_once = self._may_be_ramping_above_limit()
        ask_s = self.flash_limit.may_ask_from_s()
        if ask_s > self._loop.time():
            self.awaited.add(self.flash_limit)
            self._loop.call_at(ask_s, self._begin)
            self.move("start")
        else:
            self._begin()

    def _may_be_ramping_above_limit(self) -> bool:
        """Whether the limit is lower than the chips' last. Registers do not show a ramp."""
        lowered = False
        for chip in self._scale.settings.chip:
            history = self._memory.history(chip)
            lowered |= history.may_ramp_from_ma > chip.max_current_ma
            history.may_ramp_from_ma = chip.max_current_ma if chip.ramp_s_per_code else 0.0
        return lowered

    def _begin(self) -> None:
        if self._running:
            self.awaited.discard(self.flash_limit)
            self.move("start")
            self.supervisor.start()

    def close(self, switch_off: Callable[[ChipSettings], bool]) -> None:
        """Draw the end of any fade, and let go of the chips. `switch_off` picks those to darken."""
        # A successor reads only the registers, and would not see a ramp above its limit.
        # While a rise is held back, the fall before it may still be under way.
        unsettled = self.ramping or self.flash_limit.holding or self.position > self._target()
        at_once = self._motion.at_once or unsettled
        self._dark_fades.end_fade_out()
        self._jump()
        self._motion.at_once = at_once
        self._has_drawn = True
        self.draw()
        self._running = False
        self.flash_limit.close()
        self.supervisor.close(switch_off)

    def move(self, cause: str, fade_ms: int | None = None) -> None:
        """Head for the target over this time; with None, carry on as before."""
        self.cause = cause
        screen_on = not any(REASONS[reason].screen_off for reason in self._memory.dark)
        for chip in self.supervisor.chips:
            chip.set_screen(screen_on)
        fades = self._dark_fades
        if fades.follow_reasons():
            self._motion.jump(0)
            self._go(0)
        elif fades.dark_reason:
            self._jump()
        elif fade_ms is not None and not fades.fading_out:
            self._go(fade_ms / 1000)
        self.draw()

    def _go(self, fade_s: float) -> None:
        """Start a fade to the target. Neither a cap nor auto-brightness hurries a fade in."""
        target, now_s = self._target(), self._loop.time()
        if self._motion.position(now_s) < target:
            fade_s = max(fade_s, self._dark_fades.fade_in_left_s)
        self._motion.go(target, now_s, fade_s)

    def _prepare_to_darken(self, reason: str, fade_ms: int) -> None:
        """This reason is about to be given. If there is light to fade, begin the fade."""
        fades = self._dark_fades
        if fade_ms and self._running and not (fades.dark_reason or self.awaited):
            self.take_from_runtime()
            self._motion.go(0, self._loop.time(), fades.fade_out(reason, fade_ms / 1000))
        else:
            fades.forget(reason)

    def _prepare_to_light(self, reason: str, fade_ms: int) -> None:
        """This reason is about to be withdrawn. The light rises from the dark, or turns back."""
        fades = self._dark_fades
        # Switching on with a fade also ends idleness, with none. That must not cancel the fade.
        if fade_ms:
            fades.fade_in(fade_ms / 1000)
        turns_back = fades.fading_out and self._memory.standing == {reason}
        fades.forget(reason)
        if turns_back:
            self._go(fades.fade_in_left_s)
            self._move_guard(fade_ms)

    def _switch_on_again(self, fade_ms: int) -> None:
        """Give this fade to a fade in that is under way, or to one that is about to begin."""
        fades = self._dark_fades
        if self._memory.standing or fades.fade_in_left_s:
            fades.fade_in(fade_ms / 1000)
            self.move("power", fade_ms)

    def _move_guard(self, fade_ms: int) -> None:
        """Bring the guard to the protective limit. While the light fades out, it only falls."""
        limit, now_s = self._caps.protective_limit, self._loop.time()
        if self._dark_fades.fading_out:
            limit = min(limit, math.floor(self.guard.at(now_s)))
        self.guard.go(limit, now_s, fade_ms / 1000)

    def leave_to_runtime(self, level: int) -> None:
        """A runtime has written this level's width. Leave it so until the runtime pauses.

        To put each write back under a cap, or up to the floor, would make a flicker of its fade.
        """
        self.flash_limit.note_runtime_width(level)
        if self._scale.settings.max_flashes_per_s:
            self.runtime_level = level
            self.note_runtime_is_busy()

    def note_runtime_is_busy(self) -> None:
        """A width that is left to a runtime has been written again, so its pause starts afresh."""
        if self._runtime_timer:
            self._runtime_timer.cancel()
        if self.runtime_level is not None:
            pause_s = WINDOW_S / self._scale.settings.max_flashes_per_s
            self._runtime_timer = self._loop.call_later(pause_s, self._on_runtime_paused)

    def take_from_runtime(self) -> None:
        """From the next frame on, the width is wledd's again."""
        self.runtime_level = None
        if self._runtime_timer:
            self._runtime_timer.cancel()
            self._runtime_timer = None

    def _on_runtime_paused(self) -> None:
        self.take_from_runtime()
        self.draw()

    def follow_cap(self, holder: Hashable, old: Cap | None, fade_ms: int, rise_ms: int) -> None:
        """A holder's cap has changed. If that lets the light rise, it takes `rise_ms` at least."""
        caps = self._caps
        cap = caps.get(holder)
        now_s = self._loop.time()
        target = self._target()
        if holder in self.awaited:
            # Nothing has been shown yet, so there is nothing to fade from.
            fade_ms = 0
            if self.position > target:
                self._motion.jump(target)
        self._move_guard(fade_ms)
        level = caps.level(cap) if cap and caps.bounds_level(cap) else None
        self._motion.set_ceiling(holder, level, now_s, fade_ms / 1000, bool(cap and cap.protective))
        reason = next(each.reason for each in (cap, old) if each)
        if target == self._motion.target:
            self.move(reason)
        else:
            self.move(reason, max(fade_ms, rise_ms) if self.position < target else fade_ms)

    def draw(self, announce: bool = True, ahead: bool = False) -> None:
        """Send the frames for this moment, and set the clock for the next. `ahead` is unused."""
        if not self._running:
            return
        # Going dark waits for nothing.
        dark = bool(self._dark_fades.dark_reason)
        if not (self._has_drawn or dark or self.awaited or self._take_over()):
            self.changed.emit()
            return
        now_s = self._loop.time()
        end_s = max(self._motion.end_s, self.guard.end_s)
        frames = self._send_frames(now_s, end_s) if dark or not self.awaited else None
        outputs = [frame.output for frame in frames or ()]
        self._clock.drew(outputs, now_s, end_s, self._motion.ramping(now_s))
        if announce or now_s >= end_s:
            self.changed.emit()
        else:
            self.moved.emit()

    def on_chip_change(self) -> None:
        """A chip has reported. Decide again if any is in trouble, just out of it, or behind."""
        chips = self.supervisor.chips
        if not self._memory.has_been_lit and any(chip.lit or chip.found for chip in chips):
            self._memory.has_been_lit = True
            self._memory.noted.emit()
        self._motion.ramps = all(chip.runner.driver.ramping for chip in chips)
        troubled = any(chip.state is not State.READY for chip in chips)
        was_troubled, self._was_troubled = self._was_troubled, troubled
        if self._dark_fades.fading_out and (
            troubled or was_troubled or any(chip._has_stopped_itself for chip in chips)
        ):
            # Or the light would come back with the chip, though it has been switched off.
            self._dark_fades.finish_fade_out("recovery")
        elif troubled or was_troubled or not (self._has_drawn and self.flash_limit.obeyed):
            self.draw()
        else:
            self.changed.emit()

    def _send_frames(self, now_s: float, end_s: float) -> list[Frame] | None:
        """Decide what each chip should show, pass that through the flash limit, and send it."""
        self._has_drawn = True
        wish = Wish(
            brightness=self._level_at(now_s),
            dark_reason=self._dark_fades.dark_reason,
            guard=self.guard.at(now_s),
            final_guard=self._caps.protective_limit,
            at_once=self._motion.at_once,
            waits_for_all=not self._is_lit_beside_a_stuck_bus(),
        )
        if frames := decide(self._scale, wish, self.supervisor.chips):
            frames = self.flash_limit.admit(frames, wish.brightness, self.cause, now_s)
        self.supervisor.send(frames, fading=self._clock.every_frame_differs and now_s < end_s)
        return frames

    def _take_over(self) -> bool:
        """Ask what the chips were left showing, to fade from there. False until all have said."""
        chips = self.supervisor.chips
        # Chips that fail apart must not wait for each other's buses.
        if len(chips) > 1 and not self._scale.settings.chips_go_together:
            return True
        starting = [chip for chip in chips if chip.state is State.STARTING]
        if not starting or self._is_lit_beside_a_stuck_bus():
            self._fade_from_found()
            return True
        if not self._chips_asked:
            self._chips_asked = True
            for chip in starting:
                chip.runner.poll()
        return False

    def _is_lit_beside_a_stuck_bus(self) -> bool:
        """Whether a lit chip waits only for ones that have stalled before their first answer."""
        chips = self.supervisor.chips
        starting = [chip.stalled for chip in chips if chip.state is State.STARTING]
        return bool(starting) and all(starting) and any(chip.lit or chip.found for chip in chips)

    def _fade_from_found(self) -> None:
        scale = self._scale
        target = self._target()
        limit = self._caps.protective_limit
        found = [chip.found or OFF for chip in self.supervisor.chips]
        codes = [output.code for output in found]
        wanted_codes = [output.code for output in scale.outputs(target, limit)]
        if codes == wanted_codes or all(output == OFF for output in found):
            return
        share = scale._share_of_amplitude(found)
        if (level := scale.dimming.level_of_amplitude(share)) is not None:
            now_s = self._loop.time()
            fade_s = scale.settings.fade_ms / 1000
            cap_s = min(fade_s, scale.settings.limit_fade_ms / 1000)
            at_once = self._motion.at_once
            self._motion.start_from(level, limit)
            self._motion.at_once |= at_once
            # The level found may be above a cap, which a slower request must not then put off.
            for holder, cap in self._caps.items():
                self._motion.set_ceiling(holder, self._caps.level(cap), now_s, cap_s)
            self._motion.go(target, now_s, fade_s)

    def _on_went_dark(self) -> None:
        self.cause = "recovery"
        # So that the report that follows draws again, and the flash limit judges the return.
        self._was_troubled = True

    def _look_at(self, when_s: float) -> object:
        return self._scale.outputs(self._level_at(when_s), self.guard.at(when_s))

    def _level_at(self, when_s: float) -> float:
        """The fade's level, or a runtime's unless the light is to be dark."""
        level = self._motion.to_send(when_s)
        if self.runtime_level is None or self._scale.settings.is_dark(level):
            return level
        return self.runtime_level

    def _jump(self) -> None:
        self.take_from_runtime()
        self._motion.jump(self._target())
        self._move_guard(0)
        self.guard.jump()
