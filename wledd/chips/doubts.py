"""What light can tell about each chip's inferences. Only the self-test imports this.

A chip that is not listed is tested all the same, and its inferences are left as not tested.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from wledd.chips import mp3309c
from wledd.chips.settings import ChipSettings

__all__ = ["Coding", "Doubt", "Doubts", "Latch", "Mistake", "doubts_about"]


class Mistake(NamedTuple):
    """A way for a chip to differ from what its driver takes it to be."""

    cause: str
    light: Callable[[int], float]
    """What it would then give for a code of its ladder, in any unit."""


class Coding(NamedTuple):
    """The bits that carry a level to the chip."""

    width: int
    word: Callable[[int], int]
    light: Callable[[int], float]
    """Of a word."""

    def reversed(self) -> Mistake:
        def light(code: int) -> float:
            return self.light(int(f"{self.word(code):0{self.width}b}"[::-1], 2))

        return Mistake("the chip reads the bits in reversed order", light)

    def stuck(self, bit: int, value: int) -> Mistake:
        return Mistake(
            f"bit {bit} is stuck",
            lambda code: self.light(self.word(code) & ~(1 << bit) | value << bit),
        )


class Doubt(NamedTuple):
    name: str
    keyword: str
    """Finds the lines of the chip's `inferences` that this one stands for."""

    claim: str
    otherwise: Mistake | None = None
    question: str = ""
    """For a person, where no sensor can tell. Yes bears the claim out."""

    when_dimmest: bool = False
    remedy: str = ""


class Latch(NamedTuple):
    low_bits: int
    """The mask of those in the write that should wait for the next."""

    relied_on: bool
    key: str
    """The setting that relies on it."""


class Doubts(NamedTuple):
    coding: Coding | None = None
    """None where a duty carries the level."""

    doubts: tuple[Doubt, ...] = ()
    latch: Latch | None = None

    def beyond_reach(self, chip: ChipSettings) -> Iterator[str]:
        keywords = [doubt.keyword for doubt in self.doubts] + ["latches the"] * bool(self.latch)
        return (line for line in chip.inferences() if not any(word in line for word in keywords))


def _plain(chip: ChipSettings, width: int) -> Coding:
    return Coding(width, lambda code: code, chip.ladder().current_ma)


def _bit_order(coding: Coding, claim: str) -> Doubt:
    return Doubt("bit order", "bit 0 goes first", claim, coding.reversed())


def _mp3314a(chip: Any) -> Doubts:
    coding = _plain(chip, 12)
    order = _bit_order(coding, "0x06 holds the low bits of the level, and 0x07 the high")
    return Doubts(coding, (order,), Latch(0xFF, chip.trust_level_latch, "trust_level_latch"))


def _mp3309c(chip: Any) -> Doubts:
    if chip.dimming == "pwm":
        steady = Doubt(
            "min_duty",
            "converter regulates",
            "the light is steady at the dimmest level",
            question="Is the panel lit and steady, with no flicker?",
            when_dimmest=True,
            remedy="raise min_duty",
        )
        return Doubts(None, (steady,))
    codes, millivolts = chip.ladder().codes, list(mp3309c.LEVEL.codes)
    coding = Coding(5, lambda code: codes.index(code) + 1, millivolts.__getitem__)
    return Doubts(coding, (_bit_order(coding, "D0 is the top bit of the level's field"),))


def _mp3318(chip: Any) -> Doubts:
    if chip.brightness_mode == "pwm":
        return Doubts()
    coding = _plain(chip, 11)
    order = _bit_order(coding, "0x18 holds the low bits of the level, and 0x19 the high")
    return Doubts(coding, (order,))


def _mp3312l(chip: Any) -> Doubts:
    if chip.dimming == "pwm":
        coarser = Mistake("the duty resolves half the levels", lambda code: code & ~1)
        return Doubts(None, (Doubt("resolution", "resolves", "one 511th of duty shows", coarser),))
    coding = _plain(chip, 9)
    ignored = Mistake("the chip ignores the frames, and stays at full scale", lambda code: 1)
    return Doubts(
        coding,
        (
            _bit_order(coding, "bit 0 goes first"),
            Doubt("frame", "address last", "data goes first, and the address last", ignored),
            Doubt("timing", "UART", "a UART's bytes make valid pulses", ignored),
        ),
    )


def _mp3022(chip: Any) -> Doubts:
    def word(code: int) -> int:
        return sum(bit << place for place, bit in enumerate(chip.control_bits(code)))

    def light(word: int) -> float:
        return (word & 1) * ((word >> 4) + 1) * (1 if word & 2 else 10)

    coding = Coding(9, word, light)
    select = Doubt(
        "led_select",
        "led_select",
        f"led_select = {chip.led_select} lights the LEDs that are fitted",
        question="Is every LED lit, with no dark part of the panel?",
        remedy="an LED is dead, or led_select is wrong: try its other values",
    )
    return Doubts(coding, (_bit_order(coding, "bit 0 goes first, and the line idles low"), select))


_BY_MODEL: dict[str, Callable[[Any], Doubts]] = {
    "mp3314a": _mp3314a,
    "mp3309c": _mp3309c,
    "mp3318": _mp3318,
    "mp3312l": _mp3312l,
    "mp3022": _mp3022,
}


def doubts_about(chip: ChipSettings) -> Doubts:
    return _BY_MODEL[chip.model](chip) if chip.model in _BY_MODEL else Doubts()
