"""A backlight's own table, and those for its faults, limits and keys."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from wledd.base._fade_limit import MAX_FADE_MS as MAX_FADE_MS
from wledd.base.tables import (
    Conflict,
    NitsTable,
    Number,
    OneOf,
    Points,
    SetOf,
    Switch,
    Table,
    Text,
    Whole,
)
from wledd.chips.settings import ChipSettings, Strobe
from wledd.policy._matching import LEAST_SHARE, worst_loss
from wledd.settings._calibration import Calibration
from wledd.settings.ambient import AmbientSettings as AmbientSettings
from wledd.settings.curve import CurveRule, ScaleCurve
from wledd.settings.kiosk import MAX_PERIODS, IdleSettings, PeriodSettings
from wledd.settings.screen import DisplaySettings, PresenceSettings

_KEY_NAMES = {
    224: "KEY_BRIGHTNESSDOWN",
    225: "KEY_BRIGHTNESSUP",
    244: "KEY_BRIGHTNESS_AUTO",
    431: "KEY_DISPLAYTOGGLE",
}

Reaction = Annotated[Literal["report", "derate", "off"], OneOf(["report", "derate", "off"])]
Percent = Annotated[float, Number(0, 100)]
Pairs = tuple[tuple[float, float], ...]


class KeyCode(Whole):
    def __init__(self) -> None:
        super().__init__(1, 0x2FF)
        self.allowed = 'a key code from 1 to 767, or a name such as "KEY_F6"'
        self.schema = {"type": ["integer", "string"]}

    def parse(self, value: object) -> int:
        if isinstance(value, str) and value.upper().startswith(("KEY_", "BTN_")):
            try:
                from evdev.ecodes import ecodes
            except ImportError:
                raise ValueError("names need python3-evdev; install it") from None
            if value.upper() not in ecodes:
                raise ValueError("no key has that name")
            value = ecodes[value.upper()]
        return super().parse(value)

    def written(self, value: Any) -> str:
        return f'"{_KEY_NAMES[value]}"' if value in _KEY_NAMES else str(value)


KeyCodes = Annotated[tuple[int, ...], SetOf(KeyCode(), at_least=0)]


class FaultSettings(Table):
    led_open: Reaction = Field("report", description="The other strings stay lit.")
    led_short: Reaction = Field("report", description="LEDs in a string are shorted.")
    led_ground: Reaction = Field("off", description="Nothing regulates a grounded string.")
    output_short: Reaction = Field("off", description="The converter's output is shorted.")
    over_voltage: Reaction = Field("report", description="An open string raises this too.")
    over_current: Reaction | None = Field(
        None, description='The inductor hit its limit. By default "off"; "derate" on the MP3318.'
    )
    over_temperature: Reaction = Field("derate", description="The chip is too hot.")
    under_voltage: Reaction = Field("report", description="The supply dipped.")
    retries: Annotated[int, Whole(0, 20)] = Field(
        3, description="Attempts after `off`, before staying off until `ClearFaults`."
    )
    retry_ms: Annotated[int, Whole(50, 600_000)] = Field(
        1000, description="The wait before the first attempt. It doubles each time."
    )
    derate_percent: Annotated[float, Number(5, 95)] = Field(
        50, description="The share of its current that a backlight keeps at each `derate`."
    )
    recovery_ms: Annotated[int, Whole(100, 3_600_000)] = Field(
        60_000, description="The time to climb back from derating, over the whole scale."
    )

    def reaction(self, fault: str, chip: ChipSettings | None = None) -> str:
        usual = chip.usual_reactions.get(fault) if chip else None
        return getattr(self, fault.replace("-", "_"), "report") or usual or "off"


class ThermalSettings(Table):
    sensor: Annotated[str, Text("a thermal zone's type, a hwmon name, or a path")] = Field(
        description="A path may be a zone's or hwmon's folder, or a file that holds millidegrees."
    )
    curve: Annotated[Pairs, Points("°C", Number(-60, 200), rising=False)] = Field(
        description="The cap, in percent of `max_brightness`."
    )
    hysteresis_c: Annotated[float, Number(0, 30)] = Field(
        3, description="How far it must cool before the cap rises again."
    )
    unreadable_percent: Percent | None = Field(
        None, description="The cap while the sensor cannot be read. By default the curve's lowest."
    )
    interval_ms: Annotated[int, Whole(20, 60_000)] = Field(
        2000, description="Time between readings."
    )


class BatterySettings(Table):
    supply: Annotated[str, Text("a power supply's name, or the path of its folder")] | None = Field(
        None, description="By default, all of the system's batteries together."
    )
    on_battery_percent: Percent = Field(100, description="The cap while discharging.")
    low_charge_percent: Percent = Field(15, description="The charge at which the battery is low.")
    low_battery_percent: Percent = Field(40, description="The cap while discharging and low.")
    interval_ms: Annotated[int, Whole(20, 600_000)] = Field(
        5000, description="Time between readings."
    )


class KeySettings(Table):
    enabled: Annotated[bool, Switch()] = Field(True, description="Without the table, keys are off.")
    device: Annotated[str, Text("an input device's name; * and ? match anything")] = Field(
        "*", description="Which devices to open, of those that have one of the keys."
    )
    up: KeyCodes = Field((225,), description="One step up; held, it goes on.")
    down: KeyCodes = Field((224,), description="One step down.")
    auto: KeyCodes = Field((244,), description="Toggles auto.")
    display: KeyCodes = Field((431,), description="Toggles power.")

    def conflicts(self) -> Iterator[Conflict]:
        taken: set[int] = set()
        for action in ("up", "down", "auto", "display"):
            if taken & set(getattr(self, action)):
                yield Conflict(action, "allowed: keys that no other action has")
            taken |= set(getattr(self, action))


class BacklightSettings(Table):
    max_brightness: Annotated[int, Whole(1, 1_000_000)] = Field(
        1000, description="The top of the scale. A `curve` of steps or levels brings its own."
    )
    default_brightness: Annotated[int, Whole(0, 1_000_000)] | None = Field(
        None, description="The level until a user chooses one. By default, half the scale."
    )
    min_brightness: Annotated[int, Whole(0, 1_000_000)] = Field(
        0, description="The floor. Only heat and faults go below it."
    )
    curve: Annotated[ScaleCurve, CurveRule()] = Field(
        "perceptual",
        description="From brightness to current: CIE lightness; in proportion; level N is the "
        "chip's Nth step; or level N is its entry's share of the last entry.",
    )
    zero: Annotated[Literal["dim", "off"], OneOf(["dim", "off"])] = Field(
        "dim",
        description="What brightness 0 means: the dimmest lit level, or dark. By default dark "
        'with "chip-steps", and with levels that start at 0.',
    )
    nits: NitsTable | None = Field(
        None, description="Measured luminance, by a string's average current. A chip's own wins."
    )
    calibration: (
        Annotated[str, Text("a path, which may start from the board file's folder")] | None
    ) = Field(None, description="This unit's [calibration file](calibration.md).")
    max_flashes_per_s: Annotated[int, Whole(0, 30)] = Field(
        3, description="A rise that would be one flash more waits. 0 lifts the limit."
    )
    follows: Annotated[str, Text("another backlight's name")] | None = Field(
        None, description="Share that backlight's brightness, as a share of the scale."
    )
    steps: Annotated[int, Whole(1, 1000)] = Field(20, description="Key steps over the scale.")
    fade_ms: Annotated[int, Whole(0, MAX_FADE_MS)] = Field(
        200, description="The fade of a request that names none."
    )
    limit_fade_ms: Annotated[int, Whole(0, MAX_FADE_MS)] = Field(
        1000, description="The fade to and from a cap."
    )
    fault_poll_ms: Annotated[int, Whole(20, 60_000)] = Field(
        1000, description="Time between polls. A chip that cannot be read gets its level again."
    )
    on_chip_failure: Annotated[str, OneOf(["all-off", "keep-others"])] = Field(
        "all-off", description="What the other chips do when one is offline or switched off."
    )
    mirror: Annotated[str, Text("a name in /sys/class/backlight", r"[^/.][^/]*")] | None = Field(
        None, description="A kernel backlight, tied both ways: a placeholder, or the pulse width."
    )
    chip: tuple[ChipSettings, ...] = Field(description="One table for each chip.")
    strobe: Strobe | None = Field(None, description="Pulse the LEDs once a frame.")
    faults: FaultSettings = Field(default_factory=FaultSettings, description="Fault reactions.")
    display: DisplaySettings | None = Field(None, description="Go dark with the screen.")
    presence: PresenceSettings | None = Field(None, description="Go dark when nobody can look.")
    ambient: AmbientSettings | None = Field(None, description="Follow a light sensor.")
    thermal: ThermalSettings | None = Field(None, description="Cap brightness when hot.")
    battery: BatterySettings | None = Field(None, description="Cap brightness on battery.")
    keys: KeySettings | None = Field(None, description="Read brightness keys.")
    idle: IdleSettings | None = Field(None, description="Dim and go dark while there is no input.")
    schedule: tuple[PeriodSettings, ...] = Field((), description="Caps, by the time of day.")

    _calibrated: Calibration = PrivateAttr(default_factory=Calibration)
    """What `load` read from the file that `calibration` names. It counts in a comparison."""

    @model_validator(mode="after")
    def _take_scale_from_curve(self) -> Self:
        implied: dict[str, Any] = {}
        if isinstance(self.curve, tuple):
            implied = {"max_brightness": len(self.curve) - 1}
            implied |= {"zero": "off"} if self.curve[0] == 0 else {}
        elif self.curve == "chip-steps":
            implied = {"zero": "off"}
            # A chip whose own table is at fault has no steps, and is reported by itself.
            with suppress(AttributeError, IndexError, TypeError):
                implied["max_brightness"] = len(self.chip[0].ladder().codes) or 1000
        vars(self).update({k: v for k, v in implied.items() if k not in self.model_fields_set})
        return self

    def conflicts(self) -> Iterator[Conflict]:
        for key in ("default_brightness", "min_brightness"):
            if (getattr(self, key) or 0) > self.max_brightness:
                yield Conflict(key, f"allowed: 0 to max_brightness ({self.max_brightness})")
        given = "max_brightness" in self.model_fields_set
        if given and isinstance(self.curve, tuple) and self.max_brightness != len(self.curve) - 1:
            yield Conflict("max_brightness", f"allowed: {len(self.curve) - 1}, with this curve")
        if self.curve == "chip-steps" and self.strobe:
            yield Conflict("curve", "a strobe sets the current by its duty, so it has no steps")
        if any(chip.power == "external" for chip in self.chip) and not (
            self.display or self.mirror
        ):
            yield Conflict("display", 'required, or a mirror, when a chip has power = "external"')
        if len(self.schedule) > MAX_PERIODS:
            yield Conflict("schedule", f"allowed: up to {MAX_PERIODS} entries")
        if self.follows and self.ambient:
            yield Conflict("ambient", "allowed: on the backlight that this one follows")
        if any(measured := [chip.nits or self.nits for chip in self.chip]):
            if not all(measured):
                yield Conflict("nits", "required unless every chip has its own")
            elif not all(chip.currents_known for chip in self.chip):
                yield Conflict("nits", "needs currents; give rfb_ohm and max_current_ma")
        if strobe := self.strobe:
            if refusal := self.strobe_refusal(strobe.rate_hz, strobe.widest_us):
                yield Conflict(f"strobe.{refusal.key}", refusal.message)
            if strobe.dimming == "width" and not self.mirror:
                yield Conflict("mirror", 'required when strobe.dimming is "width"')

    @property
    def dark_reasons(self) -> set[str]:
        """Those that something on this board can give, and so withdraw."""
        watched = {"display"} if self.display or self.mirror else set()
        watched |= {self.presence.dark_reason} if self.presence else set()
        watched |= {"refresh-rate"} if self.display and self.follows_panel else set()
        return {"power", "sleep", "shutdown", *watched}

    @property
    def chips_go_together(self) -> bool:
        """Whether no chip is lit while another is offline, or switched off by a fault."""
        return (self.on_chip_failure == "all-off" and len(self.chip) > 1) or self._light_each_other

    @property
    def _light_each_other(self) -> bool:
        """Whether raising one chip's enable line would relight another that cannot be reached."""
        lines = [chip.enable_gpio for chip in self.chip if chip.enable_gpio]
        keeping = (chip for chip in self.chip if chip.keeps_level_while_disabled)
        return any(lines.count(chip.enable_gpio) > 1 for chip in keeping if chip.enable_gpio)

    @property
    def first_brightness(self) -> int:
        default = self.default_brightness
        return (self.max_brightness + 1) // 2 if default is None else default

    @property
    def follows_panel(self) -> bool:
        """Whether the timing is a fact about the panel, which wledd cannot change."""
        return self.strobe is not None and self.strobe.source == "panel"

    @property
    def linear_in_light(self) -> bool:
        if isinstance(curve := self.curve, tuple):
            return all(level * (len(curve) - 1) == n * curve[-1] for n, level in enumerate(curve))
        return curve == "linear"

    @property
    def lowest_lit(self) -> int:
        if self.zero != "off":
            return 0
        return max(1, bisect_right(self.curve, 0)) if isinstance(self.curve, tuple) else 1

    @property
    def lowest_auto_brightness(self) -> int:
        """Darkness is never a reason to switch the screen off."""
        return max(self.min_brightness, self.lowest_lit, 1)

    def is_dark(self, brightness: float) -> bool:
        return self.zero == "off" and brightness <= self.lowest_lit - 1

    def full_light_ma(self, chip: ChipSettings) -> float:
        """A string's average current at full brightness, with the board's own timing."""
        peak_ma = min(chip.max_current_ma, chip.ladder().full_scale_ma)
        if self.curve == "chip-steps":
            peak_ma = chip.ladder().current_ma(chip.ladder().codes[: self.max_brightness][-1])
        if strobe := self.strobe:
            duty = strobe.widest_us * strobe.rate_hz / 1e6
            return min(strobe.max_average_current_ma, peak_ma * duty)
        return peak_ma

    def strobe_refusal(self, rate_hz: float, pulse_us: int) -> Conflict | None:
        assert self.strobe
        for chip in self.chip:
            low, high = chip.strobe_range_hz or (0, float("inf"))
            if not low <= rate_hz <= high:
                return Conflict("rate_hz", f"allowed: {low:g} to {high:g} Hz")
            if not all(pin.makes(rate_hz) for pin in chip.pwm_pins().values()):
                return Conflict("rate_hz", "allowed: up to the highest rate in real_hz")
        longest_us = int(self.strobe.max_duty * 1e6 / rate_hz + 1e-6)
        if not 1 <= pulse_us <= longest_us:
            return Conflict(
                "pulse_us",
                f"allowed: 1 to {longest_us} µs, for max_duty {self.strobe.max_duty:g} "
                f"at {rate_hz:g} Hz",
            )
        return None

    def chip_labels(self) -> list[str]:
        """A chip goes by its model, and by its number too where a model repeats."""
        models = [chip.model for chip in self.chip]
        return [m if models.count(m) == 1 else f"{m}-{n}" for n, m in enumerate(models, 1)]

    @property
    def _eyes(self) -> list[str | None]:
        """The eye that each chip lights. Of two chips the first is the left, unless one says."""
        eyes: list[str | None] = [chip.eye for chip in self.chip]
        if eyes in ([None, None], ["left", None], [None, "right"]):
            return ["left", "right"]
        if eyes in (["right", None], [None, "left"]):
            return ["right", "left"]
        return eyes

    @property
    def _chip_for_each_eye(self) -> bool:
        """Whether one eye is dimmed by its chips' amplitude."""
        return {"left", "right"} <= set(self._eyes)

    @property
    def _pulses_each_eye(self) -> bool:
        """Whether one eye is dimmed by the width of its pulses instead."""
        return not self._chip_for_each_eye and all(chip.pulses_each_eye for chip in self.chip)

    def _chip_titles(self) -> list[str]:
        """Each chip's label, with its eye if it has one, for people to read."""
        pairs = zip(self.chip_labels(), self._eyes, strict=True)
        return [f"{label} ({eye} eye)" if eye else label for label, eye in pairs]

    def cautions(self) -> Iterator[str]:
        if why := self._calibrated.explanation:
            yield f"running on the board file's values, without the calibration: {why}"
        tables = [table for chip in self.chip if (table := chip.nits or self.nits)]
        if len(tables) > 1:
            loss = worst_loss(tables, [self.full_light_ma(chip) for chip in self.chip])
            if not loss.plausible:
                yield (
                    f"the nits tables are implausible: to match the dimmest panel, "
                    f"{self._chip_titles()[loss.panel]} keeps {loss.share:.1%} of its "
                    f"{loss.at_ma:.3g} mA, where a real one keeps {LEAST_SHARE:.0%} or more"
                )
        if self.mirror and self.keys and self.keys.enabled:
            yield (
                "keys and mirror are both set: a desktop that handles the keys too will make "
                "each press count twice; remove the keys table there"
            )
        if self.on_chip_failure == "keep-others" and self._light_each_other:
            yield (
                "keep-others has no effect: a lost chip would light with any other on its enable "
                "line, so all go dark; give each chip a line of its own"
            )
        if (self.thermal or self.battery) and any(chip.only_switches for chip in self.chip):
            yield "wledd can only switch a chip on and off, so no heat or battery cap will dim it"

    def unsafe_findings(self) -> Iterator[str]:
        for label, chip in zip(self.chip_labels(), self.chip, strict=True):
            for found in chip.review(self.strobe):
                if found.verdict == "unsafe":
                    yield f"{label}: UNSAFE {found.rule}: {found.numbers}; {found.remedy}"
