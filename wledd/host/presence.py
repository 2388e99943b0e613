"""Darkens a backlight while a proximity sensor sees no face."""

from collections.abc import Awaitable, Callable

from wledd.core.backlight import Backlight
from wledd.core.darkness import READING_PATIENCE_S, DelayedReason
from wledd.host.sampler import Sampler
from wledd.settings.screen import PresenceSettings

__all__ = ["Proximity"]


class Proximity(Sampler[float]):
    """Reads a proximity sensor, and gives the "presence" reason to be dark while nobody is near.

    `read` gives the raw reading. If the settings have no `threshold`, it gives how far that is
    above the near level which the board's firmware states.
    """

    kind = "proximity"
    consequence = "taking someone to be there"
    stuck_s = 1.0

    def __init__(
        self, backlight: Backlight, settings: PresenceSettings, read: Callable[[], Awaitable[float]]
    ) -> None:
        self._settings = settings
        self._near = "presence" not in backlight.memory.dark
        self._reason = DelayedReason(
            backlight, "presence", settings.delay_ms, patience_s=READING_PATIENCE_S
        )
        super().__init__(backlight, read, settings.interval_ms)

    @property
    def needed(self) -> bool:
        """Whether to read the sensor. It is read in the dark too, to see a face come back."""
        return self._reason.watching

    def on_value(self, value: float) -> None:
        """A face is near from the threshold on, until it is `hysteresis` short of it again."""
        settings = self._settings
        above_threshold = value - (settings.threshold or 0)
        closeness = above_threshold if settings.near == "above" else -above_threshold
        slack = settings.hysteresis if self._near else 0
        self._near = closeness >= -slack
        self._reason.see(not self._near)

    def on_failure(self) -> None:
        """Take someone to be there, so that a broken sensor cannot keep the panel dark."""
        self._near = True
        self._reason.see(False)

    def close(self) -> None:
        super().close()
        self._reason.close()
