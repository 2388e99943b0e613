"""The timing of a strobe's pulses, and the refresh rates of a display."""

import math
from typing import NamedTuple


class Timing(NamedTuple):
    """How often the LEDs are pulsed, and for how long each time."""

    rate_hz: float
    pulse_us: int

    @property
    def period_ns(self) -> int:
        # Rounded up, so that the duty is never above the one that was checked.
        return math.ceil(1e9 / self.rate_hz)

    @property
    def duty(self) -> float:
        """The share of the time that the LEDs are lit."""
        return self.pulse_us * 1000 / self.period_ns


class Refresh(NamedTuple):
    """The display's present rate, and the fastest that it offers. Each is 0 while unknown."""

    rate_hz: float = 0.0
    fastest_hz: float = 0.0
