"""Reads a connector's rates and state from its DRM card, without getting in a compositor's way.

Whoever opens a card that has no master becomes its master, and a compositor that starts just
then fails. A card that stays open keeps the console from being restored. So the card is open
only while it is needed and another process is master, which the console's framebuffer tells.
"""

import ctypes
import errno
import fcntl
import math
import os
import struct
from pathlib import Path
from typing import Any

from wledd.core.scale import Refresh
from wledd.host.connectors import DRM

__all__ = ["Card"]

_DROP_MASTER = 0x641F
_GET_RESOURCES, _GET_CRTC, _GET_ENCODER, _GET_CONNECTOR = 0xA0, 0xA1, 0xA6, 0xA7
_SET_CLIENT_CAP, _GET_PROPERTY, _GET_PROPERTIES = 0x0D, 0xAA, 0xB9
_CAP, _PROPERTY, _PROPERTIES = map(struct.Struct, ("2Q", "2Q2I32s2I", "2Q4I"))
_ATOMIC, _CRTC_OBJECT = 3, 0xCCCCCCCC
_RESOURCES, _CONNECTOR = struct.Struct("4Q8I"), struct.Struct("4Q12I")
_CRTC, _ENCODER, _MODE = struct.Struct("Q7I68s"), struct.Struct("5I"), struct.Struct("I10H3I32s")
_INTERLACED, _DOUBLE_SCAN = 0x10, 0x20
_MOST_CONNECTORS = _MOST_PROPERTIES = 64
_TYPES = (
    *("Unknown", "VGA", "DVI-I", "DVI-D", "DVI-A", "Composite", "SVIDEO", "LVDS", "Component"),
    *("DIN", "DP", "HDMI-A", "HDMI-B", "TV", "eDP", "Virtual", "DSI", "DPI", "Writeback", "SPI"),
)
# FBIOGET_VBLANK. DRM does not offer it, but first refuses it as busy if the card has a master.
_ASK_FRAMEBUFFER = 0x80204612
# A 64-bit kernel does not pass that on from a 32-bit program.
_CAN_ASK = struct.calcsize("P") == 8 or not ("64" in (_cpu := os.uname().machine) or "v8" in _cpu)
# PyDLL keeps the interpreter's lock, so no other thread can run between open and drop.
_libc = ctypes.PyDLL(None, use_errno=True)


class Card:
    """Blocking. Raises OSError if the card cannot be opened or has gone."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._fd: int | None = None
        self._ids: dict[str, int] = {}
        self._active_id = 0
        self._console: dict[str, Refresh] | None = {}
        """The rates from before any master was seen. Only a master changes them."""

    def refresh(self, connector: str) -> Refresh | None:
        """None while the card is left alone."""
        if self._reach(insist=True):
            return self._read(connector)
        if self._console is not None and connector not in self._console:
            self._open()
            self._console[connector] = self._read(connector)
            self.close()
        return self._console[connector] if self._console else None

    def is_active(self, connector: str, insist: bool) -> bool | None:
        """Whether it shows a picture, if only by self refresh. None while the card is left alone.

        The connector's DPMS property would not do: it reads off while self refresh is ending.
        """
        if not self._reach(insist):
            return None
        if not (crtc := self._source(connector)[0]):
            return False
        try:
            self._ask(_SET_CLIENT_CAP, _CAP, _ATOMIC, 1)
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
            return False  # Only atomic drivers have self refresh.
        ids, values = (ctypes.c_uint32 * _MOST_PROPERTIES)(), (ctypes.c_uint64 * _MOST_PROPERTIES)()
        pointers = ctypes.addressof(ids), ctypes.addressof(values)
        self._ask(_GET_PROPERTIES, _PROPERTIES, *pointers, _MOST_PROPERTIES, crtc, _CRTC_OBJECT, 0)
        if not self._active_id:
            named = (each for each in ids if each and self._property_name(each) == b"ACTIVE")
            self._active_id = next(named, 0)
        return bool(dict(zip(ids, values, strict=True)).get(self._active_id))

    def rest(self) -> None:
        """Let go until the next question, if the card can then be opened with no risk."""
        if self._fd is not None and self._has_master() is not None:
            self.close()

    def close(self) -> None:
        if self._fd is not None:
            os.close(self._fd)
            self._fd = None

    def _reach(self, insist: bool) -> bool:
        """With `insist`, a card that cannot tell of its master is opened once, and stays open."""
        master = self._has_master()
        if master is False:
            self.close()
        elif self._fd is None and (master or insist):
            self._open()
            self._console = None
        return self._fd is not None

    def _has_master(self) -> bool | None:
        devices = (DRM / self._path.name / "device/graphics").glob("fb*")
        if not (_CAN_ASK and (device := next(devices, None))):
            return None
        try:
            with Path("/dev", device.name).open("rb", buffering=0) as framebuffer:
                fcntl.ioctl(framebuffer, _ASK_FRAMEBUFFER, bytes(32))
        except OSError as error:
            if error.errno == errno.EBUSY:
                return True
            # udev gives a new node its group a moment late, and that is no time to insist.
            if error.errno in (errno.ENOTTY, errno.EACCES):
                return False
        return None

    def _open(self) -> None:
        name, flags = os.fsencode(self._path), os.O_RDONLY | os.O_CLOEXEC
        if (fd := _libc.open(name, flags)) < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        _libc.ioctl(fd, _DROP_MASTER, 0)
        self._fd = fd

    def _read(self, name: str) -> Refresh:
        crtc, offered = self._source(name)
        rate_hz = 0.0
        if crtc:
            *_, valid, mode = self._ask(_GET_CRTC, _CRTC, 0, 0, crtc, 0, 0, 0, 0, 0, b"")
            rate_hz = _rate_hz(_MODE.unpack(mode)) if valid else 0.0
        return Refresh(rate_hz, max([rate_hz, *offered]))

    def _source(self, name: str) -> tuple[int, list[float]]:
        """A connector's CRTC or 0, and the rates of its modes."""
        if name not in self._ids:
            self._ids = self._connector_ids()
        if name not in self._ids:
            return 0, []
        encoder, offered = self._connector(self._ids[name])[1:]
        return encoder and self._ask(_GET_ENCODER, _ENCODER, encoder, 0, 0, 0, 0)[2], offered

    def _property_name(self, number: int) -> bytes:
        name: bytes = self._ask(_GET_PROPERTY, _PROPERTY, 0, 0, number, 0, b"", 0, 0)[4]
        return name.rstrip(b"\0")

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
