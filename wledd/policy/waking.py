"""When to believe a light sensor that has just been started.

Its first readings may be zero, left over from its last run, saturated, or still climbing.
"""

from wledd.policy.light import light_of
from wledd.policy.preference import SAME_LIGHT

__all__ = ["Waking"]

_SETTLE_S = 1.5
# Outlasts one wrong reading from a sensor that updates every 2 s.
_LONGEST_S = 2.25
# Indoor light: its level can be read outdoors, and does not dazzle in the dark.
_SAFE_LUX = 100.0


class Waking:
    def __init__(self, now_s: float, zero_patience_s: float = 0.0) -> None:
        self._began_s, self._zero_patience_s = now_s, zero_patience_s
        self._previous: float | None = None
        self.safe_lux = 0.0
        """A light to set the screen for meanwhile, which never falls."""

    def is_overdue(self, now_s: float) -> bool:
        return now_s - self._began_s >= _LONGEST_S

    def is_over(self, now_s: float, lux: float) -> bool:
        light, previous, age_s = light_of(lux), self._previous, now_s - self._began_s
        self._previous = light
        self.safe_lux = min(max(self.safe_lux, lux), _SAFE_LUX)
        if not light:
            return age_s >= max(_LONGEST_S, self._zero_patience_s)
        steady = previous is not None and abs(light - previous) < SAME_LIGHT
        return age_s >= (_SETTLE_S if steady else _LONGEST_S)
