"""A chip's input pin, seen as a duty cycle rather than edge by edge."""

import math
from typing import NamedTuple


def exceeds(value: float, limit: float) -> bool:
    """Compare with just enough slack that floating-point error breaks no rule."""
    return value > limit * (1 + 1e-6)


class Signal(NamedTuple):
    duty: float
    period_s: float = 0.0  # 0 for a steady level, or for a PWM of unknown rate


LOW = Signal(0.0)
HIGH = Signal(1.0)


class Pin:
    def __init__(self, name: str) -> None:
        self.name = name
        self.host_driven = False
        self.duty = 0.0
        self._period_s = 0.0
        self._changed_at = -math.inf

    def set(self, signal: Signal, now: float) -> None:
        if signal.duty != self.duty:
            self._changed_at = now
        self.duty, self._period_s = signal

    def stays_s(self, high: bool, now: float) -> float:
        """How long the pin has been at a level or, if it toggles, stays there each period."""
        share = self.duty if high else 1 - self.duty
        return now - self._changed_at if share == 1 else share * self._period_s

    @property
    def toggled_by_host(self) -> bool:
        return self.host_driven and 0 < self.duty < 1

    def timing_problems(self, min_hz: float, max_hz: float, min_phase_s: float = 0) -> list[str]:
        if not self.toggled_by_host:
            return []
        problems = []
        rate_hz = 1 / self._period_s
        if exceeds(min_hz, rate_hz) or exceeds(rate_hz, max_hz):
            problems.append(
                f"{self.name} runs at {rate_hz:g} Hz, outside {min_hz:g} to {max_hz:g} Hz."
            )
        phase_s = min(self.duty, 1 - self.duty) * self._period_s
        if exceeds(min_phase_s, phase_s):
            problems.append(
                f"{self.name} has a phase of {phase_s * 1e6:g} µs, "
                f"under the minimum of {min_phase_s * 1e6:g} µs."
            )
        return problems
