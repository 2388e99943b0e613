"""A copy of /sys/class/backlight made of regular files, watched with inotify."""

import asyncio
import logging
import math
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from wledd.base import inotify
from wledd.base.events import Throttle
from wledd.core.backlight import Backlight
from wledd.core.refusals import InvalidRequest
from wledd.core.registry import Registry
from wledd.core.status import Status
from wledd.frontends.attribute import POWER_DOWN, SUBSYSTEM_LINK, Attribute

log = logging.getLogger(__name__)

CAUSE = "file"
_UPDATE_INTERVAL_S = 0.05
_LOG_EVERY_S = 30.0
# How long to leave a file alone for a client that has it open, and for one that has emptied it.
_OPEN_PATIENCE_S = 0.1
_EMPTY_PATIENCE_S = 5.0
_EVENTS = inotify.MODIFY | inotify.CLOSE_WRITE | inotify.ATTRIB | inotify.MOVE_SELF


def parse(content: bytes) -> int:
    """Read the first line as the kernel does: in base 0, so 0x10 is 16 and 010 is 8."""
    line = content.partition(b"\n")[0].strip()
    number = re.fullmatch(rb"\+?(?:0[xX]([0-9a-fA-F]{1,16})|(0[0-7]{0,22})|([1-9]\d{0,19}))", line)
    if not number or not number.lastindex:
        raise InvalidRequest(f"{line[:20].decode(errors='replace')!r} is not a number")
    return int(number[number.lastindex], (16, 8, 10)[number.lastindex - 1])


class FileTree:
    def __init__(self, folder: Path, registry: Registry) -> None:
        """The folder itself is kept, because it may be bind-mounted."""
        self._folder = folder
        self._loop = asyncio.get_running_loop()
        self._devices: dict[str, _Device] = {}
        self._controls: dict[int, _Control] = {}
        self._inotify = inotify.Inotify()
        self._loop.add_reader(self._inotify.fd, self._on_events)
        folder.mkdir(exist_ok=True)
        folder.chmod(0o755)
        for stale in folder.iterdir():
            if stale.name not in registry.backlights and (stale / "bl_power").exists():
                shutil.rmtree(stale, ignore_errors=True)
        registry.replaced.listen(self._replace)
        for name, backlight in registry.backlights.items():
            self._replace(name, backlight)

    def close(self) -> None:
        """Take the devices away, so that a write fails instead of going nowhere."""
        for name in list(self._devices):
            self._replace(name, None)
        self._loop.remove_reader(self._inotify.fd)
        self._inotify.close()

    def watch(self, control: "_Control") -> Callable[[], None]:
        watch = self._inotify.watch(control.path, _EVENTS)
        self._controls[watch] = control

        def stop() -> None:
            del self._controls[watch]
            self._inotify.unwatch(watch)

        return stop

    def _replace(self, name: str, backlight: Backlight | None) -> None:
        if backlight and name in self._devices:
            self._devices[name].follow(backlight)
        elif backlight:
            self._devices[name] = _Device(self, self._folder / name, backlight)
        else:
            self._devices.pop(name).close()
            shutil.rmtree(self._folder / name, ignore_errors=True)

    def _on_events(self) -> None:
        touched: dict[_Control, None] = {}
        for watch, mask in self._inotify.events():
            if mask & inotify.OVERFLOW:
                touched = dict.fromkeys(self._controls.values())
            elif control := self._controls.get(watch):
                touched[control] = None
        for control in touched:
            control.take_request()
            control.updates.request()


