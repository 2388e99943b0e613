"""From what a backlight should show to its chips: the fade, `decide`, and the flash limit."""

import asyncio
import math
from collections.abc import Callable, Hashable
from functools import partial
from itertools import pairwise

from wledd.base.events import Event
from wledd.chips.levels import OFF
from wledd.chips.settings import ChipSettings
from wledd.core.caps import Cap, Caps
from wledd.core.decision import Wish, decide
from wledd.core.flash_limit import FlashLimit
from wledd.core.frame_clock import FrameClock
from wledd.core.life import State
from wledd.core.memory import Memory
from wledd.core.motion import Motion
from wledd.core.playback import Playback
from wledd.core.reasons import REASONS
from wledd.core.runner import Frame
from wledd.core.scale import Scale
from wledd.core.supervisor import Supervisor, Wiring
from wledd.core.width_guard import WidthGuard

__all__ = ["Renderer"]


class Renderer:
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
        self.moved: Event[()] = Event()
        self.cause = ""
        """What last moved the light, for the flash limit to blame."""

        self.awaited: set[Hashable] = set()
        self.supervisor = Supervisor(name, scale.settings, wiring, self.on_chip_change, memory)
        self.flash_limit = FlashLimit(name, scale, self.supervisor.chips, memory, self.draw)
        self.guard = WidthGuard(scale)
        self._scale, self._caps, self._memory, self._target = scale, caps, memory, target
        self._loop = asyncio.get_running_loop()
        self._motion = Motion(scale, scale.settings.first_brightness)
        self._clock = FrameClock(partial(self.draw, ahead=True), self._look_at)
        runners = (chip.runner for chip in self.supervisor.chips)
        self._playbacks = [*map(Playback, runners, self.supervisor.submits)]
        self._running = self._asked = self._begun = self._playing = False
        self._was_troubled = True
        for index, chip in enumerate(self.supervisor.chips):
            chip.went_dark.listen(partial(self._on_went_dark, index))

    @property
    def position(self) -> float:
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
        return self._motion.ramping(self._loop.time()) and not self.flash_limit.holding

    def start(self) -> None:
        self._running = True
        self._jump()
        self.move("start")
        self.supervisor.start()

    def close(self, switch_off: Callable[[ChipSettings], bool]) -> None:
        # A successor reads only the registers, and would not see a ramp above its limit.
        # While a rise is held back, the fall before it may still be under way.
        unsettled = self.ramping or self.flash_limit.holding or self.position > self._target()
        at_once = self._motion.at_once or unsettled
        self._jump()
        self._motion.at_once, self._begun = at_once, True
        self.draw()
        self._running = False
        self.flash_limit.close()
        self.supervisor.close(switch_off)

    def move(self, cause: str, fade_ms: int | None = None) -> None:
        """Head for the target over this time; with None, carry on as before."""
        self.cause = cause
        for chip in self.supervisor.chips:
            chip.set_screen(not any(REASONS[reason].screen_off for reason in self._memory.dark))
        if self._memory.dark_reason:
            self._jump()
        elif fade_ms is not None:
            self._motion.go(self._target(), self._loop.time(), fade_ms / 1000)
        self.draw()

    def follow_cap(self, holder: Hashable, old: Cap | None, fade_ms: int, rise_ms: int) -> None:
        """A holder's cap has changed. If that lets the light rise, it takes `rise_ms` at least."""
        caps, now_s, target = self._caps, self._loop.time(), self._target()
        cap = caps.get(holder)
        if holder in self.awaited:
            # Nothing has been shown yet, so there is nothing to fade from.
            fade_ms = 0
            if self.position > target:
                self._motion.jump(target)
        self.guard.go(caps.guard, now_s, fade_ms / 1000)
        level = caps.level(cap) if cap and caps.bounds_level(cap) else None
        self._motion.set_ceiling(holder, level, now_s, fade_ms / 1000, bool(cap and cap.protective))
        cause = next(each.reason for each in (cap, old) if each)
        if target == self._motion.target:
            self.move(cause)
        else:
            self.move(cause, max(fade_ms, rise_ms) if self.position < target else fade_ms)

    def draw(self, announce: bool = True, ahead: bool = False) -> None:
        if not self._running:
            return
        self._stop_playing()
        dark = self._memory.dark_reason
        if not (self._begun or dark or self.awaited or self._take_over()):
            self.changed.emit()
            return
        now_s, motion, frames = self._loop.time(), self._motion, None
        end_s, ramping = max(motion.end_s, self.guard.end_s), motion.ramping(now_s)
        if dark or not self.awaited:
            self._begun = True
            if frames := self._frames_at(now_s, self._caps.guard):
                frames = self.flash_limit.admit(frames, motion.to_send(now_s), self.cause, now_s)
            self.supervisor.send(frames, fading=self._clock.brisk and now_s < end_s)
        drawn_s = now_s
        if ahead and frames and self._clock.brisk and not (ramping or self.moved.heard):
            drawn_s, frames = self._play(now_s, frames, self._clock.unannounced(now_s, end_s))
        self._clock.drew(frames and [frame.output for frame in frames], drawn_s, end_s, ramping)
        (self.changed if announce or now_s >= end_s else self.moved).emit()

    def _frames_at(self, when_s: float, final_guard: float) -> list[Frame] | None:
        level, guard = self._motion.to_send(when_s), self.guard.at(when_s)
        wish = Wish(level, self._memory.dark_reason, guard, final_guard, self._motion.at_once)
        return decide(self._scale, wish, self.supervisor.chips)

    def _play(
        self, now_s: float, first: list[Frame], times_s: list[float]
    ) -> tuple[float, list[Frame]]:
        """Hand the buses the frames for these times, if all is well. Return the last."""
        if self._was_troubled or not times_s:
            return now_s, first
        guard = self._caps.guard
        run = [first, *(self._frames_at(when_s, guard) or first for when_s in times_s)]
        levels = [frames[0].brightness for frames in run]
        one_way = sorted(levels) in (levels, levels[::-1])
        if not (one_way and self.flash_limit.admits_fade(run[-1], now_s)):
            return now_s, first
        self._playing = True
        for chip, playback in enumerate(self._playbacks):
            playback.play(
                (when_s, new[chip])
                for when_s, (old, new) in zip(times_s, pairwise(run), strict=True)
                if new[chip].output != old[chip].output
            )
        return times_s[-1], run[-1]

    def _stop_playing(self) -> None:
        if self._playing:
            self._playing = False
            for playback in self._playbacks:
                playback.stop()
            self.flash_limit.faded()

    def on_chip_change(self) -> None:
        chips = self.supervisor.chips
        self._motion.ramps = all(chip.runner.driver.ramping for chip in chips)
        troubled = any(chip.state is not State.READY for chip in chips)
        was_troubled, self._was_troubled = self._was_troubled, troubled
        if troubled or was_troubled or not self._begun:
            self.draw()
        else:
            self.changed.emit()
        self.flash_limit.count(self._loop.time(), only_shown=True)

    def _take_over(self) -> bool:
        """Fade from what the chips were left showing. False until they have been asked."""
        scale, chips, target = self._scale, self.supervisor.chips, self._target()
        # Chips that fail apart must not wait for each other's buses.
        if len(chips) > 1 and not scale.settings.chips_go_together:
            return True
        if starting := [chip for chip in chips if chip.state is State.STARTING]:
            for chip in () if self._asked else starting:
                chip.runner.poll()
            self._asked = True
            return False
        found = [chip.found or OFF for chip in chips]
        codes = [output.code for output in scale.outputs(target, self._caps.guard)]
        if any(chip.found for chip in chips) and [output.code for output in found] != codes:
            share = max(scale.peak_ma(n, each) / scale.full_ma(n) for n, each in enumerate(found))
            if not scale.by_width:
                self._motion.start_from(scale.brightness_of(share), self._caps.guard)
                self._motion.go(target, self._loop.time(), scale.settings.fade_ms / 1000)
        return True

    def _on_went_dark(self, index: int) -> None:
        self._stop_playing()
        self.flash_limit.went_dark(index)
        self.cause, self._was_troubled = "recovery", True

    def _look_at(self, when_s: float) -> object:
        return self._scale.outputs(self._motion.to_send(when_s), self.guard.at(when_s))

    def _jump(self) -> None:
        self._motion.jump(self._target())
        self.guard.jump()
