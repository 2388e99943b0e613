"""Reads light, proximity, temperature and charge from sysfs.

Every `read_` function may block, and raises SensorError if it gets no sound value. A sensor is
given by its name or by an absolute path. Device numbers change between boots and when a device
returns, so each read looks the name up again.
"""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from wledd.base._lux import MOST_LUX, zero_if_dark

SYSFS = Path("/sys")

# Best first. Colour sensors have no lux, and their unfiltered channel stands in for it.
_LIGHT_CHANNELS = (
    r"in_illuminance\d*_input",
    r"in_illuminance\d*_raw",
    r"in_illuminance\d*_(clear|both)_(input|raw)",
    r"in_intensity\d*_both_raw",
    r"in_intensity\d*_clear_raw",
    r"in_intensity\d*_raw",
    r"in_intensity\d*_green_raw",
)
_PROXIMITY_CHANNELS = (r"in_proximity\d*_(raw|input)", r"in_proximity\w*_raw", r"in_distance_raw")
# For a gauge that gives only a word.
_LEVELS = {"Critical": 1, "Low": 10, "Normal": 55, "High": 80, "Full": 100}


class SensorError(Exception):
    """A sensor is missing, cannot be read, or gives an impossible value. The message says which."""


def read_lux(sensor: str, sysfs: Path = SYSFS) -> float:
    """Read an IIO light sensor, applying its offset and scale to a raw channel."""
    source = _iio_file(sensor, _LIGHT_CHANNELS, "light", sysfs)
    lux = _number(source)
    if source.name.endswith("_raw"):
        counts = lux + _calibration(source, "offset", 0)
        # A sound count that only the offset takes below zero is darkness, however far below.
        if counts < 0 <= lux:
            counts = 0
        lux = counts * _calibration(source, "scale", 1)
    return _within(zero_if_dark(lux), 0, MOST_LUX, source)


def read_proximity(sensor: str, sysfs: Path = SYSFS) -> float:
    """Read an IIO proximity sensor. The value is raw, since few drivers scale it to anything."""
    source = _iio_file(sensor, _PROXIMITY_CHANNELS, "proximity", sysfs)
    return _within(_number(source), -1e9, 1e9, source)


def read_nearness(sensor: str, sysfs: Path = SYSFS) -> float:
    """How far the raw reading is above the near level that the board's firmware states."""
    source = _iio_file(sensor, _PROXIMITY_CHANNELS, "proximity", sysfs)
    # Drivers show 0 where the devicetree has none.
    if not (level := _calibration(source, "nearlevel", 0)):
        raise SensorError(f"{source.parent} states no near level, so set presence.threshold")
    return _within(_number(source) - level, -1e9, 1e9, source)


def read_celsius(sensor: str, sysfs: Path = SYSFS) -> float:
    """Read a thermal zone or an hwmon device. Of several inputs, it takes the first."""
    source = Path(sensor)
    if not source.is_absolute():
        folders = [*sysfs.glob("class/thermal/thermal_zone*"), *sysfs.glob("class/hwmon/hwmon*")]
        source = _named(sensor, folders, ("type", "name"), "thermal zone or hwmon device")
    if source.is_dir():
        # Older hwmon drivers keep their files one folder down.
        inputs = [*source.glob("temp"), *source.glob("temp*_input")]
        inputs = inputs or [*source.glob("device/temp*_input")] or [source / "temp1_input"]
        source = min(inputs, key=lambda file: (len(file.name), file.name))
    return _within(_number(source) / 1000, -60, 200, source)


def read_battery(supply: str, sysfs: Path = SYSFS) -> tuple[float, bool]:
    """Return the charge in percent, and whether it is discharging.

    With an empty `supply`, all of the system's own batteries count together.
    """
    supplies = sysfs / "class/power_supply"
    # A controller's or a stylus's battery has the scope "Device".
    own = [s for s in sorted(supplies.glob("*")) if _word(s / "scope") != "Device"]
    packs = [s for s in own if _word(s / "type") == "Battery" and _word(s / "present") != "0"]
    chargers = [s for s in own if _word(s / "type") != "Battery"]
    if supply:
        packs = [supplies / supply]
    elif not packs:
        packs = [_named("Battery", chargers, ("type",), "power supply")]
    statuses = {_status(pack, chargers) for pack in packs}
    if statuses & {"Discharging", "Charging", "Full", "Not charging"}:
        discharging = "Discharging" in statuses
    else:
        discharging = not _any_online(chargers)
    return _combined_charge(packs), discharging


