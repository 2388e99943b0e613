"""Deprecated: `evidence` decides when auto-brightness moves."""

from typing import NamedTuple


class Rule(NamedTuple):
    """A dead band that widens with the sensor's noise, and the time to spend outside it."""

    points: float
    per_noise: float
    wait_s: float


class Wait:
    """Times an unbroken stay on one side of a rule's dead band."""

    def __init__(self, rule: Rule) -> None:
        self._points, self._per_noise, self._wait_s = rule
        self._side = 0
        self._since_s = 0.0
        self.lasted_s = 0.0

    def is_over(self, now_s: float, distance: float, noise: float) -> bool:
        band = self._points + self._per_noise * noise
        side = (distance > band) - (distance < -band)
        if side != self._side or not side:
            self._side, self._since_s = side, now_s
        self.lasted_s = now_s - self._since_s
        return self.lasted_s > self._wait_s
