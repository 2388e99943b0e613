"""Ties a backlight, both ways, to a kernel backlight that drives nothing.

Desktops find backlights through udev, so this is the only way that they can see one of ours.
"""

import asyncio
import logging
from dataclasses import dataclass
from pathlib import Path

from wledd.core.backlight import Backlight
from wledd.events import Throttle
from wledd.frontends.attribute import POWER_DOWN, SUBSYSTEM_LINK
from wledd.frontends.uevents import Uevents

log = logging.getLogger(__name__)

CAUSE = "mirror"
KERNEL_BACKLIGHTS = Path("/sys/class/backlight")
_WRITE_INTERVAL_S = 0.02
_POLL_S = 0.5
# The parent device of the module in kernel/, which announces power changes too.
_OWN_MODULE = "wledd-placeholder"


@dataclass
class _Device:
    inode: int
    maximum: int
    announces_power: bool
    level: int
    power: bool
    """The level and power as last read or written. Only a difference is a request."""

    brightness: int | None = None
    """The backlight's brightness that `level` stands for."""


class Mirror:
    def __init__(self, backlight: Backlight, name: str, folder: Path = KERNEL_BACKLIGHTS) -> None:
        self._backlight, self._name, self._folder = backlight, name, folder / name
        self._loop = asyncio.get_running_loop()
        self._device: _Device | None = None
        self._problem = ""
        self._timer: asyncio.TimerHandle | None = None
        self._uevents = Uevents("backlight", self._on_uevent)
        self._write_back = Throttle(self._sync, _WRITE_INTERVAL_S)
        self._stop = backlight.changed.listen(self._on_change)
        self._sync()

    def close(self) -> None:
        self._stop()
        self._uevents.close()
        self._write_back.cancel()
        if self._timer:
            self._timer.cancel()

    def _on_uevent(self, action: str, name: str) -> None:
        if name in (self._name, ""):
            self._sync()

    def _on_change(self) -> None:
        backlight, device = self._backlight, self._device
        if device and (device.brightness, device.power) != (backlight.brightness, backlight.power):
            self._write_back.request()

    def _sync(self) -> None:
        try:
            # Reading comes first, so that a newer write by the desktop is not overwritten.
            device = self._take_requests()
            self._write(device)
            self._device, self._problem = device, ""
        except (OSError, ValueError) as error:
            self._device = None
            self._report(error)
        if self._timer:
            self._timer.cancel()
        if not self._kernel_will_tell():
            self._timer = self._loop.call_later(_POLL_S, self._sync)

    def _kernel_will_tell(self) -> bool:
        """It announces levels and new devices, but neither permissions nor, as a rule, power."""
        if not self._uevents.working or self._folder.parent != KERNEL_BACKLIGHTS:
            return False
        return self._device.announces_power if self._device else not self._folder.exists()

    def _take_requests(self) -> _Device:
        inode = (self._folder / "brightness").stat().st_ino
        level, power = self._read("brightness"), self._read("bl_power") == 0
        device, backlight = self._device, self._backlight
        if device is None or device.inode != inode:
            # A new device holds its driver's default, which nobody asked for.
            return self._attach(inode, level, power)
        if level != device.level:
            top = backlight.settings.max_brightness
            device.level = level
            device.brightness = _rescale(min(level, device.maximum), device.maximum, top)
            backlight.set_brightness(device.brightness, CAUSE)
        if power != device.power:
            device.power = power
            backlight.set_power(power)
        return device

    def _attach(self, inode: int, level: int, power: bool) -> _Device:
        link = self._folder / "subsystem"
        if link.is_symlink() and link.readlink() == SUBSYSTEM_LINK:
            raise ValueError("it is wledd's own file tree; stop wledd-sysfs.service")
        if (maximum := self._read("max_brightness")) < 1:
            raise ValueError("its max_brightness is 0")
        return _Device(inode, maximum, _OWN_MODULE in self._folder.resolve().parts, level, power)

    def _write(self, device: _Device) -> None:
        backlight = self._backlight
        # A level that came from the device is never converted back, so nothing can drift.
        if device.brightness != backlight.brightness:
            level = _rescale(
                backlight.brightness, backlight.settings.max_brightness, device.maximum
            )
            if level != device.level:
                (self._folder / "brightness").write_text(f"{level}\n")
            device.level, device.brightness = level, backlight.brightness
        if device.power != backlight.power:
            (self._folder / "bl_power").write_text(f"{0 if backlight.power else POWER_DOWN}\n")
            device.power = backlight.power

    def _read(self, attribute: str) -> int:
        return int((self._folder / attribute).read_text())

    def _report(self, error: Exception) -> None:
        if isinstance(error, FileNotFoundError):
            problem = "it is not there; waiting for it (`wledctl install --placeholder` makes one)"
        elif isinstance(error, PermissionError):
            problem = "permission denied; waiting for udev to give it to the video group"
        else:
            problem = str(error)
        if problem != self._problem:
            self._problem = problem
            log.warning("%s: cannot mirror %s: %s", self._backlight.name, self._folder, problem)


def _rescale(value: int, from_top: int, to_top: int) -> int:
    """Only 0 becomes 0, since 0 may mean off."""
    return max(round(value * to_top / from_top), min(value, 1))
