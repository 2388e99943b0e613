"""Turns temperature and battery readings into caps."""

from collections.abc import Awaitable, Callable

from wledd.core.backlight import Backlight, Cap
from wledd.core.settings import BatterySettings, ThermalSettings
from wledd.host.sampler import Sampler
from wledd.policy.limits import BatteryPolicy, ThermalPolicy


def _cap(backlight: Backlight, percent: float, reason: str, protective: bool) -> Cap | None:
    level = round(percent / 100 * backlight.settings.max_brightness)
    return Cap(level, reason, protective) if percent < 100 else None


class ThermalLimit(Sampler[float]):
    kind = "temperature"
    consequence = "falling to the safe cap"

    def __init__(
        self, backlight: Backlight, settings: ThermalSettings, read: Callable[[], Awaitable[float]]
    ) -> None:
        self._policy = ThermalPolicy(settings.curve, settings.hysteresis_c)
        safe = settings.unreadable_percent
        self._safe_percent = settings.curve[-1][1] if safe is None else safe
        super().__init__(backlight, read, settings.interval_ms)

    def on_value(self, value: float) -> None:
        self._limit(self._policy.cap(value), "thermal")

    def on_failure(self) -> None:
        self._limit(self._safe_percent, "thermal-sensor")

    def _limit(self, percent: float, reason: str) -> None:
        self.backlight.set_cap(self.kind, _cap(self.backlight, percent, reason, protective=True))


class BatteryLimit(Sampler[tuple[float, bool]]):
    kind = "battery"
    consequence = "keeping the last cap"

    def __init__(
        self,
        backlight: Backlight,
        settings: BatterySettings,
        read: Callable[[], Awaitable[tuple[float, bool]]],
    ) -> None:
        self._policy = BatteryPolicy(
            settings.on_battery_percent, settings.low_charge_percent, settings.low_battery_percent
        )
        super().__init__(backlight, read, settings.interval_ms)

    def on_value(self, value: tuple[float, bool]) -> None:
        percent, reason = self._policy.cap(*value)
        self.backlight.set_cap(self.kind, _cap(self.backlight, percent, reason, protective=False))
