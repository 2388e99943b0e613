"""Holds back a rise that would be one flash too many. Every lit frame for a chip passes here."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence

from wledd.chips.levels import OFF, Pulses
from wledd.core._chip_flashes import ChipFlashes
from wledd.core.chip import Chip
from wledd.core.memory import Memory
from wledd.core.runner import Frame
from wledd.core.scale import Scale
from wledd.deprecated._members import OldFlashLimit

__all__ = ["FlashLimit"]

log = logging.getLogger(__name__)

# Trouble that returns within this time is the same trouble, and is not logged again.
_QUIET_S = 60.0
# How long the status goes on showing the cause.
_SHOWN_S = 3.0


class FlashLimit(OldFlashLimit):
    """One backlight's flash limit. Each chip keeps its own count, and all wait for the slowest.

    `look_again` is called when a rise that was held back may be tried again.
    """

    def __init__(
        self,
        name: str,
        scale: Scale,
        chips: Sequence[Chip],
        memory: Memory,
        look_again: Callable[[], None],
    ) -> None:
        self.cause = ""
        """For the status: what made it hold a rise back in the last few seconds, if anything."""

        self.holding = False
        """Whether a rise is being held back."""

        self.obeyed = True
        """False if a chip had yet to follow its last frame. Until it has, `level` only falls."""

        self.level = math.inf
        """The brightness that has been let through. A mirror that sets a pulse width shows this."""

        self.may_widen = False
        """Whether a mirror may widen the pulses. A width reaches the LEDs whatever a chip does."""

        self._name = name
        self._most = scale.settings.max_flashes_per_s
        self._together = scale.settings.chips_go_together
        self._look_again = look_again
        # With the limit lifted, nothing needs counting.
        counted = enumerate(chips) if self._most else ()
        self._chips = [ChipFlashes(chip, index, scale, memory) for index, chip in counted]
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._blink_timer: asyncio.TimerHandle | None = None
        self._held_at_s = -math.inf

    def admit(self, frames: list[Frame], level: float, cause: str, now_s: float) -> list[Frame]:
        """Return the frames to send in place of these, which stand for the brightness `level`.

        `cause` is only shown, in the status and the log. It changes nothing that is sent.
        """
        if not self._most:
            self.level = level
            self.may_widen = True
            return frames
        pairs = list(zip(self._chips, frames, strict=True))
        obeyed = self.obeyed = all(chip.obeys(frame) for chip, frame in pairs)
        if not obeyed:
            # What such a chip's LEDs show cannot be counted, so they must get no wider pulses.
            level = min(level, self.level)
        allowed_s = max(chip.allowed_from_s(each, level, self._most, now_s) for chip, each in pairs)
        was_holding, self.holding = self.holding, now_s < allowed_s
        if self.holding:
            level = min(level, self.level)
            frames = self._without_rises(frames)
            self._blame(cause, now_s)
            self._at(allowed_s + 1e-6, self._look_again)
        elif was_holding:
            self._at(now_s + _SHOWN_S, self._forget_cause)
        self.level = level
        self.may_widen = obeyed and (self.may_widen or not self.holding)
        for chip, frame in zip(self._chips, frames, strict=True):
            chip.note_sent(frame, level, now_s)
        return frames

    def note_runtime_width(self, level: float) -> None:
        """A runtime has set the pulses' width itself. To take that back would be one flash more.

        The light is counted as seen, so wledd's own next rise waits for it.
        """
        self.level = level
        for chip in self._chips:
            chip.note_new_pulses(level, self._loop.time())

    def note_new_mode(self) -> None:
        """The panel's pulses have a new timing, and for the moment still the old amplitude."""
        if math.isfinite(self.level):
            self.note_runtime_width(self.level)

    def note_width_written(self, level: float) -> None:
        """The mirror has given its device this level's width. Until then a wider one may show."""
        for chip in self._chips:
            chip.note_width_written(max(level, self.level) if math.isfinite(self.level) else level)

    @property
    def has_room(self) -> bool:
        """Whether one more flash may be shown now."""
        return self._room_from_s() <= self._loop.time()

    def may_ask_from_s(self) -> float:
        """When the chips may first be asked what they show, since that lights some."""
        times_s = (chip.may_be_asked_from_s(self._most) for chip in self._chips)
        return max(times_s, default=-math.inf)

    def note_blink(self) -> None:
        """Count the chips' own flash, which is about to be fired."""
        for chip in self._chips:
            chip.note_blink()

    def blink_when_allowed(self, blink: Callable[[], None]) -> None:
        """Do something that flashes, as soon as there is room. It replaces any that is waiting."""
        if self._blink_timer:
            self._blink_timer.cancel()
        if self.has_room:
            self.note_blink()
            blink()
        else:
            room_s = self._room_from_s()
            self._blink_timer = self._loop.call_at(room_s + 1e-6, self.blink_when_allowed, blink)

    def note_possible_fall(self) -> None:
        """The chips have been written beside their frames, in a way that may have dimmed them."""
        for chip in self._chips:
            chip.note_possible_fall()

    def note_shown_late(self, lasts_s: float = 0) -> None:
        """A wider pulse or the chips' own flash has only now got through. Date it from its end."""
        for chip in self._chips:
            chip.note_shown_at(self._loop.time() + lasts_s)

    def close(self) -> None:
        """Count the last frames, for whichever backlight has these chips next."""
        for chip in self._chips:
            chip.count_sent(self._loop.time())
        for timer in filter(None, (self._timer, self._blink_timer)):
            timer.cancel()

    def _room_from_s(self) -> float:
        """When every chip may show one more flash."""
        return max((chip.room_from_s(self._most) for chip in self._chips), default=-math.inf)

    def _without_rises(self, frames: list[Frame]) -> list[Frame]:
        pairs = zip(frames, self._chips, strict=True)
        held = [_no_brighter(new, chip.on_way_to(new)) for new, chip in pairs]
        kept_dark = (
            new.output.code is not None and frame.output.code is None
            for new, frame in zip(frames, held, strict=True)
        )
        if self._together and any(kept_dark):
            # One eye is never lit alone.
            return [_no_brighter(frame, None) for frame in frames]
        return held

    def _blame(self, cause: str, now_s: float) -> None:
        if now_s - self._held_at_s > _QUIET_S:
            log.warning(
                "%s: %s would flash the light more than %d times a second; rises wait",
                self._name,
                cause,
                self._most,
                extra={"WLEDD_BACKLIGHT": self._name},
            )
        self.cause = self.cause or cause
        self._held_at_s = now_s

    def _forget_cause(self) -> None:
        self.cause = ""
        self._look_again()

    def _at(self, when_s: float, action: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(when_s, action)


def _no_brighter(new: Frame, old: Frame | None) -> Frame:
    """Whatever falls in the new frame, and nothing that rises. None stands for dark."""
    brightness = min(new.brightness, (old or new).brightness)
    if new.output.code is None:
        # Not awaited, since waking a chip to look for it may light it.
        return Frame(new.output, brightness)
    if old is None or old.output.code is None:
        return Frame(OFF, brightness)
    pulses = new.output.pulses
    if pulses and old.output.pulses:
        pulses = _no_wider(pulses, old.output.pulses)
    output = new.output._replace(code=min(new.output.code, old.output.code), pulses=pulses)
    return Frame(output, brightness)


def _no_wider(new: Pulses, old: Pulses) -> Pulses:
    """Each eye's shorter duty, at the old rate, since the light dips on the way to another."""
    return Pulses(
        period_ns=old.period_ns,
        left_ns=min(new.left_ns * old.period_ns // new.period_ns, old.left_ns),
        right_ns=min(new.right_ns * old.period_ns // new.period_ns, old.right_ns),
    )
