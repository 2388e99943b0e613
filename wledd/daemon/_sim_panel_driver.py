"""A simulated kernel panel driver, whose backlight device sets the width of the pulses."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from wledd.base import inotify
from wledd.base._files import make_folder, remove
from wledd.frontends.kernel_backlight import KernelBacklight

_WIDTH_STEPS = 4095
_FIRST_VALUES = {"max_brightness": _WIDTH_STEPS, "bl_power": 0, "brightness": 0}


class SimPanelDriver(KernelBacklight):
    """The device's files, which a runtime may write, and wledd's way of writing them.

    It sees each write of wledd's go by, as a simulated bus does. So it finds out for itself who
    set a width, and the chip models never have to take the daemon's word.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._brightness = folder / "brightness"
        make_folder(folder)
        for name, value in _FIRST_VALUES.items():
            if _number_in(folder / name) is None:
                remove(folder / name)
                (folder / name).write_text(f"{value}\n")
        self._lock = threading.Lock()
        self._written_by_host: int | None = None
        self._shown: int | None = None
        self._loop = asyncio.get_running_loop()
        self._watcher: inotify.Inotify | None = inotify.Inotify()
        self._watcher.watch(self._brightness, inotify.MODIFY)

    def follow(self, on_width: Callable[[float, bool], None], announce: Callable[[], None]) -> None:
        """Tell of the present width and of each new one: its share, and whether wledd set it.

        `announce` stands for the uevent that the kernel sends after every write.
        """
        watcher = self._watcher
        assert watcher

        def look() -> None:
            list(watcher.events())
            with self._lock:
                if (level := _number_in(self._brightness)) is None:
                    return  # A writer is half way.
                by_host = level == self._written_by_host
                self._written_by_host = None
            if level != self._shown:
                self._shown = level
                on_width(min(max(level / _WIDTH_STEPS, 0), 1), by_host)
            announce()

        self._loop.add_reader(watcher.fd, look)
        look()

    def close(self) -> None:
        if watcher := self._watcher:
            self._watcher = None
            self._loop.remove_reader(watcher.fd)
            watcher.close()

    def _write_level(self, level: int) -> None:
        with self._lock:
            self._written_by_host = level
            super()._write_level(level)


def _number_in(file: Path) -> int | None:
    with suppress(OSError, ValueError):
        if file.is_file():
            return int(file.read_text())
    return None
