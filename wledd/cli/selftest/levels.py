"""The levels that a backlight can show, and which of them to test. Pure."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

__all__ = ["Level", "samples_of", "spread", "thinned", "varying_bits"]

_MOST_SAMPLES = 4096
_MOST_IN_FULL = 64
_EVEN_STEPS = 6


class Level(NamedTuple):
    brightness: int
    actual: int
    """What ActualBrightness says once it is shown."""

    code: int
    duty: float
    light: float
    """What the chip should give, in any unit."""


def samples_of(top: int) -> list[int]:
    """Every brightness; of a huge scale, an even spread that is finer at the dim end."""
    if top <= _MOST_SAMPLES:
        return list(range(top + 1))
    shares = [index / _MOST_SAMPLES for index in range(0, _MOST_SAMPLES + 1, 2)]
    return sorted({round(point) for share in shares for point in (top * share, top**share)})


def varying_bits(levels: Sequence[Level], word: Callable[[int], int]) -> list[int]:
    varying = 0
    for level in levels:
        varying |= word(level.code) ^ word(levels[0].code)
    return [bit for bit in range(varying.bit_length()) if varying >> bit & 1]


def spread(levels: Sequence[Level], word: Callable[[int], int]) -> list[Level]:
    """All of a coarse scale. Of a fine one, enough to set and to clear every bit."""
    if len(levels) <= _MOST_IN_FULL:
        return list(levels)
    last = len(levels) - 1
    picked = {last * step // _EVEN_STEPS for step in range(_EVEN_STEPS + 1)}
    # A bad bit turns the smallest rise, across the carry into it, into a fall by half or more.
    for bit in range(levels[-1].code.bit_length()):
        carry = bisect_left(levels, 1 << bit, key=lambda level: level.code)
        picked |= {max(carry - 1, 0), carry}
    for bit in varying_bits(levels, word):
        for value in (0, 1):
            having = [i for i, level in enumerate(levels) if word(level.code) >> bit & 1 == value]
            if picked.isdisjoint(having):
                picked.add(having[0])
    return [levels[index] for index in sorted(picked)]


def thinned(levels: Sequence[Level], ratio: float) -> list[Level]:
    """From the top down, since that keeps the upper side of each carry, where one bit is set."""
    kept = [levels[-1]]
    for level in reversed(levels):
        if level.light * ratio <= kept[-1].light:
            kept.append(level)
    return kept[::-1] if len(kept) > 1 else sorted({levels[0], levels[-1]})
