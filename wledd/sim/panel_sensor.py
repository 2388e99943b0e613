"""A light sensor that faces the panel. Like a real one it is late, noisy, and sees the room."""

import math
import random
import time
from collections.abc import Callable, Iterable

from wledd.sim.chip import ChipModel

__all__ = ["PanelSensor"]


class PanelSensor:
    room_lux = 20.0
    lux_per_ma = 25.0
    noise_lux = 0.05
    noise_share = 0.002
    step_lux = 0.125
    conversion_s = 0.1

    def __init__(self, clock: Callable[[], float] = time.monotonic, seed: int = 0) -> None:
        self._clock, self._random = clock, random.Random(seed)
        self._started_s = -math.inf
        self._result = self._converting = 0.0

    def read(self, chips: Iterable[ChipModel]) -> float:
        """The last conversion that has ended. A read starts the next."""
        if (now_s := self._clock()) - self._started_s >= self.conversion_s:
            current_ma = sum(sum(chip.currents_ma().values()) for chip in chips)
            lux = self.room_lux + self.lux_per_ma * current_ma
            lux = self._random.gauss(lux, self.noise_lux + self.noise_share * lux)
            self._result, self._started_s = self._converting, now_s
            self._converting = max(0, round(lux / self.step_lux)) * self.step_lux
        return self._result
