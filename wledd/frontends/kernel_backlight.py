"""One device in /sys/class/backlight, which others write too. Blocking."""

from pathlib import Path
from typing import NamedTuple

from wledd.frontends.attribute import POWER_DOWN, SUBSYSTEM_LINK

__all__ = ["KernelBacklight", "News", "Shown"]

# The driver of the module in kernel/, which announces power changes too.
_OWN_MODULE = "wledd-placeholder"


class Shown(NamedTuple):
    share: float
    """Of the device's maximum."""

    power: bool


class News(NamedTuple):
    """What someone else has written."""

    share: float | None = None
    power: bool | None = None
    blanked: bool = False
    """A panel that names the placeholder as its backlight has switched it off."""

    problem: str = ""


class KernelBacklight:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._inode: int | None = None
        self.announces_power = False
        # As last read or written. Only a difference is a request.
        self._level, self._power = 0, True
        self._share: float | None = None

    def stands_for(self, share: float) -> None:
        """A level that came from the device is never converted back, so nothing can drift."""
        self._share = share

    def exchange(self, wanted: Shown) -> News:
        """Write what is wanted, unless someone has written something newer."""
        try:
            return self._exchange(wanted)
        except FileNotFoundError:
            problem = "it is not there; waiting for it (`wledctl install --placeholder` makes one)"
        except PermissionError:
            problem = "permission denied; waiting for udev to give it to the video group"
        except (OSError, ValueError) as error:
            problem = str(error)
        self._inode = None
        return News(problem=problem)

    def _exchange(self, wanted: Shown) -> News:
        inode = (self._folder / "brightness").stat().st_ino
        level, power = self._read("brightness"), self._read("bl_power") == 0
        if (maximum := self._read("max_brightness")) < 1:
            raise ValueError("its max_brightness is 0")
        if inode != self._inode:
            # A new device holds its driver's default, which nobody asked for.
            self._attach()
            self._inode, self._level, self._power, self._share = inode, level, power, None
        has_panel = self.announces_power and (self._folder / "device/blanked").exists()
        news = News(
            min(level / maximum, 1) if level != self._level else None,
            power if power != self._power else None,
            has_panel and self._read("device/blanked") == 1,
        )
        self._level, self._power = level, power
        if news.share is None and wanted.share != self._share:
            # Only 0 becomes 0, since 0 may mean off.
            self._level = max(round(wanted.share * maximum), int(wanted.share > 0))
            if self._level != level:
                (self._folder / "brightness").write_text(f"{self._level}\n")
            self._share = wanted.share
        if news.power is None and wanted.power != power:
            (self._folder / "bl_power").write_text(f"{0 if wanted.power else POWER_DOWN}\n")
            self._power = wanted.power
        return news

    def _attach(self) -> None:
        link = self._folder / "subsystem"
        if link.is_symlink() and link.readlink() == SUBSYSTEM_LINK:
            raise ValueError("it is wledd's own file tree; stop wledd-sysfs.service")
        self.announces_power = (self._folder / "device/driver").resolve().name == _OWN_MODULE

    def _read(self, attribute: str) -> int:
        return int((self._folder / attribute).read_text())
