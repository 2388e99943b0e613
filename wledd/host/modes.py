"""Reads a connector's refresh rates from its DRM card, without getting in a compositor's way.

Whoever opens a card that has no master becomes its master, and a compositor that starts just
then fails. A card that stays open keeps the console from being restored. So the card is opened
once at start, and after that only while inotify shows that another process has it open.
"""

import ctypes
import fcntl
import math
import os
import struct
from pathlib import Path
from typing import Any

from wledd import inotify
from wledd.core.scale import Refresh

__all__ = ["Card"]

_DROP_MASTER = 0x641F
_GET_RESOURCES, _GET_CRTC, _GET_ENCODER, _GET_CONNECTOR = 0xA0, 0xA1, 0xA6, 0xA7
_RESOURCES, _CONNECTOR = struct.Struct("4Q8I"), struct.Struct("4Q12I")
_CRTC, _ENCODER, _MODE = struct.Struct("Q7I68s"), struct.Struct("5I"), struct.Struct("I10H3I32s")
_INTERLACED, _DOUBLE_SCAN = 0x10, 0x20
_MOST_CONNECTORS = 64
_TYPES = (
    *("Unknown", "VGA", "DVI-I", "DVI-D", "DVI-A", "Composite", "SVIDEO", "LVDS", "Component"),
    *("DIN", "DP", "HDMI-A", "HDMI-B", "TV", "eDP", "Virtual", "DSI", "DPI", "Writeback", "SPI"),
)
# PyDLL keeps the interpreter's lock, so no other thread can run between open and drop.
_libc = ctypes.PyDLL(None, use_errno=True)


class Card:
    """Blocking. Raises OSError if the card cannot be opened or has gone."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._fd: int | None = None
        self._ids: dict[str, int] = {}
        self._holders = 0
        """How many others have the card open, less those that opened it before wledd."""

        self._inotify = inotify.Inotify()
        try:
            self._watch = self._inotify.watch(path, inotify.OPEN | inotify.CLOSE)
            # The kernel merges equal events in a row. The folder's own events keep them apart.
            self._inotify.watch(path.parent, inotify.OPEN | inotify.CLOSE)
            if self._open():
                self._holders += 1
        except OSError:
            self._inotify.close()
            raise

    def refresh(self, connector: str) -> Refresh | None:
        """None while the card is left alone."""
        someone_left = self._count_holders()
        if self._fd is None and self._holders > 0:
            self._open()
        elif self._fd is not None and someone_left and self._holders <= 0:
            self._close_card()
        self._holders = max(self._holders, 0)
        return None if self._fd is None else self._read(connector)

    def close(self) -> None:
        self._close_card()
        self._inotify.close()

    def _open(self) -> bool:
        """Return whether someone else is master."""
        name, flags = os.fsencode(self._path), os.O_RDONLY | os.O_CLOEXEC
        if (fd := _libc.open(name, flags)) < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        was_master = _libc.ioctl(fd, _DROP_MASTER, 0) == 0
        # inotify counts wledd's own opening and closing too.
        self._fd, self._holders = fd, self._holders - 1
        return not was_master

    def _close_card(self) -> None:
        if self._fd is not None:
            os.close(self._fd)
            self._fd, self._holders = None, max(self._holders, 0) + 1
            self._count_holders()

    def _count_holders(self) -> bool:
        someone_left = False
        while events := list(self._inotify.events()):
            for watch, mask in events:
                if watch == self._watch and mask & inotify.OPEN:
                    self._holders += 1
                elif watch == self._watch and mask & inotify.CLOSE:
                    self._holders, someone_left = self._holders - 1, True
        return someone_left

    def _read(self, name: str) -> Refresh:
        if name not in self._ids:
            self._ids = self._connector_ids()
        if name not in self._ids:
            return Refresh()
        encoder, offered = self._connector(self._ids[name])[1:]
        rate_hz = 0.0
        if encoder and (crtc := self._ask(_GET_ENCODER, _ENCODER, encoder, 0, 0, 0, 0)[2]):
            *_, valid, mode = self._ask(_GET_CRTC, _CRTC, 0, 0, crtc, 0, 0, 0, 0, 0, b"")
            rate_hz = _rate_hz(_MODE.unpack(mode)) if valid else 0.0
        return Refresh(rate_hz, max([rate_hz, *offered]))

    def _connector_ids(self) -> dict[str, int]:
        ids = (ctypes.c_uint32 * _MOST_CONNECTORS)()
        pointers, counts = (0, 0, ctypes.addressof(ids), 0), (0, 0, _MOST_CONNECTORS, 0)
        self._ask(_GET_RESOURCES, _RESOURCES, *pointers, *counts, 0, 0, 0, 0)
        return {self._connector(number)[0]: number for number in ids if number}

    def _connector(self, number: int) -> tuple[str, int, list[float]]:
        """Its name, its encoder and the rates of its modes."""
        # Asking for no modes at all would ask the kernel to probe the connector.
        room = 64
        while True:
            modes = ctypes.create_string_buffer(_MODE.size * room)
            fields = (0, ctypes.addressof(modes), 0, 0, room, 0, 0, 0, number, *[0] * 7)
            count, _, _, encoder, _, kind, index = self._ask(_GET_CONNECTOR, _CONNECTOR, *fields)[
                4:11
            ]
            if count <= room:
                break
            room = count
        rates = [_rate_hz(mode) for mode in _MODE.iter_unpack(modes.raw[: _MODE.size * count])]
        return f"{_TYPES[kind] if kind < len(_TYPES) else kind}-{index}", encoder, rates

    def _ask(self, number: int, layout: struct.Struct, *fields: int | bytes) -> tuple[Any, ...]:
        assert self._fd is not None
        data = bytearray(layout.pack(*fields))
        fcntl.ioctl(self._fd, 0xC0006400 | layout.size << 16 | number, data)
        return layout.unpack(data)


def _rate_hz(mode: tuple[Any, ...]) -> float:
    khz, across, down, scans, flags = mode[0], mode[4], mode[9], mode[10], mode[12]
    lines = down * max(scans, 1) * (2 if flags & _DOUBLE_SCAN else 1)
    fields = 2 if flags & _INTERLACED else 1
    # Rounded up, so that the duty is never above the one that was checked.
    return math.ceil(fields * khz * 10**6 / (across * lines)) / 1000 if across and lines else 0.0
