"""What a board file may give as `curve`: a name, or a list of levels."""

from itertools import pairwise
from typing import Literal

from wledd.base.tables import OneOf, Rule, Whole
from wledd.policy.curves import Curve

__all__ = ["CurveRule", "ScaleCurve"]

ScaleCurve = Curve | Literal["chip-steps"] | tuple[int, ...]

_MOST_LEVELS = 4096


class CurveRule(Rule):
    def __init__(self) -> None:
        self._names, self._level = (
            OneOf(["perceptual", "linear", "chip-steps"]),
            Whole(0, 2**32 - 1),
        )
        self.allowed = (
            f"{self._names.allowed}, or a list of 2 to {_MOST_LEVELS} whole numbers "
            "that never fall, and end above 0"
        )
        levels = {"items": self._level.schema, "minItems": 2, "maxItems": _MOST_LEVELS}
        self.schema = {"anyOf": [self._names.schema, {"type": "array", **levels}]}

    def parse(self, value: object) -> object:
        if not isinstance(value, list | tuple):
            return self._names.parse(value)
        if not 2 <= len(value) <= _MOST_LEVELS:
            raise ValueError
        levels = tuple(map(self._level.parse, value))
        for before, level in pairwise(levels):
            if level < before:
                raise ValueError(f"{level} comes after {before}")
        if not levels[-1]:
            raise ValueError
        return levels