def _status(pack: Path, chargers: list[Path]) -> str:
    """A battery's `status`, corrected for gauges that say discharging at rest on a charger."""
    status = _word(pack / "status")
    if status == "Discharging" and _any_online(chargers):
        flow = _word(pack / "current_now") or _word(pack / "power_now")
        return "Not charging" if flow == "0" else status
    return status


def _any_online(chargers: list[Path]) -> bool:
    return any(_word(charger / "online") not in ("", "0") for charger in chargers)


def _combined_charge(packs: list[Path]) -> float:
    """The charge of these batteries together, in percent, leaving out any that has no gauge."""
    charges, errors = [], []
    for pack in packs:
        try:
            charges.append(_charge(pack))
        except SensorError as error:
            # A charger chip may show a battery of its own, with no gauge.
            errors.append(error)
    if not charges:
        raise errors[0]
    # By size where all state it in one unit, and otherwise as equals.
    alike = len({unit for _, unit, _ in charges}) == 1
    weights = [size if alike else 1 for _, _, size in charges]
    percents = [percent for percent, _, _ in charges]
    total = sum(percent * weight for percent, weight in zip(percents, weights, strict=True))
    return total / sum(weights)


def _charge(pack: Path) -> tuple[float, str, float]:
    """A battery's percentage, and the unit and amount that it holds when full."""
    unit, size = "", 1.0
    for name in ("energy_full", "charge_full", "energy_full_design", "charge_full_design"):
        if _word(pack / name).isdigit() and int(_word(pack / name)):
            unit, size = name.partition("_")[0], _number(pack / name)
            break
    if unit and not _word(pack / "capacity"):
        # A worn gauge can count past its own full.
        return min(100, max(0, 100 * _number(pack / f"{unit}_now") / size)), unit, size
    if not _word(pack / "capacity") and (level := _word(pack / "capacity_level")) in _LEVELS:
        return _LEVELS[level], unit, size
    return _within(_number(pack / "capacity"), 0, 110, pack / "capacity"), unit, size


def _named(name: str, folders: Iterable[Path], attributes: tuple[str, ...], kind: str) -> Path:
    """The folder that has this name, itself or in one of the `attributes` files, tried in order."""
    candidates = sorted(folders)
    for attribute in attributes:
        for folder in candidates:
            if name in (folder.name, _word(folder / attribute)):
                return folder
    found = sorted(
        {_word(folder / attributes[-1]) or _word(folder / attributes[0]) for folder in candidates}
    )
    raise SensorError(f'no {kind} goes by "{name}"; found: {", ".join(found) or "none"}')


def _iio_file(sensor: str, channels: tuple[str, ...], kind: str, sysfs: Path) -> Path:
    """The file to read for a sensor that is given by its name, its folder or that very file."""
    source = Path(sensor)
    if not source.is_absolute():
        devices = (sysfs / "bus/iio/devices").glob("iio:device*")
        able = (device for device in devices if _channel(device, channels))
        source = _named(sensor, able, ("label", "name"), f"IIO {kind} sensor")
    if not source.is_dir():
        return source
    if file := _channel(source, channels):
        return file
    raise SensorError(f"{source} has no {kind} channel")


def _channel(device: Path, channels: tuple[str, ...]) -> Path | None:
    """The device's file that matches the earliest of these patterns, if any does."""
    files = sorted(device.glob("in_*"))
    return next((f for name in channels for f in files if re.fullmatch(name, f.name)), None)


def _calibration(raw: Path, attribute: str, default: float) -> float:
    """A channel's attribute, such as "scale": its own, or else the one that its type shares."""
    channel = raw.name.removesuffix("_raw").removesuffix("_input")
    for prefix in (channel, re.sub(r"(in_[a-z]+).*", r"\1", channel)):
        if (file := raw.with_name(f"{prefix}_{attribute}")).exists():
            return _number(file)
    return default


def _first_line(file: Path) -> str:
    with file.open(errors="replace") as lines:
        return lines.readline(256).strip()


def _word(file: Path) -> str:
    """A file's first line, or an empty string if it cannot be read."""
    try:
        return _first_line(file)
    except OSError:
        return ""


def _number(file: Path) -> float:
    """The number on a file's first line. Raises SensorError if there is none."""
    try:
        text = _first_line(file)
    except OSError as error:
        raise SensorError(f"cannot read {file}: {error.strerror}") from None
    try:
        return float(text)
    except ValueError:
        raise SensorError(f"{file} holds {text[:20]!r}, not a number") from None


def _within(value: float, low: float, high: float, source: Path) -> float:
    """Return the value, or raise SensorError if it is outside this range."""
    if not (math.isfinite(value) and low <= value <= high):
        raise SensorError(f"{source} gives {value:g}, outside {low:g} to {high:g}")
    return value
