"""A regular file that behaves as much like a sysfs attribute as a regular file can."""

import fcntl
import grp
import os
import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

POWER_DOWN = 4
"""The usual `bl_power` for off."""

SUBSYSTEM_LINK = Path("../../backlight")
"""Reaches the class folder both in the runtime folder and when bind-mounted under /sys."""

_MOST_BYTES = 4096


class Attribute:
    """Written in place, since some clients keep the file open and would not see a new one."""

    def __init__(self, path: Path, text: str, writable: bool) -> None:
        self.path = path
        # The file appears complete, and never empty.
        draft = path.with_name(f".{path.name}")
        draft.unlink(missing_ok=True)
        self._fd = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        os.fchmod(self._fd, 0o644)
        if writable:
            with suppress(KeyError, OSError):
                os.fchown(self._fd, -1, grp.getgrnam("video").gr_gid)
                os.fchmod(self._fd, 0o664)
        self.content = b""
        """What it was last known to hold, or the start of that if it is long."""

        self.size = 0
        self.appended = b""
        """What the last client's write that was taken had added at the end, if that was all."""

        try:
            self.write(text)
            draft.replace(path)
        except OSError:
            os.close(self._fd)
            raise

    @property
    def displaced(self) -> bool:
        """Whether its path now leads to another file, or to none."""
        try:
            return not os.path.samestat(self.path.lstat(), os.fstat(self._fd))
        except FileNotFoundError:
            return True

    @contextmanager
    def exclusive(self) -> Iterator[bool]:
        """Hold other openers back. Yields False if someone has the file open already."""
        try:
            # A lease announces other openers with a signal. SIGURG is ignored; the default kills.
            fcntl.fcntl(self._fd, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(self._fd, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        except OSError:
            yield False
            return
        try:
            yield True
        finally:
            fcntl.fcntl(self._fd, fcntl.F_SETLEASE, fcntl.F_UNLCK)

    def take_client_write(self) -> bytes | None:
        """The content, if a client has written since the last call or the last `write`."""
        content = os.pread(self._fd, _MOST_BYTES, 0)
        status = os.fstat(self._fd)
        size = len(content) if len(content) < _MOST_BYTES else status.st_size
        if (content, size, status.st_mtime_ns) == (self.content, self.size, self._stamp_ns):
            return None
        self.appended = self._appended(content, size) if size > self.size else b""
        self.content, self.size = content, size
        self._stamp()
        return content

    def write(self, text: str) -> None:
        content = text.encode() + b"\n"
        # Padding covers the old text, so that a reader never sees new and old digits together.
        os.pwrite(self._fd, content.ljust(min(len(self.content), 32), b"\n"), 0)
        if self.size > len(content):
            os.ftruncate(self._fd, len(content))
        self.content, self.size = content, len(content)
        self._stamp()

    def cover(self, text: str) -> None:
        """Write a text and blank the rest. Unlike `write`, this cannot cut off an append."""
        content = text.encode().ljust(self.size, b"\n")
        if len(text) < self.size and (self.appended or content[:_MOST_BYTES] != self.content):
            os.pwrite(self._fd, content, 0)
            self.content, self.appended = content[:_MOST_BYTES], b""
            self._stamp()

    def close(self) -> None:
        os.close(self._fd)

    def _appended(self, content: bytes, size: int) -> bytes:
        # With no line's end, "80" may as well have replaced "8" as added to it.
        kept = b"\n" in self.content and content.startswith(self.content)
        if size == len(content):
            return content[self.size :] if kept else b""
        start = max(self.size, size - _MOST_BYTES)
        end = os.pread(self._fd, size - start, start)
        # Reading may have begun in the middle of a line.
        return end if kept and start == self.size else re.sub(rb"\A[^\n\0]*[\n\0](?=.)", b"", end)

    def _stamp(self) -> None:
        """Date the file in the past, so that even a write of the same text shows."""
        past_ns = time.time_ns() - 10**9
        os.utime(self._fd, ns=(past_ns, past_ns))
        self._stamp_ns = os.fstat(self._fd).st_mtime_ns
