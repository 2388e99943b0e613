"""`wledd.chips.doubts` of release 0.3.0, on top of what each chip now declares for itself."""

from collections.abc import Iterator
from typing import NamedTuple

from wledd.chips._inferences import Coding, Mistake
from wledd.chips.settings import ChipSettings

__all__ = ["Coding", "Doubt", "Doubts", "Latch", "Mistake", "doubts_about"]


class Doubt(NamedTuple):
    name: str
    keyword: str
    """Finds the lines of the chip's `inferences` that this one stands for."""

    claim: str
    otherwise: Mistake | None = None
    question: str = ""
    when_dimmest: bool = False
    remedy: str = ""


class Latch(NamedTuple):
    low_bits: int
    relied_on: bool
    key: str


class Doubts(NamedTuple):
    coding: Coding | None = None
    doubts: tuple[Doubt, ...] = ()
    latch: Latch | None = None

    def beyond_reach(self, chip: ChipSettings) -> Iterator[str]:
        keywords = [doubt.keyword for doubt in self.doubts] + ["latches the"] * bool(self.latch)
        return (line for line in chip.inferences() if not any(word in line for word in keywords))


def doubts_about(chip: ChipSettings) -> Doubts:
    declared = chip._doubts()
    lines = {inference.name: inference.text for inference in chip._inferences()}
    doubts = tuple(
        Doubt(
            doubt.name,
            lines[doubt.settles.name] if doubt.settles else doubt.claim,
            doubt.claim,
            doubt.otherwise,
            doubt.question,
            doubt.when_dimmest,
            doubt.remedy,
        )
        for doubt in declared.doubts
    )
    latch = declared.latch
    old_latch = Latch(latch.low_bits, latch.relied_on, latch.key) if latch else None
    return Doubts(declared.coding, doubts, old_latch)
