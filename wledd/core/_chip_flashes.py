"""Keeps count of one chip's flashes, and says when it may be sent a brighter frame."""

import asyncio
import math
from collections import Counter
from collections.abc import Sequence
from copy import copy

from wledd.chips.levels import OFF
from wledd.core._dimming import Drive
from wledd.core.chip import Chip
from wledd.core.memory import WAYS_SEEN, Memory
from wledd.core.runner import Frame
from wledd.core.scale import Scale
from wledd.policy.flashes import SURE_SWING, Flashes

_DARK = (0.0,) * WAYS_SEEN


class ChipFlashes:
    """What one chip's LEDs may have shown. Where that is in doubt, it counts the worst.

    It follows its chip's reports by itself, and its methods may be called in any order.

    A frame's light is counted when the chip reports that it shows it, so that a slow bus cannot
    bunch flashes. If the next frame comes first, it is counted then, since it may have shown.
    """

    def __init__(self, chip: Chip, index: int, scale: Scale, memory: Memory) -> None:
        self.sent: Frame | None = None
        """The last frame that was let through. None at first, and once the light has fallen."""

        self._chip = chip
        self._index = index
        self._scale = scale
        self._dimming = scale.dimming
        self._loop = asyncio.get_running_loop()
        self._counters = memory.history(chip.settings).flashes
        """One for each way that the dimming mode says the light may be seen."""

        self._counts_changed = memory.noted
        self._full_ma = scale.settings.full_light_ma(chip.settings)
        self._wakes_lit = not chip.runner.driver.wakes_dark
        self._comes_on_bright = (
            chip.settings.comes_on_bright or self._dimming.lit_before_level_applies
        )
        # A chip's own ramp makes a flash late, and latest when it starts from dark.
        codes = scale.ladders[index].nearest(SURE_SWING * self._full_ma, self._full_ma)
        self._ramp_lag_s = chip.settings.ramp_s_per_code * codes

        self._uncounted: Sequence[float] | None = None
        """The lights of the frame that was sent, until they are counted."""

        self._counted_early: Counter[int] = Counter()
        """For each counter, by index, how many flashes were counted with their frames on the way.

        They are dated again once the chip has caught up, since they may have shown only then.
        """

        self._shown_before: Frame | None = None
        """What the chip showed when it was last sent something new."""

        self._widest_level: float = scale.settings.max_brightness
        self._ever_reached = False
        self._online = False
        self._level_known = False
        """False until the first light, and after a fall that nobody asked for."""

        chip.reported.listen(self._on_report)
        chip.woke_lit.listen(self.note_blink)
        chip.went_dark.listen(self._on_went_dark)

    def obeys(self, frame: Frame) -> bool:
        """False if the chip may be lit, or dark, in spite of this frame."""
        chip = self._chip
        return bool(chip.online) and (frame.output.code is not None or not chip.most_ma)

    def allowed_from_s(self, frame: Frame, level: float, most: int, now_s: float) -> float:
        """When this frame may first be sent, with at most so many flashes in any second."""
        self.count_sent(now_s)
        if frame.awaited and self._wakes_lit and not self._chip.online:
            # The frame is off, but has the chip woken to find out whether it is back.
            return self.room_from_s(most)
        drive = self._drive(frame, level)
        dips = self._dips(frame, drive)
        times_s = []
        for way, light in enumerate(self._lights(drive)):
            counter = self._counters[way]
            if dips:
                counter = copy(counter)
                counter.see(dips[way], self._full_ma, now_s)
            brightest = self._brightest_on_way_to(light, drive.peak_ma, counter)
            times_s.append(counter.allowed_from_s(brightest, self._full_ma, most))
        return max(times_s)

    def on_way_to(self, frame: Frame) -> Frame | None:
        """The frame from which this one would rise. None if that is darkness."""
        return None if self._ends_ramp(frame) else self.sent

    def room_from_s(self, most: int) -> float:
        """When the chip may show one more flash of any size."""
        self.count_sent(self._loop.time())
        return max(counter.room_from_s(most) for counter in self._counters)

    def may_be_asked_from_s(self, most: int) -> float:
        """When it may be asked what it shows. To ask wakes it, which may light one that is dark."""
        left_dark = all(each.fallen and each.trough == 0 for each in self._counters if each.times_s)
        asking_lights_it = self._wakes_lit and left_dark and not self._chip.most_ma
        return self.room_from_s(most) if asking_lights_it else -math.inf

    def note_sent(self, frame: Frame, level: float, now_s: float) -> None:
        """This frame is going to the chip."""
        self.count_sent(now_s)
        drive = self._drive(frame, level)
        if dips := self._dips(frame, drive):
            self._count(dips, now_s)
        if self.sent and self.sent.output != frame.output:
            self._shown_before = self._chip.runner.shown
        self.sent = frame
        self._widest_level = drive.widest_level
        self._uncounted = self._lights(drive)

    def note_new_pulses(self, level: float, now_s: float) -> None:
        """A runtime or a change of mode has given the panel this level's pulses, unasked.

        The LEDs show them already, at the amplitude that was last sent.
        """
        self.count_sent(now_s)
        self._widest_level = max(self._widest_level, level)
        if self.sent and self.sent.output.pulses:
            output = self.sent.output._replace(pulses=self._scale.pulses(level))
            self.sent = Frame(output, level)
            self._count(self._lights(self._drive(self.sent, level)), now_s)

    def note_width_written(self, level: float) -> None:
        """The mirror's device holds no wider pulses than this level's."""
        self._widest_level = level

    def note_blink(self) -> None:
        """The chip shows a burst of light beside its frames, and then its last frame again."""
        now_s = self._loop.time()
        self.count_sent(now_s)
        lights = self._lights(self._drive(self.sent or Frame(OFF, 0), 0))
        for counter, light in zip(self._counters, lights, strict=False):
            counter.see_blink(light, self._full_ma, now_s)
        self._counts_changed.emit()

    def note_possible_fall(self) -> None:
        """The light may have fallen by any amount, so that the next frame may be a rise."""
        now_s = self._loop.time()
        self.count_sent(now_s)
        self._count(_DARK, now_s)

    def note_shown_at(self, when_s: float) -> None:
        """The newest flash is not dated by a frame's report, and may show as late as this."""
        for counter in self._counters:
            counter.postpone(when_s)
        self._counts_changed.emit()

    def count_sent(self, now_s: float) -> None:
        """Count the frame that was sent, if that is yet to be done. Even a failed one may show."""
        self._follow_reach(now_s)
        self._count_uncounted(now_s)

    def _count_uncounted(self, now_s: float) -> None:
        if self._uncounted is None:
            return
        lights, self._uncounted = self._uncounted, None
        flashed = self._count(lights, now_s)
        if not self._shows_sent():
            self._counted_early.update(flashed)
        elif self._counted_early:
            # The bus has caught up, so only now have those flashes surely had their turn.
            for way, early in self._counted_early.items():
                self._counters[way].postpone(now_s + self._ramp_lag_s, early + (way in flashed))
            self._counted_early.clear()
            self._counts_changed.emit()

    def _on_report(self) -> None:
        now_s = self._loop.time()
        self._follow_reach(now_s)
        if self._shows_sent():
            self._count_uncounted(now_s)

    def _on_went_dark(self) -> None:
        """The chip has lost its light, unasked. To light it again is a rise like any other."""
        now_s = self._loop.time()
        self._count_uncounted(now_s)
        self._count(_DARK, now_s)
        self.sent = None
        self._level_known = False

    def _follow_reach(self, now_s: float) -> None:
        """Notice that the chip has come into reach, at last or again."""
        chip, was_online = self._chip, self._online
        self._online = bool(chip.online)
        if was_online or not self._online:
            return
        if not self._ever_reached:
            self._ever_reached = True
            self._count_unwatched(now_s)
        # A rise that was sent while the chip was away shows only now.
        for counter in self._counters:
            counter.may_show_at(now_s + self._ramp_lag_s)
        self._counts_changed.emit()

    def _count_unwatched(self, now_s: float) -> None:
        """Count what the light may have done before this backlight first reached the chip."""
        chip = self._chip
        readable = chip.settings.readable
        if chip.found or chip.runner.darkened_for or not readable:
            for counter in self._counters:
                if not counter.peak:
                    # A boot loader may have lit it, and taking it over may put it out.
                    counter.doubt(0)
        if not (chip.found and readable):
            self._count(_DARK, now_s)

    def _count(self, lights: Sequence[float], now_s: float) -> set[int]:
        """Give each counter its light. Return the ways whose newest flash has been dated now."""
        full_ma = self._full_ma
        flashed = set()
        peak_ma = self._scale.peak_ma(self._index, self.sent.output if self.sent else OFF)
        for way, light in enumerate(lights):
            counter = self._counters[way]
            times_before_s = counter.times_s
            record_before = counter.record(full_ma)
            brightest = self._brightest_on_way_to(light, peak_ma, counter)
            counter.pass_by(brightest, light, full_ma, now_s, self._ramp_lag_s)
            if light and not self._level_known:
                counter.doubt(light)
            if record_before != counter.record(full_ma):
                self._counts_changed.emit()
            if times_before_s != counter.times_s:
                flashed.add(way)
        self._level_known |= any(lights)
        return flashed

    def _brightest_on_way_to(self, light: float, peak_ma: float, counter: Flashes) -> float:
        """The most that may be seen before a light, whose amplitude is `peak_ma`, has settled."""
        switching_on = light and counter.fallen and counter.trough == 0
        if switching_on and self._comes_on_bright:
            return self._full_ma
        return light * self._dimming.overshoot(peak_ma, self._chip.most_ma or 0)

    def _ends_ramp(self, frame: Frame) -> bool:
        """Whether the driver must put the chip out for a moment, to get there without its ramp."""
        if frame.output.code is None or not self._chip.runner.driver.ramping:
            return False
        if self.sent:
            before = self.sent.output
            return frame.output.at_once and before.code is not None and not before.at_once
        found = None if self._level_known else self._chip.found
        top_code = self._scale.ladders[self._index].codes[-1]
        return found is not None and (frame.output.at_once or (found.code or 0) > top_code)

    def _shows_sent(self) -> bool:
        """Whether the chip is known to show the frame that was sent. Going dark needs no proof."""
        if shown := self._chip.runner.shown:
            # An old frame may equal the new one, while another is being written between them.
            is_new = shown is not self._shown_before
            return is_new and self.sent is not None and shown.output == self.sent.output
        return self.sent is None or self.sent.output.code is None

    def _drive(self, frame: Frame, level: float) -> Drive:
        peak_ma = self._scale.peak_ma(self._index, frame.output)
        return Drive(peak_ma, frame.output.pulses, level, max(level, self._widest_level))

    def _lights(self, drive: Drive) -> Sequence[float]:
        return self._dimming.lights_ma(drive, self._scale.timing)

    def _dips(self, frame: Frame, new: Drive) -> Sequence[float]:
        """The least light on the way to a frame, if that is less than at either end."""
        if self._ends_ramp(frame):
            return _DARK
        if self.sent is None:
            return ()
        return self._dimming.dips_ma(self._drive(self.sent, new.level), new)
