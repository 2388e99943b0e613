"""What a chip can be told to show."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

# Absorbs floating-point rounding, so that a 20 mA step fits under a 20 mA limit.
_ROUNDING_MA = 1e-9


class Pulses(NamedTuple):
    """Strobe timing, with a pulse width for each half of the chip."""

    period_ns: int
    left_ns: int
    right_ns: int

    @property
    def duty(self) -> float:
        return max(self.left_ns, self.right_ns) / self.period_ns


class Output(NamedTuple):
    code: int | None
    """A code of the chip's ladder, or None for off."""

    pulses: Pulses | None = None
    at_once: bool = False
    """The level must not wait for a hardware ramp."""

    unattended: bool = False
    """The host is going to sleep or halt, so a chip that is off must stay so without its help."""


OFF = Output(None)
PARKED = Output(None, unattended=True)


class Ladder:
    """A chip's lit levels up to the board's limit. Current rises with the code."""

    def __init__(
        self, codes: Sequence[int], current_ma: Callable[[int], float], limit_ma: float
    ) -> None:
        # Each frame of a fade searches much the same codes as the last.
        self.current_ma: Callable[[int], float] = lru_cache(64)(current_ma)
        self.dimmest_ma = current_ma(codes[0])
        self.full_scale_ma = current_ma(codes[-1])
        self.codes = codes[: bisect_right(codes, limit_ma + _ROUNDING_MA, key=current_ma)]

    def nearest(self, current_ma: float, ceiling_ma: float) -> int:
        """The code nearest to a current, among those not above the ceiling; else the dimmest."""
        above = bisect_right(self.codes, min(current_ma, ceiling_ma), key=self.current_ma)
        if above == 0:
            return self.codes[0]
        low = self.codes[above - 1]
        if above == len(self.codes):
            return low
        high = self.codes[above]
        high_ma = self.current_ma(high)
        closer = high_ma - current_ma < current_ma - self.current_ma(low)
        return high if closer and high_ma <= ceiling_ma + _ROUNDING_MA else low
