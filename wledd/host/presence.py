"""Darkens a backlight while a proximity sensor sees no face."""

from collections.abc import Awaitable, Callable

from wledd.core.backlight import Backlight
from wledd.core.darkness import DelayedReason
from wledd.core.screen_settings import PresenceSettings
from wledd.host.sampler import Sampler

__all__ = ["Proximity"]


class Proximity(Sampler[float]):
    kind = "proximity"
    consequence = "taking someone to be there"
    stuck_s = 1.0

    def __init__(
        self, backlight: Backlight, settings: PresenceSettings, read: Callable[[], Awaitable[float]]
    ) -> None:
        self._settings = settings
        self._near = "presence" not in backlight.memory.dark
        self._reason = DelayedReason(backlight, "presence", dark_after_ms=settings.delay_ms)
        super().__init__(backlight, read, settings.interval_ms)

    @property
    def needed(self) -> bool:
        return self.backlight.power and not self.backlight.asleep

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
