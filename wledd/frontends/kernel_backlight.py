"""One device in /sys/class/backlight, which others write too. Blocking."""

import stat
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from wledd.frontends.attribute import POWER_DOWN, SUBSYSTEM_LINK

__all__ = ["KernelBacklight", "News", "Shown"]

# The driver of the module in kernel/, which announces power changes too.
_OWN_MODULE = "wledd-placeholder"
# Its file `blanked` reads 0, or one of these.
_BLANKED, _AWAITING_PANEL = 1, 2


class Shown(NamedTuple):
    """What wledd wants the device to hold."""

    share: float
    """Of the device's maximum."""

    power: bool
    may_rise: bool = True
    """If not, the device is only ever made darker: neither its level nor its power goes up."""


class News(NamedTuple):
    """What someone else has written."""

    share: float | None = None
    power: bool | None = None
    blanked: bool = False
    """A panel that names the placeholder as its backlight has switched it off."""

    problem: str = ""
    awaits_panel: bool = False
    """A panel names the placeholder, and has not switched it either way since boot."""


class KernelBacklight:
    """Reads and writes the device's files, and tells others' writes from its own."""

    def __init__(self, folder: Path, scale: str | None = None) -> None:
        """`scale` is what a placeholder is to tell desktops: "linear" or "non-linear"."""
        self._folder, self._scale = folder, scale
        self._inode: int | None = None
        self.announces_power = self.owes_scale = False
        self._blanking = 0
        # As last read or written. Only a difference is a request.
        self._level, self._power = 0, True
        self._share: float | None = None
        self._last_news = News()
        self._power_stands_for: bool | None = None
        """While wledd wants this power, it leaves bl_power as someone else has set it."""

        self._left_down = 0
        """The inode that the device had when an earlier daemon last saw it powered down, or 0."""

        self.maximum = 0
        """The device's max_brightness, or 0 until that has been read."""

        self.refused: dict[str, str] = {}
        """The error of each file whose last write the driver refused. Linux may keep the value."""

    @property
    def powered_down(self) -> int:
        """The device's inode if it was last seen with its power off, or else 0."""
        return 0 if self._power else self._inode or 0

    def was_left_down(self, inode: int) -> None:
        """Take an earlier daemon's `powered_down`, so that a switch-on since then is news."""
        self._left_down = inode

    def go_on_from(self, earlier: "KernelBacklight", news_was_lost: bool) -> None:
        """Succeed another on the same device, so that a write between the two is still news.

        `news_was_lost` says that nobody took the result of that one's last exchange.
        """
        lost = earlier._last_news if news_was_lost else News()
        self._inode = earlier._inode
        self._level = earlier._level if lost.share is None else -1
        self._power = earlier._power if lost.power is None else not lost.power
        self._power_stands_for, self.refused = earlier._power_stands_for, earlier.refused
        self.announces_power = earlier.announces_power
        self.owes_scale = self.announces_power and self._scale is not None

    def stands_for(self, share: float) -> None:
        """A level that came from the device is never converted back, so nothing can drift."""
        self._share = share

    def power_stands_for(self, power: bool) -> None:
        """Leave the device's power as it is, until something other than this is wanted."""
        self._power_stands_for = power

    def stop_awaiting_panel(self) -> None:
        """Have the placeholder remember that the screen is on, until its panel says otherwise."""
        with suppress(OSError):
            if self._read("bl_power") == 0:
                (self._folder / "bl_power").write_text("0\n")

    def exchange(self, wanted: Shown) -> News:
        """Write what is wanted, unless someone has written something newer."""
        try:
            return self._exchange(wanted)
        except FileNotFoundError:
            self.refused.clear()
            problem = "it is not there; waiting for it (`wledctl install --placeholder` makes one)"
        except PermissionError:
            problem = "permission denied; waiting for udev to give it to the video group"
        except (OSError, ValueError) as error:
            problem = str(error)
        self._inode = None
        return self._with_blanking(News(problem=problem))

    def _exchange(self, wanted: Shown) -> News:
        inode = (self._folder / "brightness").stat().st_ino
        level, power = self._read("brightness"), self._read("bl_power") == 0
        if (maximum := self._read("max_brightness")) < 1:
            raise ValueError("its max_brightness is 0")
        self.maximum = maximum
        if inode != self._inode:
            # A new device holds its driver's default, which nobody asked for.
            self._attach()
            self._inode, self._level, self._share = inode, level, None
            self._power = power and inode != self._left_down
            self._power_stands_for, self._left_down = None, 0
        if self.owes_scale:
            self._give_scale()
        has_panel = self.announces_power and (self._folder / "device/blanked").exists()
        self._blanking = self._read("device/blanked") if has_panel else 0
        news = News(
            min(level / maximum, 1) if level != self._level else None,
            power if power != self._power else None,
        )
        self._last_news = news
        self._level, self._power = level, power
        # Someone else's write takes the place of one that is owed.
        for attribute, value in (("brightness", news.share), ("bl_power", news.power)):
            if value is not None:
                self.refused.pop(attribute, None)
        if news.power is not None or wanted.power != self._power_stands_for:
            self._power_stands_for = None
        if news.share is None and wanted.share != self._share:
            self._give_level(wanted)
        if news.power is None and self._power_stands_for is None:
            self._give_power(wanted)
        return self._with_blanking(news._replace(problem=min(self.refused.values(), default="")))

    def _give_level(self, wanted: Shown) -> None:
        # Only 0 becomes 0, since 0 may mean off.
        new = max(round(wanted.share * self.maximum), int(wanted.share > 0))
        if new > self._level and not wanted.may_rise:
            return
        if new != self._level or "brightness" in self.refused:
            self._write("brightness", partial(self._write_level, new))
        if "brightness" in self.refused:
            self._level, self._share = self._read("brightness"), None
        else:
            self._level, self._share = new, wanted.share

    def _give_power(self, wanted: Shown) -> None:
        owed = wanted.power != self._power or "bl_power" in self.refused
        if owed and (wanted.may_rise or not wanted.power):
            text = f"{0 if wanted.power else POWER_DOWN}\n"
            self._write("bl_power", partial((self._folder / "bl_power").write_text, text))
            refused = "bl_power" in self.refused
            self._power = self._read("bl_power") == 0 if refused else wanted.power

    def _write(self, attribute: str, write: Callable[[], object]) -> None:
        """Make a write. One that the driver refuses is owed, whatever the file then reads."""
        try:
            write()
        except (FileNotFoundError, PermissionError):
            raise
        except OSError as error:
            self.refused[attribute] = str(error)
        else:
            self.refused.pop(attribute, None)

    def _with_blanking(self, news: News) -> News:
        """The panel's last word stands while the device cannot be read."""
        state = self._blanking
        return news._replace(blanked=state == _BLANKED, awaits_panel=state == _AWAITING_PANEL)

    def _attach(self) -> None:
        link = self._folder / "subsystem"
        if link.is_symlink() and link.readlink() == SUBSYSTEM_LINK:
            raise ValueError("it is wledd's own file tree; stop wledd-sysfs.service")
        self.announces_power = (self._folder / "device/driver").resolve().name == _OWN_MODULE
        self.owes_scale = self.announces_power and self._scale is not None

    def _give_scale(self) -> None:
        """The file is read-only where the devicetree states a scale, and in an older module."""
        file = self._folder / "scale"
        # udev may be yet to hand it over, and levels must not wait for that.
        with suppress(PermissionError):
            if file.stat().st_mode & stat.S_IWUSR and file.read_text().strip() != self._scale:
                file.write_text(f"{self._scale}\n")
            self.owes_scale = False

    def _write_level(self, level: int) -> None:
        (self._folder / "brightness").write_text(f"{level}\n")

    def _read(self, attribute: str) -> int:
        return int((self._folder / attribute).read_text())
