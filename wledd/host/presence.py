"""Darkens a backlight while a proximity sensor sees no face."""

from collections.abc import Awaitable, Callable

from wledd.core.backlight import Backlight
from wledd.core.darkness import READING_PATIENCE_S, DelayedReason
from wledd.host.sampler import Sampler
from wledd.settings.screen import PresenceSettings

__all__ = ["Proximity"]


class Proximity(Sampler[float]):
    """With no `threshold`, `read` gives how far the reading is above the board's near level."""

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
        return self._reason.watching

    def on_value(self, value: float) -> None:
        settings = self._settings
        closeness = (value - (settings.threshold or 0)) * (1 if settings.near == "above" else -1)
        self._near = closeness >= (-settings.hysteresis if self._near else 0)
        self._reason.see(not self._near)

    def on_failure(self) -> None:
        self._near = True
        self._reason.see(False)

    def close(self) -> None:
        super().close()
        self._reason.close()
