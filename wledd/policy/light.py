"""From sensor readings to the light in the room. "Light" here is log(1 + lux)."""

import math
from collections import deque
from itertools import takewhile
from statistics import fmean

MAX_LUX = 1e6
HISTORY_S = 50.0
# A slow sensor can stretch a 2 s shadow to twice that, which must be under half the median.
LONGEST_SHADOW_S = 4.0
MEDIAN_S = 9.0
# Longer than one reading of a sensor that updates every 10 s.
_ZERO_DOUBT_S = 10.25
# Below this, a reading of zero is only the sensor's next step down.
_NEARLY_DARK = math.log1p(2.0)
_SENSOR_LAG_S = 3.0
_SAME_TIME_S = 1e-6


def light_of(lux: float) -> float:
    return math.log1p(min(max(lux, 0.0), MAX_LUX))


class ScreenGlow:
    """The part of a reading that is the screen's own light."""

    def __init__(self, full_lux: float) -> None:
        self._full_lux = full_lux
        self._shares: deque[tuple[float, float]] = deque()

    def lux(self, now_s: float, share: float) -> float:
        if not self._full_lux:
            return 0.0
        # A reading may date from before the screen dimmed. Taking off too little would look
        # like more light in the room, and start a cycle of brightening and dimming.
        shares = self._shares
        while shares and (shares[-1][1] <= share or shares[-1][0] > now_s):
            shares.pop()
        shares.append((now_s, share))
        while now_s - shares[0][0] > _SENSOR_LAG_S:
            shares.popleft()
        return self._full_lux * shares[0][1]


class ZeroGate:
    """Deprecated: pass `zero_patience_s` to `AmbientPolicy`."""

    def __init__(self, light: float) -> None:
        # Whether the last reading ended a wait, which has already ruled out a shadow.
        self.just_proved_dark = False
        self._believed = light
        self._zero_for_s = 0.0
        self._was_zero = False
        self._lit_since_s = self._proved_dark_s = -math.inf

    @property
    def doubts_zero(self) -> bool:
        return self._was_zero and self._believed > 0

    def believe(self, now_s: float, light: float, step_s: float) -> float:
        """Return this light, or the last one believed."""
        zero, was_zero = light == 0, self._was_zero
        self._was_zero, self.just_proved_dark = zero, False
        if zero and self._believed > _NEARLY_DARK:
            # A lone zero proves nothing, however long ago the reading before it was.
            self._zero_for_s += step_s if was_zero else min(step_s, 1.0)
            if self._zero_for_s < _ZERO_DOUBT_S:
                return self._believed
            self._zero_for_s, self._proved_dark_s, self.just_proved_dark = 0.0, now_s, True
        elif not zero:
            if was_zero:
                self._lit_since_s = now_s
            # A sensor that flaps between zero and light must not take the screen with it.
            if now_s - self._lit_since_s >= LONGEST_SHADOW_S:
                self._zero_for_s = 0.0
            elif self._lit_since_s - self._proved_dark_s < _ZERO_DOUBT_S:
                return self._believed
        self._believed = light
        return light


class LightHistory:
    """The recent light, as far back as HISTORY_S."""

    def __init__(self, now_s: float, light: float) -> None:
        self.newest = self.median = light
        self._samples = deque([(now_s, light)])
        self._window = deque([light])

    def add(self, now_s: float, light: float) -> None:
        self.newest = light
        samples, window = self._samples, self._window
        samples.append((now_s, light))
        window.append(light)
        # Three samples are the fewest that outvote a bad one, however far apart they come.
        while len(window) > 3 and now_s - samples[-len(window)][0] > MEDIAN_S:
            window.popleft()
        while len(samples) > 3 and now_s - samples[0][0] > HISTORY_S:
            samples.popleft()
        self.median = sorted(window)[len(window) // 2]

    def typical(self, span_s: float) -> float:
        """The mean of the middle half of the last span: robust, and finer than a median."""
        start_s = self._samples[-1][0] - span_s
        recent = takewhile(lambda sample: sample[0] >= start_s, reversed(self._samples))
        lights = sorted(light for _, light in recent)
        trim = (len(lights) + 1) // 4
        return fmean(lights[trim : len(lights) - trim])

    def lasting(self, span_s: float, side: int) -> float:
        """The most light (side 1) or the least (side -1) that has lasted all of the last span."""
        start_s, lasting = self._samples[-1][0] - span_s, math.inf
        for at_s, light in reversed(self._samples):
            lasting = min(lasting, side * light)
            if at_s <= start_s + _SAME_TIME_S:
                break
        return side * lasting
