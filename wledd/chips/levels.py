"""What a chip can be told to show."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

# Absorbs floating-point rounding, so that a 20 mA step fits under a 20 mA limit.
_ROUNDING_MA = 1e-9


class Pulses(NamedTuple):
    """The timing of a strobe that the host makes: a period, and a pulse width for each eye."""

    period_ns: int
    left_ns: int
    right_ns: int

    @property
    def duty(self) -> float:
        """The share of the period for which the longer pulse is on, from 0 to 1."""
        return max(self.left_ns, self.right_ns) / self.period_ns


class Output(NamedTuple):
    """What one chip is told to show. `Driver.apply` takes it."""

    code: int | None
    """A code of the chip's ladder, or None for off."""

    pulses: Pulses | None = None
    at_once: bool = False
    """Go straight to the level, even on a chip that is set to ramp by itself."""

    unattended: bool = False
    """The host is going to sleep or halt, so a chip that is off must stay so without its help."""


OFF = Output(None)
PARKED = Output(None, unattended=True)


class Ladder:
    """The lit levels that a chip may be set to on this board, and the current of each.

    A level is named by its code, a number that the driver chooses, such as a register value or a
    step of duty. Current rises with the code. Off is not on the ladder.
    """

    def __init__(
        self, codes: Sequence[int], current_ma: Callable[[int], float], limit_ma: float
    ) -> None:
        """Take all of the chip's lit codes in rising order, and keep those within `limit_ma`."""
        # Each frame of a fade searches much the same codes as the last.
        self.current_ma: Callable[[int], float] = lru_cache(64)(current_ma)
        self.dimmest_ma = current_ma(codes[0])
        self.full_scale_ma = current_ma(codes[-1])
        """The current of the chip's top code, whatever the limit."""

        allowed = bisect_right(codes, limit_ma + _ROUNDING_MA, key=current_ma)
        self.codes = codes[:allowed]
        """The codes within the limit, dimmest first. Empty if even the dimmest is over it."""

    def nearest(self, current_ma: float, ceiling_ma: float) -> int:
        """The code nearest to a current, among those that are not above the ceiling.

        If every code is above the ceiling, this is the dimmest one: it never answers "off".
        """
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
