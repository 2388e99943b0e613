"""The types in which a chip's module declares what it assumes, and how light can check that.

A chip's `Settings` return them from `_inferences` and `_doubts`. `wledctl check` and
`wledctl selftest` read them; the daemon does not.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol


class Inference(NamedTuple):
    """Something that a driver relies on, and that its datasheet does not state.

    Each is a constant in its chip's module, and has a row on the chip's page in docs/chips.
    """

    name: str
    """Identifies it among the chip's inferences, and heads its row."""

    text: str
    """What the user is told. It may have `{fields}`, which `given` fills in."""

    def given(self, **values: float) -> "Inference":
        """The same inference, with this board's values in its text."""
        return Inference(self.name, self.text.format(**values))


class Mistake(NamedTuple):
    """A way for a chip to differ from what its driver takes it to be."""

    cause: str
    light: Callable[[int], float]
    """The light that such a chip would give for a code of its ladder, in any unit."""


class Coding(NamedTuple):
    """How a level travels to the chip as a word of `width` bits."""

    width: int
    word: Callable[[int], int]
    """The word that is sent for a code of the ladder."""

    light: Callable[[int], float]
    """The light that a sound chip gives for a word, in any unit."""

    def reversed(self) -> Mistake:
        """A chip that reads each word backwards."""

        def light(code: int) -> float:
            bits = f"{self.word(code):0{self.width}b}"
            return self.light(int(bits[::-1], 2))

        return Mistake("the chip reads the bits in reversed order", light)

    def stuck(self, bit: int, value: int) -> Mistake:
        """A chip in which one bit of the word always has this value."""

        def light(code: int) -> float:
            others = self.word(code) & ~(1 << bit)
            return self.light(others | value << bit)

        return Mistake(f"bit {bit} is stuck", light)


class Doubt(NamedTuple):
    """A claim about a chip that the self-test checks, as one line of its report."""

    name: str
    claim: str
    settles: Inference | None = None
    """The inference that this checks. None if the datasheet states the claim."""

    otherwise: Mistake | None = None
    """How the light would behave if the claim were false."""

    question: str = ""
    """What to ask a person, where no sensor can tell. Yes bears the claim out."""

    when_dimmest: bool = False
    """Ask at the dimmest level, and not at half light."""

    remedy: str = ""
    """What to tell a person who answers no."""


class Latch(NamedTuple):
    """A level takes two writes, and the first may or may not wait for the second."""

    low_bits: int
    """The mask of the level's bits that the first write carries."""

    relied_on: bool
    """Whether this board's settings count on the wait."""

    key: str
    """The setting that says so."""

    settles: Inference


class _Chip(Protocol):
    """What is read here of `ChipSettings`, which imports this module."""

    def inferences(self) -> Iterator[str]: ...

    def _inferences(self) -> Iterator[Inference]: ...


class Doubts(NamedTuple):
    """All that the self-test needs to know of one chip, as one board sets it up."""

    coding: Coding | None = None
    """None where a PWM's duty carries the level."""

    doubts: tuple[Doubt, ...] = ()
    latch: Latch | None = None

    def beyond_reach(self, chip: _Chip) -> Iterator[str]:
        """The text of each of the chip's inferences that nothing here checks."""
        settled = {doubt.settles.name for doubt in self.doubts if doubt.settles}
        if self.latch:
            settled.add(self.latch.settles.name)
        checked = {each.text for each in chip._inferences() if each.name in settled}
        # A chip written for an earlier release overrides only `inferences`.
        return (text for text in chip.inferences() if text not in checked)


def plain_coding(width: int, current_ma: Callable[[int], float]) -> Coding:
    """The coding of a chip that is sent its ladder's codes as they are."""
    return Coding(width, lambda code: code, current_ma)


def bit_order(coding: Coding, claim: str, settles: Inference | None = None) -> Doubt:
    """The doubt whether the chip reads a word's bits in the order in which they are meant."""
    return Doubt("bit order", claim, settles, otherwise=coding.reversed())
