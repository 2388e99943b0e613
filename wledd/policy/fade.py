"""A fade is a function of the clock, so whoever samples it late skips steps and stays on time."""

from typing import NamedTuple

FRAME_S = 1 / 60


class Fade(NamedTuple):
    origin: float
    target: float
    start_s: float = 0.0
    duration_s: float = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def at(self, now_s: float) -> float:
        if now_s >= self.end_s:
            return self.target
        progress = max(0.0, now_s - self.start_s) / self.duration_s
        return self.origin + (self.target - self.origin) * progress

    def towards(self, target: float, now_s: float, duration_s: float) -> "Fade":
        """Take over from wherever this fade has got to."""
        return Fade(self.at(now_s), target, now_s, duration_s)
