"""Reads light, temperature and charge from sysfs. Every call may block.

Device numbers change between boots and when a device returns, so each read looks its name up.
"""

import math
import re
from collections.abc import Iterable
from pathlib import Path

SYSFS = Path("/sys")

# Sunlight is about 100,000 lux.
_MOST_LUX = 1e6


class SensorError(Exception):
    pass


def read_lux(sensor: str, sysfs: Path = SYSFS) -> float:
    source = Path(sensor)
    if not source.is_absolute():
        devices = (sysfs / "bus/iio/devices").glob("iio:device*")
        lit = (device for device in devices if any(device.glob("in_illuminance*")))
        source = _named(sensor, lit, ("label", "name"), "IIO light sensor")
    if source.is_dir():
        source = _illuminance_file(source)
    lux = _number(source)
    if source.name.endswith("_raw"):
        lux = (lux + _calibration(source, "offset", 0)) * _calibration(source, "scale", 1)
        # An offset can take a dark reading a little below zero.
        lux = 0 if -1 < lux < 0 else lux
    return _within(lux, 0, _MOST_LUX, source)


def read_celsius(sensor: str, sysfs: Path = SYSFS) -> float:
    source = Path(sensor)
    if not source.is_absolute():
        folders = [*sysfs.glob("class/thermal/thermal_zone*"), *sysfs.glob("class/hwmon/hwmon*")]
        source = _named(sensor, folders, ("type", "name"), "thermal zone or hwmon device")
    if source.is_dir():
        source = source / "temp" if (source / "temp").exists() else source / "temp1_input"
    return _within(_number(source) / 1000, -60, 200, source)


def read_battery(supply: str, sysfs: Path = SYSFS) -> tuple[float, bool]:
    """Return the charge in percent, and whether it is discharging."""
    supplies = sysfs / "class/power_supply"
    if supply:
        folder = supplies / supply
    else:
        # A controller's or a stylus's battery has the scope "Device".
        own = (s for s in supplies.glob("*") if _word(s / "scope") != "Device")
        folder = _named("Battery", own, ("type",), "power supply")
    charge = _within(_number(folder / "capacity"), 0, 110, folder / "capacity")
    return charge, _word(folder / "status") == "Discharging"


def _named(name: str, folders: Iterable[Path], attributes: tuple[str, ...], kind: str) -> Path:
    candidates = sorted(folders)
    for attribute in attributes:
        for folder in candidates:
            if name in (folder.name, _word(folder / attribute)):
                return folder
    found = sorted(
        {_word(folder / attributes[-1]) or _word(folder / attributes[0]) for folder in candidates}
    )
    raise SensorError(f'no {kind} goes by "{name}"; found: {", ".join(found) or "none"}')


def _illuminance_file(device: Path) -> Path:
    for suffix in ("input", "raw"):
        for file in sorted(device.glob(f"in_illuminance*_{suffix}")):
            if re.fullmatch(rf"in_illuminance\d*_{suffix}", file.name):
                return file
    raise SensorError(f"{device} has no in_illuminance channel")


def _calibration(raw: Path, attribute: str, default: float) -> float:
    """A channel's own value, or else the one that its type shares."""
    channel = raw.name.removesuffix("_raw")
    for prefix in (channel, channel.rstrip("0123456789")):
        if (file := raw.with_name(f"{prefix}_{attribute}")).exists():
            return _number(file)
    return default


def _first_line(file: Path) -> str:
    with file.open(errors="replace") as lines:
        return lines.readline(256).strip()


def _word(file: Path) -> str:
    try:
        return _first_line(file)
    except OSError:
        return ""


def _number(file: Path) -> float:
    try:
        text = _first_line(file)
    except OSError as error:
        raise SensorError(f"cannot read {file}: {error.strerror}") from None
    try:
        return float(text)
    except ValueError:
        raise SensorError(f"{file} holds {text[:20]!r}, not a number") from None


def _within(value: float, low: float, high: float, source: Path) -> float:
    if not (math.isfinite(value) and low <= value <= high):
        raise SensorError(f"{source} gives {value:g}, outside {low:g} to {high:g}")
    return value
