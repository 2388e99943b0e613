"""Reads a connector's rates and state from its DRM card, without getting in a compositor's way.

A card's master is the one process that may set its modes. Whoever opens a card that has no master
becomes it, and a compositor that starts just then fails. A card that stays open also keeps the
console from being restored. So, as far as can be, the card is open only while it is needed and
another process is master. The console's framebuffer tells whether one is: see `_console.py`.
"""

import ctypes
import errno
import fcntl
import math
import os
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from wledd.core.scale import Refresh
from wledd.host._console import Console
from wledd.host.connectors import DRM

__all__ = ["Card"]

_DROP_MASTER = 0x641F
_GET_RESOURCES, _GET_CRTC, _GET_ENCODER, _GET_CONNECTOR = 0xA0, 0xA1, 0xA6, 0xA7
_SET_CLIENT_CAP, _GET_PROPERTY, _GET_PROPERTIES = 0x0D, 0xAA, 0xB9
_CAP = struct.Struct("2Q")  # drm_set_client_cap
_PROPERTY = struct.Struct("2Q2I32s2I")  # drm_mode_get_property
_PROPERTIES = struct.Struct("2Q4I")  # drm_mode_obj_get_properties
_RESOURCES = struct.Struct("4Q8I")  # drm_mode_card_res
_CONNECTOR = struct.Struct("4Q12I")  # drm_mode_get_connector
_CRTC = struct.Struct("Q7I68s")  # drm_mode_crtc
_ENCODER = struct.Struct("5I")  # drm_mode_get_encoder
_MODE = struct.Struct("I10H3I32s")  # drm_mode_modeinfo
_ATOMIC = 3  # DRM_CLIENT_CAP_ATOMIC
_CRTC_OBJECT = 0xCCCCCCCC  # DRM_MODE_OBJECT_CRTC
_INTERLACED, _DOUBLE_SCAN = 0x10, 0x20
_MOST_CONNECTORS = _MOST_PROPERTIES = 64
_TYPES = (
    *("Unknown", "VGA", "DVI-I", "DVI-D", "DVI-A", "Composite", "SVIDEO", "LVDS", "Component"),
    *("DIN", "DP", "HDMI-A", "HDMI-B", "TV", "eDP", "Virtual", "DSI", "DPI", "Writeback", "SPI"),
)
# PyDLL keeps the interpreter's lock, so no other thread can run between open and drop.
_libc = ctypes.PyDLL(None, use_errno=True)


