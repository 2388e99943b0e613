"""All that a backlight tells of itself, as one frozen value.

A new read-out is a field here and a line in `dbus/org.wledd.Backlight1.xml`. Each field is a D-Bus
property, in CamelCase, and a key of `wledctl status --json`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from wledd.base.events import Event, Throttle
from wledd.core import readings

if TYPE_CHECKING:
    from wledd.core.backlight import Backlight

__all__ = ["FEED_INTERVAL_S", "UNKNOWN", "Status", "StatusFeed", "status_of"]

UNKNOWN = -1.0
FEED_INTERVAL_S = 0.05


class Status(NamedTuple):
    brightness: int
    power: bool
    auto: bool
    balance: float
    max_brightness: int
    actual_brightness: int
    current_milliamps: float
    """The average in the brightest string."""

    peak_milliamps: float
    nits: float
    limit: int
    """The highest brightness that can be had now."""

    limit_reason: str
    limit_until: float
    """In seconds since 1970, or 0 if no end is known."""

    in_force: bool
    """False if a chip that is out of reach may be over the limit, or lit in the dark."""

    dark_reason: str
    dark_until: float
    flash_cause: str
    kept_awake: bool
    follows: str
    refresh_rate: float
    lux: float
    strobe_rate: float
    strobe_pulse: int
    chips: list[str]
    faults: list[str]
    faults_known: bool
    failed_sensors: list[str]
    health: str
    unsafe: list[str]


class StatusFeed(Event[Status]):
    """Gives all front ends the same status, soon after a change and soon after they join."""

    def __init__(self, light: "Backlight") -> None:
        super().__init__()
        self._light, self._throttle = light, Throttle(self._tell, FEED_INTERVAL_S)
        light.changed.listen(self._throttle.request)

    def listen(self, listener: Callable[[Status], object]) -> Callable[[], None]:
        self._throttle.request()
        return super().listen(listener)

    def _tell(self) -> None:
        if self.heard:
            self.emit(self._light.status)


def status_of(light: "Backlight") -> Status:
    settings, scale, renderer = light.settings, light.scale, light.renderer
    chips, timing, dark_reason = light.supervisor.chips, scale.timing, light.memory.dark_reason
    reading, (limit, limit_reason) = readings.brightest(scale, chips), light.caps.limit
    most = light.caps.guard if scale.by_width else limit
    known = all(chip.currents_known for chip in settings.chip)
    health = light.supervisor.health
    impaired = light.failed_sensors or light.memory.derated
    return Status(
        brightness=light.brightness,
        power=light.power,
        auto=light.auto,
        balance=scale.balance,
        max_brightness=settings.max_brightness,
        actual_brightness=round(
            renderer.position if reading.peak_ma and renderer.ramping else reading.brightness
        ),
        current_milliamps=reading.average_ma if known or not reading.peak_ma else UNKNOWN,
        peak_milliamps=reading.peak_ma if known or not reading.peak_ma else UNKNOWN,
        nits=UNKNOWN if (nits := readings.nits(scale, chips)) is None else nits,
        limit=limit,
        limit_reason=limit_reason,
        limit_until=light.caps.until(limit_reason),
        in_force=readings.all_within(scale, chips, None if dark_reason else most),
        dark_reason=dark_reason,
        dark_until=light.dark_until.get(dark_reason, 0.0),
        flash_cause=renderer.flash_limit.cause,
        kept_awake=bool(light.kept_awake),
        follows=settings.follows or "",
        refresh_rate=scale.refresh.rate_hz,
        lux=UNKNOWN if light.lux is None else light.lux,
        strobe_rate=timing.rate_hz if timing else 0.0,
        strobe_pulse=timing.pulse_us if timing else 0,
        chips=[chip.label for chip in chips],
        faults=sorted({name for chip in chips for name in chip.faults.active}),
        faults_known=all(chip.settings.readable and chip.online for chip in chips),
        failed_sensors=sorted(light.failed_sensors),
        health="degraded" if health == "ok" and impaired else health,
        unsafe=light.unsafe,
    )
