"""A copy of /sys/class/backlight made of regular files, watched with inotify."""

import asyncio
import logging
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from wledd.base import inotify
from wledd.base._files import make_folder, remove
from wledd.core._causes import Cause
from wledd.core.backlight import Backlight
from wledd.core.registry import Registry
from wledd.core.status import Status
from wledd.frontends._bl_power import BlPower, OffNumbers
from wledd.frontends._control import Control, Reading, Setting
from wledd.frontends._writes import parse as parse
from wledd.frontends.attribute import POWER_DOWN, SUBSYSTEM_LINK

log = logging.getLogger(__name__)

CAUSE = Cause.FILE
_READINGS = ("actual_brightness", "max_brightness", "type", "scale")


class FileTree:
    """A folder for each backlight, laid out as under /sys/class/backlight."""

    def __init__(self, folder: Path, registry: Registry) -> None:
        """The folder itself is kept, because it may be bind-mounted."""
        self._folder = folder
        self._loop = asyncio.get_running_loop()
        self._devices: dict[str, _Device] = {}
        self._drafts: dict[str, _Device] = {}
        self._controls: dict[int, Control] = {}
        self._off_numbers = OffNumbers(folder.parent)
        self._inotify = inotify.Inotify()
        self._loop.add_reader(self._inotify.fd, self._on_events)
        make_folder(folder)
        folder.chmod(0o755)
        for stale in folder.iterdir():
            if stale.name not in registry.backlights and os.path.lexists(stale / "bl_power"):
                shutil.rmtree(stale, ignore_errors=True)
        registry.preparing.listen(self._prepare)
        registry.replaced.listen(self._replace)
        for name, backlight in registry.backlights.items():
            self._replace(name, backlight)

    def close(self) -> None:
        """Take the devices away, so that a write fails instead of going nowhere."""
        for name in list(self._devices):
            self._replace(name, None)
        self._loop.remove_reader(self._inotify.fd)
        self._inotify.close()

    def watch(self, control: Control) -> Callable[[], None]:
        watch = self._inotify.watch(control.path, control.events)
        self._controls[watch] = control

        def stop() -> None:
            del self._controls[watch]
            self._inotify.unwatch(watch)

        return stop

    def _prepare(self, name: str, undo: ExitStack) -> None:
        """Make a new backlight's files out of sight, since that is what can fail."""
        self._drafts[name] = self._draft(name)
        undo.callback(lambda: self._drafts.pop(name).close())

    def _draft(self, name: str) -> "_Device":
        # What is there has been left by a daemon that died, or is damage.
        remove(self._folder / name)
        return _Device(self, self._folder / f".{name}", BlPower(self._off_numbers))

    def _replace(self, name: str, backlight: Backlight | None) -> None:
        if backlight is None:
            self._devices.pop(name).close()
        elif name in self._devices:
            self._devices[name].follow(backlight)
        else:
            device = self._drafts.pop(name) if name in self._drafts else self._draft(name)
            self._devices[name] = device
            device.follow(backlight)
            device.move_to(self._folder / name)

    def _on_events(self) -> None:
        touched: dict[Control, list[int]] = {}
        for watch, mask in self._inotify.events():
            if mask & inotify.OVERFLOW:
                touched = {control: [] for control in self._controls.values()}
            elif control := self._controls.get(watch):
                touched.setdefault(control, []).append(mask)
        for control, masks in touched.items():
            control.on_events(masks)


class _Device:
    """One backlight's folder. Until it has a backlight to follow, its files hold zeros."""

    def __init__(self, tree: FileTree, folder: Path, bl_power: BlPower) -> None:
        """If a file cannot be made, this leaves nothing behind."""
        self._folder = folder
        self._backlight: Backlight | None = None
        self._stop_following: Callable[[], None] = lambda: None
        self._bl_power = bl_power
        self._readings = dict.fromkeys(_READINGS, "0")
        self._controls: list[Control] = []
        try:
            remove(folder)
            folder.mkdir()
            folder.chmod(0o755)
            (folder / "subsystem").symlink_to(SUBSYSTEM_LINK)
            for name in self._readings:
                get_text = partial(self._readings.__getitem__, name)
                self._controls.append(Reading(tree.watch, folder / name, get_text))
            for name, get, put, most in (
                ("bl_power", bl_power.read, bl_power.write, lambda: POWER_DOWN),
                ("brightness", self._brightness, self._put_brightness, self._max_brightness),
            ):
                self._controls.append(Setting(tree.watch, folder / name, get, put, most))
        except OSError as error:
            self.close()
            raise OSError(error.errno, error.strerror, str(folder.parent)) from None

    def follow(self, backlight: Backlight) -> None:
        """Show this backlight from now on, and send it what clients write."""
        self._stop_following()
        self._backlight = backlight
        self._bl_power.follow(backlight)
        self._stop_following = backlight.feed.listen(partial(self._update, backlight))

    def move_to(self, folder: Path) -> None:
        """Fill in the files, and give the folder its real name, so that all appear at once."""
        if backlight := self._backlight:
            self._update(backlight, backlight.status)
        try:
            self._folder = self._folder.rename(folder)
        except OSError as error:
            # It takes no room, so only someone meddling in wledd's own folder can bring this about.
            log.error("cannot rename %s: %s", self._folder, error.strerror)
        for control in self._controls:
            control.moved_to(self._folder)

    def close(self) -> None:
        """Take the folder away."""
        self._stop_following()
        self._bl_power.close()
        for control in self._controls:
            control.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _max_brightness(self) -> int:
        return self._backlight.settings.max_brightness if self._backlight else 0

    def _brightness(self) -> int:
        return self._backlight.brightness if self._backlight else 0

    def _put_brightness(self, value: int) -> None:
        if self._backlight:
            self._backlight.set_brightness(value, CAUSE)

    def _update(self, backlight: Backlight, status: Status) -> None:
        self._readings |= {
            "actual_brightness": str(status.actual_brightness),
            "max_brightness": str(status.max_brightness),
            "type": "raw",
            "scale": "linear" if backlight.settings.linear_in_light else "non-linear",
        }
        for control in self._controls:
            control.refresh()
