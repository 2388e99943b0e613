"""All that a backlight tells of itself, as one frozen value.

A new read-out is a field here and a line in `dbus/org.wledd.Backlight1.xml`. Each field is a D-Bus
property, in CamelCase, and a key of `wledctl status --json`.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple, Protocol

from wledd.base.events import Event, Throttle
from wledd.core import readings
from wledd.core._dimming import WIDTH_UNSET
from wledd.core.caps import Cap, Caps
from wledd.core.memory import Memory
from wledd.core.renderer import Renderer
from wledd.core.scale import Scale

__all__ = ["FEED_INTERVAL_S", "UNKNOWN", "Status", "StatusFeed", "status_of"]

UNKNOWN = -1.0
FEED_INTERVAL_S = 0.05


class Status(NamedTuple):
    """A backlight at one moment. A figure that is not known is `UNKNOWN`."""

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
    lowest_lit: int = 0
    """The lowest brightness that is not dark."""

    limit_by_client: bool = False
    """Whether the limit is a hold, whose `limit_reason` may be any text at all."""

    testing: bool = False
    """Whether a self-test is running on it, or on a backlight that is tied to it."""

    calibrated: bool = False
    calibration_error: str = ""
    """Why the calibration file that the board names is not in use."""

    eyes: list[str] = []  # noqa: RUF012 (a default for released callers; nothing changes it)
    """For each of `chips`: "left", "right" or ""."""

    eye_faults: list[str] = []  # noqa: RUF012
    """Those of `faults` that are on a chip with an eye, as "right: led-open"."""

    scaled_by: str = ""
    """Under width dimming, the reason of the protective cap that scales the light, if one does."""

    scaled_to: float = 1.0
    """The share of the light that it leaves, at every level."""

    fading_out: bool = False
    """Whether `dark_reason` came with a fade, which has yet to end."""

    has_idle: bool = False
    has_light_sensor: bool = False
    lux_is_current: bool = False
    """Whether the light sensor is being read, and its last reading succeeded."""


class _Light(Protocol):
    """The parts of a `Backlight` that its status is read from."""

    scale: Scale
    caps: Caps
    memory: Memory
    renderer: Renderer
    brightness: int
    auto: bool
    lux: float | None
    failed_sensors: set[str]
    kept_awake: set[Hashable]
    dark_until: dict[str, float]
    unsafe: list[str]
    _lux_is_current: bool


class StatusFeed(Event[Status]):
    """Gives all front ends the same status, soon after a change and soon after they join."""

    def __init__(self, light: _Light) -> None:
        super().__init__()
        self._light = light
        self._throttle = Throttle(self._tell, FEED_INTERVAL_S)
        light.renderer.changed.listen(self._throttle.request)

    def listen(self, listener: Callable[[Status], object]) -> Callable[[], None]:
        self._throttle.request()
        return super().listen(listener)

    def _tell(self) -> None:
        if self.heard:
            self.emit(status_of(self._light))


def status_of(light: _Light) -> Status:
    """Read the status. It does no I/O: the chips' part is what they last reported."""
    scale, renderer = light.scale, light.renderer
    settings, timing = scale.settings, scale.timing
    chips = renderer.supervisor.chips
    reading = readings.brightest(scale, chips)
    dark_reason = light.memory.dark_reason or _dark_without_a_reason(light)
    limit = light.caps.lowest
    most = scale.dimming.amplitude_level(limit.brightness, light.caps.protective_limit)
    within = readings.all_within(scale, chips, None if dark_reason else int(most))
    known = all(chip.currents_known for chip in settings.chip)
    health = renderer.supervisor.health
    calibration = settings._calibrated
    impaired = light.failed_sensors or light.memory.derated or calibration.problem
    eyes = [eye or "" for eye in settings._eyes]
    scaling = [cap for cap in light.caps.values() if not light.caps.bounds_level(cap)]
    return Status(
        brightness=light.brightness,
        power="power" not in light.memory.dark,
        auto=light.auto,
        balance=scale.balance,
        max_brightness=settings.max_brightness,
        actual_brightness=round(
            renderer.position if reading.peak_ma and renderer.ramping else reading.brightness
        ),
        current_milliamps=reading.average_ma if known or not reading.peak_ma else UNKNOWN,
        peak_milliamps=reading.peak_ma if known or not reading.peak_ma else UNKNOWN,
        nits=UNKNOWN if (nits := readings.nits(scale, chips)) is None else nits,
        limit=limit.brightness,
        limit_reason=limit.reason,
        limit_until=limit.until,
        in_force=within and (bool(dark_reason) or not _others_may_pass_the_limit(light)),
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
        lowest_lit=settings.lowest_lit,
        limit_by_client=_is_a_hold(light, limit),
        testing=light.memory.before_test is not None,
        calibrated=bool(calibration.tables),
        calibration_error=calibration.explanation,
        eyes=eyes,
        eye_faults=sorted(
            f"{eye}: {name}"
            for eye, chip in zip(eyes, chips, strict=True)
            for name in chip.faults.active
            if eye
        ),
        scaled_by=min(scaling).reason if scaling else "",
        scaled_to=scale.share(min(scaling).brightness) if scaling else 1.0,
        fading_out=renderer._dark_fades.fading_out,
        has_idle=settings.idle is not None,
        has_light_sensor=settings.ambient is not None,
        lux_is_current=light._lux_is_current,
    )


def _dark_without_a_reason(light: _Light) -> str:
    """Why there is no light though nothing in `REASONS` forbids it: "fault", "zero" or "".

    These two are only reported. Nothing is decided by them.
    """
    chips = light.renderer.supervisor.chips
    # A chip that is out of reach, and may be lit, is not called dark.
    all_dark = all(chip.most_ma == 0 or chip._has_stopped_itself for chip in chips)
    if all_dark and any(chip.failed or (chip.lit and chip._has_stopped_itself) for chip in chips):
        return "fault"
    heading_for = light.caps.target(light.brightness)
    level = min(max(heading_for, light.renderer.position), light.caps.protective_limit)
    return "zero" if light.scale.settings.is_dark(level) else ""


def _is_a_hold(light: _Light, limit: Cap) -> bool:
    holds = (cap for holder, cap in light.caps.items() if holder in light.memory.holds)
    return any(cap._replace(brightness=light.caps.level(cap)) == limit for cap in holds)


def _others_may_pass_the_limit(light: _Light) -> bool:
    """Whether the light may be over a cap, because something else sets its level or its width."""
    top = light.scale.settings.max_brightness
    chips = light.renderer.supervisor.chips
    if any(chip.lit and chip.settings.only_switches for chip in chips):
        return light.caps.lowest.brightness < top
    width = top if WIDTH_UNSET in light.failed_sensors else light.renderer.runtime_level
    return width is not None and width > light.caps.target(top)
