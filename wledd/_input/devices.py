"""Finds input devices as they come and go."""

import asyncio
import fcntl
import logging
import struct
from array import array
from collections.abc import Collection
from fnmatch import fnmatchcase
from pathlib import Path

from evdev import InputDevice, InputEvent
from evdev.ecodes import EV_ABS, EV_SYN, SYN_DROPPED

from wledd._input.uevents import Uevents

__all__ = [
    "INPUTS",
    "InputDevices",
    "OpenDevices",
    "ask_only_for",
    "bits",
    "capabilities",
    "name_of",
    "properties",
]

log = logging.getLogger(__name__)

INPUTS = Path("/sys/class/input")
_WORD_BITS = 8 * struct.calcsize("l")
_SET_MASK = 0x40104593  # EVIOCSMASK
# A new node gets its group from udev a moment after the kernel announces it.
_FIRST_RETRY_S, _LAST_RETRY_S = 0.05, 5.0


def name_of(entry: Path) -> str:
    return (entry / "device/name").read_text(errors="replace").strip()


def capabilities(entry: Path, kind: str) -> int:
    """A bit for each code that the device has, of a kind such as "key" or "abs"."""
    return _read_bits(entry / "device/capabilities" / kind)


def properties(entry: Path) -> int:
    """A bit for each INPUT_PROP that the device has."""
    return _read_bits(entry / "device/properties")


def bits(*codes: int) -> int:
    """A number with the bit of each of these codes set."""
    return sum(1 << code for code in set(codes))


def ask_only_for(descriptor: int, types: Collection[int], axes: Collection[int] = ()) -> None:
    """Have the kernel send this reader only these types of event. `axes` narrows EV_ABS."""
    # The mask of EV_SYN is that of the types.
    for kind, codes in ((EV_ABS, axes), (EV_SYN, types)):
        if codes:
            mask = array("L", [bits(*codes)])
            request = struct.pack("IIQ", kind, mask.itemsize, mask.buffer_info()[0])
            fcntl.ioctl(descriptor, _SET_MASK, request)


def _read_bits(file: Path) -> int:
    words = file.read_text().split()
    return sum(int(word, 16) << _WORD_BITS * i for i, word in enumerate(reversed(words)))


def _entries() -> list[Path] | None:
    """Each device's folder in sysfs, or None if they cannot be listed just now."""
    try:
        return list(INPUTS.glob("event*"))
    except OSError:
        return None


class OpenDevices:
    """Keeps the input devices that a subclass wants open."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._loop = asyncio.get_running_loop()
        self._open: dict[str, InputDevice[str]] = {}
        self._refused: set[str] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._uevents = Uevents("input", lambda action, name: self._scan())
        self._scan()

    def _wants(self, entry: Path) -> bool:
        """Decided from sysfs, so that no other device is ever opened."""
        raise NotImplementedError

    def _take_events(self, node: str) -> None:
        raise NotImplementedError

    def _resync(self, node: str) -> None:
        """The device is new, has lost events, or has gone."""
        raise NotImplementedError

    def close(self) -> None:
        self._uevents.close()
        if self._timer:
            self._timer.cancel()
        for node in list(self._open):
            self._drop(node)

    def _scan(self, retry_s: float = _FIRST_RETRY_S) -> None:
        if self._timer:
            self._timer.cancel()
        entries = _entries()
        nodes = [e.name for e in entries or () if e.name not in self._open and self._matches(e)]
        self._refused &= set(nodes)
        opened = [self._try_open(node, complain=retry_s == _LAST_RETRY_S) for node in nodes]
        if entries is None or not all(opened) or not self._uevents.working:
            self._timer = self._loop.call_later(
                retry_s, self._scan, min(2 * retry_s, _LAST_RETRY_S)
            )

    def _matches(self, entry: Path) -> bool:
        try:
            return self._wants(entry)
        except OSError:
            return False

    def _try_open(self, node: str, complain: bool) -> bool:
        try:
            device = InputDevice(f"/dev/input/{node}")
        except OSError as error:
            if complain and node not in self._refused:
                self._refused.add(node)
                log.warning("cannot open %s: %s; wledd needs the input group", node, error.strerror)
            return False
        self._open[node] = device
        self._loop.add_reader(device.fd, self._read, node)
        log.info("reading %s from %s (%s)", self._what, device.name, node)
        self._resync(node)
        return True

    def _read(self, node: str) -> None:
        try:
            self._take_events(node)
        except BlockingIOError:
            pass
        except OSError:
            self._drop(node)
            # Another device may already have taken the same node.
            self._scan()

    def _drop(self, node: str) -> None:
        device = self._open.pop(node)
        self._resync(node)
        self._loop.remove_reader(device.fd)
        device.close()


class InputDevices(OpenDevices):
    """Those that have certain keys or switches, and each of their events."""

    def __init__(self, what: str, kind: str, codes: Collection[int], name_pattern: str) -> None:
        """`kind` names a file in a device's `capabilities` folder."""
        self._kind, self._codes, self._name_pattern = kind, codes, name_pattern
        super().__init__(what)
        if not any(map(self._matches, _entries() or ())):
            log.warning("no input device named %r has the %s; waiting for one", name_pattern, what)

    def _on_event(self, node: str, event: InputEvent) -> None:
        raise NotImplementedError

    def _wants(self, entry: Path) -> bool:
        codes = capabilities(entry, self._kind)
        has_one = any(codes >> code & 1 for code in self._codes)
        return has_one and fnmatchcase(name_of(entry), self._name_pattern)

    def _take_events(self, node: str) -> None:
        for event in self._open[node].read():
            if (event.type, event.code) == (EV_SYN, SYN_DROPPED):
                self._resync(node)
            else:
                self._on_event(node, event)
