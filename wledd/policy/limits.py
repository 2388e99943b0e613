"""Caps for heat and for the battery, in percent of the scale."""

from collections.abc import Sequence

from wledd.policy.curves import interpolate

# A gauge wobbles around its reading, so a low battery must regain this much to count as charged.
_CHARGE_HYSTERESIS_PERCENT = 3


class ThermalPolicy:
    """Follows a rise at once, and a fall only once it exceeds the hysteresis."""

    def __init__(self, curve: Sequence[tuple[float, float]], hysteresis_c: float) -> None:
        self._curve, self._hysteresis_c = curve, hysteresis_c
        self._held_c = float("-inf")

    def cap(self, celsius: float) -> float:
        self._held_c = min(max(self._held_c, celsius), celsius + self._hysteresis_c)
        return interpolate(self._curve, self._held_c)


class BatteryPolicy:
    def __init__(self, on_battery: float, low_charge: float, when_low: float) -> None:
        self._on_battery, self._low_charge, self._when_low = on_battery, low_charge, when_low
        self._low = False

    def cap(self, charge_percent: float, discharging: bool) -> tuple[float, str]:
        margin = _CHARGE_HYSTERESIS_PERCENT if self._low else 0
        self._low = discharging and charge_percent <= self._low_charge + margin
        if self._low and self._when_low < self._on_battery:
            return self._when_low, "low-battery"
        return (self._on_battery if discharging else 100), "battery"
