"""The kernel's announcements of devices that come, change and go."""

import asyncio
import logging
import socket
from collections.abc import Callable

log = logging.getLogger(__name__)

_NETLINK_KOBJECT_UEVENT = 15
_KERNEL_GROUP = 1


class Uevents:
    """Reads the socket directly: pyudev would bring libudev along for one line of parsing."""

    def __init__(self, subsystem: str, on_event: Callable[[str, str], None]) -> None:
        """`on_event` gets the action and the device's name; both are empty if events were lost."""
        self._marker = f"\0SUBSYSTEM={subsystem}\0".encode()
        self._on_event = on_event
        self._loop = asyncio.get_running_loop()
        self._socket: socket.socket | None = None
        try:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            self._socket = socket.socket(socket.AF_NETLINK, kind, _NETLINK_KOBJECT_UEVENT)
            self._socket.bind((0, _KERNEL_GROUP))
        except OSError as error:
            log.warning("no device events (%s); polling for %s devices", error.strerror, subsystem)
            self.close()
        else:
            self._loop.add_reader(self._socket, self._read, self._socket)

    @property
    def working(self) -> bool:
        return self._socket is not None

    def close(self) -> None:
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._socket.close()
        self._socket = None

    def _read(self, source: socket.socket) -> None:
        try:
            message, (sender, _) = source.recvfrom(8192)
        except BlockingIOError:
            return
        except OSError:
            self._on_event("", "")
            return
        if sender == 0 and self._marker in message + b"\0":
            action, _, path = message.partition(b"\0")[0].decode(errors="replace").partition("@")
            self._on_event(action, path.rpartition("/")[2])
