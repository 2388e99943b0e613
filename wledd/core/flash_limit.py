"""Holds back a rise that would be one flash too many. Every frame for a chip passes here."""

import asyncio
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy

from wledd.chips.levels import OFF, Pulses
from wledd.core.chip import Chip
from wledd.core.memory import WAYS_SEEN, Memory
from wledd.core.request import MIRROR
from wledd.core.runner import Frame
from wledd.core.scale import Scale
from wledd.policy.flashes import BARELY, SURE_SWING, Flashes

__all__ = ["FlashLimit"]

log = logging.getLogger(__name__)

# Trouble that returns within this time is the same trouble, and is not logged again.
_QUIET_S = 60.0
# How long the status goes on showing the cause.
_SHOWN_S = 3.0
_DARK = (0.0,) * WAYS_SEEN


class FlashLimit:
    def __init__(
        self,
        name: str,
        scale: Scale,
        chips: Sequence[Chip],
        memory: Memory,
        look_again: Callable[[], None],
    ) -> None:
        self.cause = ""
        """What made it hold a rise back in the last few seconds, if anything did."""

        self.holding = False
        self.level = math.inf
        """How far the fade has been let through."""

        self.may_widen = not scale.settings.max_flashes_per_s
        """Whether a pulse width may rise. It reaches the LEDs whatever state the chip is in."""

        self._name, self._scale, self._chips = name, scale, chips
        self._memory, self._look_again = memory, look_again
        self._most = scale.settings.max_flashes_per_s
        self._full_ma = [scale.settings.full_light_ma(chip.settings) for chip in chips]
        self._counters = [memory.history(chip.settings).flashes for chip in chips]
        # A chip's own ramp makes a flash late, and latest when it starts from dark.
        self._lags_s = [
            chip.settings.ramp_s_per_code * ladder.nearest(SURE_SWING * full_ma, full_ma)
            for chip, ladder, full_ma in zip(chips, scale.ladders, self._full_ma, strict=True)
        ]
        # A pulse width follows its frame a little late, and may still be the one from before.
        self._overshoots = [scale.by_width or chip.settings.comes_on_bright for chip in chips]
        self._unmet, self._away, self._unsure = (set(range(len(chips))) for _ in range(3))
        self._sent: list[Frame | None] = [None] * len(chips)
        self._uncounted: dict[int, Sequence[float]] = {}
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._held_at_s = -math.inf

    def admit(self, frames: list[Frame], level: float, cause: str, now_s: float) -> list[Frame]:
        """The frames to send in place of these."""
        if not self._most:
            self.level = level
            return frames
        self.count(now_s)
        if cause == MIRROR and self._scale.by_width:
            self.level = level
            self._accept_widths(frames, now_s)
        obeyed = all(map(_obeys, self._chips, frames))
        if self._scale.by_width and not obeyed:
            level = min(level, self.level)
        allowed_s = max(self._allowed_from_s(frames, level, now_s))
        was_holding, self.holding = self.holding, now_s < allowed_s
        self.level = min(level, self.level) if self.holding else level
        self.may_widen = obeyed and (self.may_widen or not self.holding)
        if self.holding:
            frames = self._held(frames)
            self._report(cause, now_s)
            self._at(allowed_s + 1e-6, self._look_again)
        elif was_holding:
            self._at(now_s + _SHOWN_S, self._forget)
        for index, frame in enumerate(frames):
            self._see(index, self._dips(index, frame), now_s)
        self._sent[:] = frames
        self._uncounted = {n: self._lights(n, frame, self.level) for n, frame in enumerate(frames)}
        return frames

    def admits_fade(self, last: list[Frame], now_s: float) -> bool:
        """Whether a fade may run one way from here to these frames. `faded` must follow."""
        self.count(now_s)
        times_s = self._allowed_from_s(last, last[0].brightness, now_s) if self._most else ()
        return not self.holding and all(allowed_s <= now_s for allowed_s in times_s)

    def faded(self) -> None:
        for index, chip in enumerate(self._chips):
            if self._most and (frame := chip.runner.wanted):
                self._sent[index], self.level = frame, frame.brightness
                self._uncounted[index] = self._lights(index, frame, self.level)

    def count(self, now_s: float, only_shown: bool = False) -> None:
        """Count what was sent, even if it failed. It is dated once shown, or once overtaken."""
        for index, chip in enumerate(self._chips):
            if not chip.online:
                self._away.add(index)
            elif index in self._away:
                self._meet(index, now_s)
        for index, lights in list(self._uncounted.items()):
            shown, sent = self._chips[index].runner.shown, self._sent[index]
            arrived = sent and shown.output == sent.output if shown else not any(lights)
            if arrived or not only_shown:
                del self._uncounted[index]
                self._see(index, lights, now_s)

    def went_dark(self, index: int) -> None:
        """A chip lost its light, unasked. To light it again is a rise like any other."""
        now_s = self._loop.time()
        if uncounted := self._uncounted.pop(index, None):
            self._see(index, uncounted, now_s)
        self._see(index, _DARK, now_s)
        self._sent[index] = None
        self._unsure.add(index)

    def close(self) -> None:
        self.count(self._loop.time())
        if self._timer:
            self._timer.cancel()

    def _meet(self, index: int, now_s: float) -> None:
        """A chip is in reach, at last or again."""
        chip = self._chips[index]
        if index in self._unmet and not (chip.found and chip.settings.readable):
            # The light may have gone while no backlight watched it.
            self._see(index, _DARK, now_s)
        for counter in self._counters[index]:
            counter.may_show_at(now_s + self._lags_s[index])
        self._memory.noted.emit()
        self._unmet.discard(index)
        self._away.remove(index)

    def _allowed_from_s(self, frames: list[Frame], level: float, now_s: float) -> Iterator[float]:
        """For each way that each chip may be seen."""
        for index, frame in enumerate(frames):
            full_ma, dips = self._full_ma[index], self._dips(index, frame)
            for way, light in enumerate(self._lights(index, frame, level)):
                counter = self._counters[index][way]
                if dips:
                    counter = copy(counter)
                    counter.see(dips[way], full_ma, now_s)
                worst = self._worst(index, counter, light, frame)
                yield counter.allowed_from_s(worst, full_ma, self._most)

    def _dips(self, index: int, frame: Frame) -> Sequence[float]:
        """The least that each eye may show on the way to new pulses of the host's, if any.

        To keep the limits between its writes, a driver makes all that falls before any rise.
        """
        sent, scale = self._sent[index], self._scale
        old, new = sent and sent.output.pulses, frame.output.pulses
        if not (sent and old and new) or old == new or scale.settings.follows_panel:
            return ()
        peak_ma = min(scale.peak_ma(index, each.output) for each in (sent, frame))
        period_ns = max(old.period_ns, new.period_ns)
        return [peak_ma * eye_ns / period_ns for eye_ns in map(min, old[1:], new[1:])]

    def _worst(self, index: int, counter: Flashes, light: float, frame: Frame | None) -> float:
        """The most that may be seen on the way to this light, which is this frame's."""
        if light and counter.fallen and not counter.trough and self._overshoots[index]:
            return self._full_ma[index]
        if self._scale.by_width and frame and (peak_ma := self._scale.peak_ma(index, frame.output)):
            # The width does not wait for a stalled bus to bring the amplitude down.
            return light * max(1, (self._chips[index].most_ma or 0) / peak_ma)
        return light

    def _accept_widths(self, frames: list[Frame], now_s: float) -> None:
        """A runtime has set these widths itself. To take them back would be one flash more."""
        for index, (new, old) in enumerate(zip(frames, self._sent, strict=True)):
            if old and old.output.pulses and new.output.pulses:
                output = old.output._replace(pulses=new.output.pulses)
                self._sent[index] = frame = Frame(output, new.brightness)
                self._see(index, self._lights(index, frame, self.level), now_s)

    def _see(self, index: int, lights: Sequence[float], now_s: float) -> None:
        full_ma = self._full_ma[index]
        for counter, light in zip(self._counters[index], lights, strict=False):
            before = counter.record(full_ma)
            most = self._worst(index, counter, light, self._sent[index])
            counter.pass_by(most, light, full_ma, now_s, self._lags_s[index])
            if light and index in self._unsure:
                counter.doubt(light)
            if before != counter.record(full_ma):
                self._memory.noted.emit()
        if any(lights):
            self._unsure.discard(index)

    def _lights(self, index: int, frame: Frame, level: float) -> Sequence[float]:
        """The average current, in each way that it may be seen. The mirror is at `level`."""
        scale, output = self._scale, frame.output
        peak_ma, pulses, board = scale.peak_ma(index, output), output.pulses, scale.board_timing
        if board is None:
            return (peak_ma,)
        if pulses is None:
            return _DARK
        # What a client says of the panel's pulses may be true, or they may be the board's.
        if scale.by_width:
            timings = scale.timing or board, board
            return [max(peak_ma * each.duty * scale.share(level), BARELY) for each in timings]
        if (strobe := scale.settings.strobe) and scale.settings.follows_panel:
            # A faster mode runs for a moment before it is seen, and makes every step larger.
            unseen = [strobe.max_duty] if scale.settings.display else []
            return [peak_ma * duty for duty in (pulses.duty, board.duty, *unseen)]
        return [peak_ma * eye_ns / pulses.period_ns for eye_ns in (pulses.left_ns, pulses.right_ns)]

    def _held(self, frames: list[Frame]) -> list[Frame]:
        held = [_no_brighter(new, old) for new, old in zip(frames, self._sent, strict=True)]
        kept_dark = (
            new.output.code is not None and frame.output.code is None
            for new, frame in zip(frames, held, strict=True)
        )
        if self._scale.settings.chips_go_together and any(kept_dark):
            return [_no_brighter(frame, None) for frame in frames]
        return held

    def _report(self, cause: str, now_s: float) -> None:
        if now_s - self._held_at_s > _QUIET_S:
            log.warning(
                "%s: %s would flash the light more than %d times a second; rises wait",
                self._name,
                cause,
                self._most,
                extra={"WLEDD_BACKLIGHT": self._name},
            )
        self.cause, self._held_at_s = self.cause or cause, now_s

    def _forget(self) -> None:
        self.cause = ""
        self._look_again()

    def _at(self, when_s: float, action: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(when_s, action)


def _obeys(chip: Chip, frame: Frame) -> bool:
    """False if it may be lit, or dark, in spite of this frame."""
    return bool(chip.online) and (frame.output.code is not None or not chip.most_ma)


def _no_brighter(new: Frame, old: Frame | None) -> Frame:
    """Whatever falls in the new frame, and nothing that rises."""
    brightness = min(new.brightness, (old or new).brightness)
    if new.output.code is None:
        return new._replace(brightness=brightness)
    if old is None or old.output.code is None:
        return Frame(OFF, brightness)
    pulses, before = new.output.pulses, old.output.pulses
    if pulses and before:
        # The rate waits too, since the light dips on the way to another.
        left_ns, right_ns = (
            min(new_ns * before.period_ns // pulses.period_ns, old_ns)
            for new_ns, old_ns in zip(pulses[1:], before[1:], strict=True)
        )
        pulses = Pulses(before.period_ns, left_ns, right_ns)
    output = new.output._replace(code=min(new.output.code, old.output.code), pulses=pulses)
    return Frame(output, brightness)
