"""The three inotify calls. No binding for them is in both Debian 13 and meta-openembedded."""

import ctypes
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

__all__ = ["ATTRIB", "CLOSE", "CLOSE_WRITE", "MODIFY", "MOVE_SELF", "OPEN", "OVERFLOW", "Inotify"]

MODIFY, ATTRIB, CLOSE_WRITE, CLOSE, OPEN = 0x02, 0x04, 0x08, 0x18, 0x20
MOVE_SELF, OVERFLOW = 0x800, 0x4000

_HEADER = struct.Struct("iIII")
_BATCH_BYTES = 4096
_libc = ctypes.CDLL(None, use_errno=True)


class _Event(NamedTuple):
    watch: int
    mask: int


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class Inotify:
    def __init__(self) -> None:
        self.fd = _checked(_libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC))

    def watch(self, path: Path, mask: int) -> int:
        return _checked(_libc.inotify_add_watch(self.fd, os.fsencode(path), mask))

    def unwatch(self, watch: int) -> None:
        """The watch may already have ended with its file."""
        _libc.inotify_rm_watch(self.fd, watch)

    def events(self) -> Iterator[_Event]:
        """One batch of what is waiting, since a busy writer could keep the queue from emptying."""
        try:
            data = os.read(self.fd, _BATCH_BYTES)
        except BlockingIOError:
            return
        while data:
            watch, mask, _, name_bytes = _HEADER.unpack_from(data)
            yield _Event(watch, mask)
            data = data[_HEADER.size + name_bytes :]

    def close(self) -> None:
        os.close(self.fd)
