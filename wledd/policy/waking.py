"""When to believe a light sensor that has just been started.

Its first readings may be zero, left over from its last run, saturated, or still climbing.
"""

from wledd.policy.light import light_of
from wledd.policy.preference import SAME_LIGHT

__all__ = ["Waking"]

_SETTLE_S = 1.5
# Outlasts one wrong reading from a sensor that updates every 2 s.
_LONGEST_S = 2.25


class Waking:
    """Judges one run of readings, from the moment that the sensor is started."""

    def __init__(self, now_s: float, zero_patience_s: float = 0.0) -> None:
        """Darkness is not believed until `zero_patience_s` has passed."""
        self._began_s = now_s
        self._zero_patience_s = zero_patience_s
        self._previous: float | None = None
        self.agreed = False
        """Whether two readings in a row have agreed yet."""

        self.safe_lux = 0.0
        """The light that they agreed on, to set the screen for meanwhile. Noise leaves it alone."""

    def is_overdue(self, now_s: float) -> bool:
        """Whether any working sensor would have settled by now."""
        return now_s - self._began_s >= _LONGEST_S

    def is_over(self, now_s: float, lux: float) -> bool:
        """Take a reading, and return whether the sensor can be believed from now on."""
        age_s = now_s - self._began_s
        steady = self._previous is not None and _alike(lux, self._previous)
        self._previous = lux
        if steady and not (self.agreed and _alike(lux, self.safe_lux)):
            self.agreed = True
            self.safe_lux = lux
        if not light_of(lux):
            return age_s >= max(_LONGEST_S, self._zero_patience_s)
        return age_s >= (_SETTLE_S if steady else _LONGEST_S)


def _alike(lux: float, other_lux: float) -> bool:
    """Whether two readings are within about a doubling of each other."""
    return abs(light_of(lux) - light_of(other_lux)) < SAME_LIGHT