class Card:
    """One DRM card, such as /dev/dri/card0, which is opened only when a question needs it.

    Its methods block, and raise OSError if the card cannot be opened or has gone.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._console = Console(DRM / path.name)
        self._fd: int | None = None
        self._ids: dict[str, int] = {}
        self._active_id = 0
        """The id of a CRTC's ACTIVE property, once it has been looked up."""

        self._console_rates: dict[str, Refresh] | None = {}
        """The rates that were read while the card had no master, by connector.

        Only a master changes modes, so they hold until there may be one. Then this is None.
        """

    def refresh(self, connector: str) -> Refresh | None:
        """The connector's present and fastest refresh rates, or None if they cannot be read now.

        If the card has had no master yet, it is opened once to read the console's mode. Once a
        master has come and gone, the answer is None until there is another.
        """
        if self._reach(insist=True):
            return self._read(connector)
        if self._console_rates is not None and connector not in self._console_rates:
            # While the card is open it surely has a master, so this is the time to try the test.
            with self._console.trial() as expect_master:
                self._open(while_master=expect_master)
            self._console_rates[connector] = self._read(connector)
            self.rest()
        return self._console_rates[connector] if self._console_rates else None

    def is_active(self, connector: str, insist: bool) -> bool | None:
        """Whether the connector shows a picture, if only by panel self refresh.

        None if the card may not be opened now; `_reach` says when that is, and what `insist` does.
        It reads the CRTC's ACTIVE property, since the connector's DPMS property reads off while
        self refresh is ending.
        """
        if not self._reach(insist, screen_is_off=True):
            return None
        if not (crtc := self._source(connector)[0]):
            return False
        try:
            self._ask(_SET_CLIENT_CAP, _CAP, _ATOMIC, 1)
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
            return False  # Only atomic drivers have self refresh.
        ids = (ctypes.c_uint32 * _MOST_PROPERTIES)()
        values = (ctypes.c_uint64 * _MOST_PROPERTIES)()
        pointers = ctypes.addressof(ids), ctypes.addressof(values)
        self._ask(_GET_PROPERTIES, _PROPERTIES, *pointers, _MOST_PROPERTIES, crtc, _CRTC_OBJECT, 0)
        if not self._active_id:
            named = (each for each in ids if each and self._property_name(each) == b"ACTIVE")
            self._active_id = next(named, 0)
        return bool(dict(zip(ids, values, strict=True)).get(self._active_id))

    def rest(self) -> None:
        """Close the device until the next question, unless opening it again would be a risk.

        It is a risk where nothing tells whether the card has a master.
        """
        with suppress(PermissionError):
            if self._fd is not None and self._console.has_master() is not None:
                self.close()

    def close(self) -> None:
        if self._fd is not None:
            os.close(self._fd)
            self._fd = None

    def _reach(self, insist: bool, screen_is_off: bool = False) -> bool:
        """Open the device if the card has a master, and close it if not. Say if it is open.

        Where that cannot be told, the device is opened only with `insist`, and then stays open.
        A test that has proved wrong counts as `insist`, since any answer may have been missed.
        """
        master = self._console.has_master(screen_is_off)
        if master is False:
            self.close()
        elif self._fd is None and (master or insist or self._console.has_failed):
            self._open()
            self._console_rates = None
        return self._fd is not None

    def _open(self, while_master: Callable[[], None] = lambda: None) -> None:
        """Open the device, and at once give up being master, in case that made wledd so."""
        fd = _libc.open(os.fsencode(self._path), os.O_RDONLY | os.O_CLOEXEC)
        if fd < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._fd = fd
        try:
            while_master()
        finally:
            _libc.ioctl(fd, _DROP_MASTER, 0)

    def _read(self, name: str) -> Refresh:
        """Read a connector's rates from the open device. The present one is 0 if it has no mode."""
        crtc, offered = self._source(name)
        rate_hz = 0.0
        if crtc:
            *_, valid, mode = self._ask(_GET_CRTC, _CRTC, 0, 0, crtc, 0, 0, 0, 0, 0, b"")
            rate_hz = _rate_hz(_MODE.unpack(mode)) if valid else 0.0
        return Refresh(rate_hz, max([rate_hz, *offered]))

    def _source(self, name: str) -> tuple[int, list[float]]:
        """The id of the CRTC that feeds a connector, or 0, and the rates of its modes in Hz."""
        if name not in self._ids:
            self._ids = self._connector_ids()
        if name not in self._ids:
            return 0, []
        _, encoder, offered = self._connector(self._ids[name])
        if not encoder:
            return 0, offered
        crtc = self._ask(_GET_ENCODER, _ENCODER, encoder, 0, 0, 0, 0)[2]
        return crtc, offered

    def _property_name(self, number: int) -> bytes:
        name: bytes = self._ask(_GET_PROPERTY, _PROPERTY, 0, 0, number, 0, b"", 0, 0)[4]
        return name.rstrip(b"\0")

    def _connector_ids(self) -> dict[str, int]:
        """The id of each of the card's connectors, by its name in sysfs."""
        ids = (ctypes.c_uint32 * _MOST_CONNECTORS)()
        pointers, counts = (0, 0, ctypes.addressof(ids), 0), (0, 0, _MOST_CONNECTORS, 0)
        self._ask(_GET_RESOURCES, _RESOURCES, *pointers, *counts, 0, 0, 0, 0)
        return {self._connector(number)[0]: number for number in ids if number}

    def _connector(self, number: int) -> tuple[str, int, list[float]]:
        """The name of the connector with this id, its encoder's id or 0, and its modes' rates."""
        # Asking for no modes at all would ask the kernel to probe the connector.
        room = 64
        while True:
            modes = ctypes.create_string_buffer(_MODE.size * room)
            fields = (0, ctypes.addressof(modes), 0, 0, room, 0, 0, 0, number, *[0] * 7)
            answer = self._ask(_GET_CONNECTOR, _CONNECTOR, *fields)
            count, _, _, encoder, _, kind, index = answer[4:11]
            if count <= room:
                break
            room = count
        rates = [_rate_hz(mode) for mode in _MODE.iter_unpack(modes.raw[: _MODE.size * count])]
        return f"{_TYPES[kind] if kind < len(_TYPES) else kind}-{index}", encoder, rates

    def _ask(self, number: int, layout: struct.Struct, *fields: int | bytes) -> tuple[Any, ...]:
        """Make the DRM ioctl of this number with these fields, and return them as it left them."""
        assert self._fd is not None
        data = bytearray(layout.pack(*fields))
        fcntl.ioctl(self._fd, 0xC0006400 | layout.size << 16 | number, data)
        return layout.unpack(data)


def _rate_hz(mode: tuple[Any, ...]) -> float:
    """The refresh rate of an unpacked `drm_mode_modeinfo`, or 0 if the mode is empty."""
    khz, across, down, scans, flags = mode[0], mode[4], mode[9], mode[10], mode[12]
    lines = down * max(scans, 1) * (2 if flags & _DOUBLE_SCAN else 1)
    fields = 2 if flags & _INTERLACED else 1
    # Rounded up, so that the duty is never above the one that was checked.
    return math.ceil(fields * khz * 10**6 / (across * lines)) / 1000 if across and lines else 0.0