class _Control:
    """A file that clients write. What they wrote is always taken before it is overwritten."""

    def __init__(
        self, tree: FileTree, path: Path, get: Callable[[], int], put: Callable[[int], None]
    ) -> None:
        self.path = path
        self.updates = Throttle(self._update, _UPDATE_INTERVAL_S)
        self._tree, self._get, self._put = tree, get, put
        self._loop = asyncio.get_running_loop()
        self._wrong_since_s: float | None = None
        self._logged_at_s = -math.inf
        self._create()

    def _create(self) -> None:
        self._file = Attribute(self.path, str(self._get()), writable=True)
        self._unwatch = self._tree.watch(self)

    def close(self) -> None:
        self.updates.cancel()
        self._unwatch()
        self._file.close()

    def refresh(self) -> None:
        if self._file.content != b"%d\n" % self._get():
            self._update()

    def take_request(self) -> None:
        if (content := self._file.take_client_write()) is not None:
            self._wrong_since_s = None
            self._request(content)

    def _request(self, content: bytes) -> None:
        # Empty means that a writer is half way, never 0.
        if not content:
            return
        try:
            self._put(parse(content))
        except InvalidRequest as error:
            if self._loop.time() - self._logged_at_s >= _LOG_EVERY_S:
                self._logged_at_s = self._loop.time()
                log.warning("%s: %s; putting the last good value back", self.path, error)

    def _update(self) -> None:
        try:
            with self._file.exclusive() as alone:
                self.take_request()
                self._correct(alone)
            if self._file.displaced:
                self._adopt_replacement()
        except OSError as error:
            log.warning("cannot update %s: %s", self.path, error.strerror)

    def _correct(self, alone: bool) -> None:
        text, content = str(self._get()), self._file.content
        if content == f"{text}\n".encode():
            self._wrong_since_s = None
            return
        if not alone:
            # Whoever has it open may write at any moment, so only a wrong value is worth the risk.
            if content.partition(b"\n")[0] == text.encode():
                return
            now_s = self._loop.time()
            self._wrong_since_s = self._wrong_since_s or now_s
            if now_s - self._wrong_since_s < (_OPEN_PATIENCE_S if content else _EMPTY_PATIENCE_S):
                self.updates.request()
                return
        self._file.write(text)
        self._wrong_since_s = None

    def _adopt_replacement(self) -> None:
        """An editor or `sed -i` put a new file in place of this one, or it was removed."""
        if self.path.is_file():
            with self.path.open("rb") as replacement:
                self._request(replacement.read(64))
        old, unwatch = self._file, self._unwatch
        self.path.parent.mkdir(exist_ok=True)
        self._create()
        unwatch()
        old.close()


class _Device:
    def __init__(self, tree: FileTree, folder: Path, backlight: Backlight) -> None:
        self._backlight = backlight
        folder.mkdir(exist_ok=True)
        folder.chmod(0o755)
        (folder / "subsystem").unlink(missing_ok=True)
        (folder / "subsystem").symlink_to(SUBSYSTEM_LINK)
        self._readings = {
            name: Attribute(folder / name, text, writable=False)
            for name, text in self._texts(backlight.status).items()
        }
        self._controls = [
            _Control(
                tree,
                folder / "bl_power",
                lambda: 0 if self._backlight.power else POWER_DOWN,
                lambda value: self._backlight.set_power(value == 0),
            ),
            _Control(
                tree,
                folder / "brightness",
                lambda: self._backlight.brightness,
                lambda value: self._backlight.set_brightness(value, CAUSE),
            ),
        ]
        self._stop = backlight.feed.listen(self._update)

    def follow(self, backlight: Backlight) -> None:
        self._stop()
        self._backlight = backlight
        self._stop = backlight.feed.listen(self._update)

    def close(self) -> None:
        self._stop()
        for control in self._controls:
            control.close()
        for reading in self._readings.values():
            reading.close()

    def _texts(self, status: Status) -> dict[str, str]:
        return {
            "actual_brightness": str(status.actual_brightness),
            "max_brightness": str(status.max_brightness),
            "type": "raw",
            "scale": "linear" if self._backlight.settings.linear_in_light else "non-linear",
        }

    def _update(self, status: Status) -> None:
        for control in self._controls:
            control.refresh()
        for name, text in self._texts(status).items():
            if (reading := self._readings[name]).content != f"{text}\n".encode():
                with suppress(OSError):
                    reading.write(text)
