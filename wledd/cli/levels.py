"""Levels as people write them, and the commands that a key is bound to."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

from wledd.errors import UsageError

if TYPE_CHECKING:
    from wledd.cli.remote import Remote

__all__ = ["Level", "dim", "set_level"]

_DIMMED_SHARE = 0.3


class Level(NamedTuple):
    amount: float
    percent: bool
    direction: int
    """1 or -1 for a change, and 0 for a level."""

    @classmethod
    def parse(cls, text: str) -> Level:
        found = re.fullmatch(r"([+-]?)([0-9]{1,9}(?:\.[0-9]+(?=%))?)(%?)([+-]?)", text)
        if not found or (found[1] and found[4]):
            hint = "write a point, not a decimal comma; " if "," in text else ""
            raise UsageError(f"{text!r} is not a level; {hint}try 400, 40%, +5% or 5%-")
        level = cls(float(found[2]), bool(found[3]), {"": 0, "+": 1, "-": -1}[found[1] or found[4]])
        if level.percent and level.amount > 100:
            raise UsageError(f"{text}: allowed: 0% to 100%")
        return level

    def on_scale(self, top: int) -> int:
        value = round(self.amount * top / 100) if self.percent else int(self.amount)
        # Only 0 becomes 0: a small change must not vanish, nor a dim level turn into off.
        return max(value, int(self.amount > 0))


def set_level(remote: Remote, name: str, level: Level, fade_ms: int | None) -> None:
    value = level.on_scale(remote.get(name, "MaxBrightness") if level.percent else 0)
    if level.direction:
        remote.call(name, "Adjust", "i", level.direction * value)
    elif fade_ms is None:
        remote.set(name, "Brightness", "u", value)
    else:
        remote.call(name, "SetBrightness", "uu", value, fade_ms)


def dim(remote: Remote, name: str, level: Level | None) -> None:
    state = remote.properties(name)
    brightness, top = state["Brightness"], state["MaxBrightness"]
    if level is None:
        value = max(1, round(brightness * _DIMMED_SHARE))
    elif level.direction:
        value = min(max(brightness + level.direction * level.on_scale(top), 1), top)
    else:
        value = level.on_scale(top)
    remote.call(name, "DimTo", "u", value)
