"""Turns temperature and battery readings into caps."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from wledd.core._levels import cap_of
from wledd.core.backlight import Backlight, Cap
from wledd.host.sampler import Sampler
from wledd.policy.limits import BatteryPolicy, ThermalPolicy
from wledd.settings.backlight import BatterySettings, ThermalSettings

T = TypeVar("T")

_FIRST_READING_PATIENCE_S = 0.25


class _Limit(Sampler[T]):
    """A cap from a sensor. Nothing is read in the dark, so the light waits for a fresh reading."""

    def __init__(
        self, backlight: Backlight, read: Callable[[], Awaitable[T]], interval_ms: int
    ) -> None:
        self._patience: asyncio.TimerHandle | None = None
        backlight.await_cap(self.kind, True)
        super().__init__(backlight, read, interval_ms)

    def on_start(self) -> None:
        # A reading that is late counts as one that has failed, until it comes.
        self._patience = self._loop.call_later(_FIRST_READING_PATIENCE_S, self.on_failure)

    def on_stop(self) -> None:
        if self._patience:
            self._patience.cancel()
        if not self.backlight.lit:
            self.backlight.await_cap(self.kind, True)

    def on_failure(self) -> None:
        self._admit_light()

    def _limit(self, percent: float, reason: str, protective: bool) -> None:
        self._set_cap(percent, reason, protective)
        self._admit_light()

    def _set_cap(self, percent: float, reason: str, protective: bool) -> None:
        level = cap_of(self.backlight.settings, self.backlight.scale.curve, percent)
        self.backlight.set_cap(self.kind, Cap(level, reason, protective) if percent < 100 else None)

    def _admit_light(self) -> None:
        if self._patience:
            self._patience.cancel()
        self.backlight.await_cap(self.kind, False)


class ThermalLimit(_Limit[float]):
    """Caps a backlight by a temperature. The cap is protective, so it outranks the floor."""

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
        self._limit(self._policy.cap(value), "thermal", protective=True)

    def on_failure(self) -> None:
        self._limit(self._safe_percent, "thermal-sensor", protective=True)


class BatteryLimit(_Limit[tuple[float, bool]]):
    """Caps a backlight while the battery discharges, and further once it is low."""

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
        if last := backlight.memory.battery:
            self._set_cap(*self._policy.cap(*last), protective=False)

    def on_value(self, value: tuple[float, bool]) -> None:
        self.backlight.memory.battery = value
        self._limit(*self._policy.cap(*value), protective=False)
