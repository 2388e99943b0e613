"""The manual's arithmetic. It does not say which way a level rounds, so each is a range."""

import math
from fractions import Fraction
from typing import NamedTuple

# What the simulated screen runs at, and the fastest mode that it offers.
_RATE_HZ, _FASTEST_HZ = 90, 120


class Range(NamedTuple):
    low: float
    high: float

    @classmethod
    def of(cls, value):
        return cls(value, value)

    def __contains__(self, value):
        return self.low <= value <= self.high

    def __or__(self, other):
        return Range(min(self.low, other.low), max(self.high, other.high))

    def __str__(self):
        return f"{self.low:g}" if self.low == self.high else f"{self.low:g} to {self.high:g}"

    def overlaps(self, other):
        return self.low <= other.high and other.low <= self.high


def is_dark(level, scale):
    return level == 0 and scale.zero == "off"


def lit_levels(scale):
    return Range(1 if scale.zero == "off" else 0, scale.top)


def converted(levels, old, new):
    """The same share of another scale. Lit stays lit, and dark becomes level 0."""

    def one(level, rounded):
        if is_dark(level, old):
            return 0
        return max(rounded(Fraction(level * new.top, old.top)), lit_levels(new).low)

    return Range(one(levels.low, math.floor), one(levels.high, math.ceil))


def light_share(level, scale):
    """The share of full current. The perceptual curve is CIE 1976 lightness."""
    if scale.curve == "linear":
        return level / scale.top
    lightness = 100 * level / scale.top
    return ((lightness + 16) / 116) ** 3 if lightness > 8 else lightness / 903.3


def level_of(share, scale):
    if scale.curve == "linear":
        return share * scale.top
    lightness = 116 * share ** (1 / 3) - 16 if share > 8 / 903.3 else share * 903.3
    return lightness / 100 * scale.top


def full_ma(table):
    """The average current that full brightness asks for."""
    if table.dims_by_width:
        return min(table.case.full_ma, _peak_ma(table) * table.strobe["max_duty"])
    return table.case.full_ma * (1 if table.strobe else table.limit)


def highest_level(table):
    """Where a strobe's amplitude meets `max_current_ma`, or what the fastest mode can bear."""
    if not table.strobe or table.dims_by_width:
        return table.scale.top
    duty = _RATE_HZ * table.strobe["pulse_us"] / 1e6
    share = min(_peak_ma(table) * duty / full_ma(table), 1)
    if table.has_display:
        share = min(share, _RATE_HZ / _FASTEST_HZ)
    return level_of(share, table.scale)


def _peak_ma(table):
    return table.case.chips[0]["max_current_ma"] * table.limit
