"""Asks a DRM card's console framebuffer whether the card has a master, without opening the card.

No interface is made for that, but the framebuffer refuses to act under a master. So it is asked to
set a colour that it does not have: the answer is EBUSY if there is a master, and EINVAL if not.
Nothing changes either way. Linux does not promise any of this, so the test is itself checked.
"""

import ctypes
import errno
import logging
import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger(__name__)

_DEVICES = Path("/dev")
_SET_COLOURS, _WAIT_FOR_FRAME = 0x4605, 0x40044620  # FBIOPUTCMAP and FBIO_WAITFORVSYNC
_BLACK = ctypes.c_uint16()
# An fb_cmap: the first colour's number, how many there are, and red, green, blue and opacity.
_NO_SUCH_COLOUR = struct.pack("2I4P", 2**30, 1, *[ctypes.addressof(_BLACK)] * 3, 0)
_HAS_MASTER = {errno.EBUSY: True, errno.EINVAL: False}
# PyDLL keeps the interpreter's lock, so that no other thread runs while wledd is master in a trial.
_keeping_lock = ctypes.PyDLL(None, use_errno=True)
_libc = ctypes.CDLL(None, use_errno=True)


class Console:
    """The framebuffer of one card. Its methods block."""

    def __init__(self, card: Path) -> None:
        """`card` is its folder in sysfs, such as /sys/class/drm/card0."""
        self._card = card
        self.has_failed = False
        """Whether the test has proved not to work on this kernel. It is not made again."""

    def has_master(self, screen_is_off: bool = False) -> bool | None:
        """Whether some process is the card's master, or None if that cannot be told.

        With `screen_is_off`, a "no" is checked by waiting for a frame, which a master also makes
        EBUSY. On a lit screen that would hold the card's lock for the whole frame.

        It raises PermissionError until udev has handed the device over, which is no time to guess.
        """
        with self._opened() as device:
            if device is None:
                return None
            busy = screen_is_off and _ask(_libc, device, _WAIT_FOR_FRAME, bytes(4)) == errno.EBUSY
            answer = _ask(_libc, device, _SET_COLOURS, _NO_SUCH_COLOUR)
            # Asked again, since the master may have left between the two.
            if busy and answer == errno.EINVAL:
                busy = _ask(_libc, device, _WAIT_FOR_FRAME, bytes(4)) == errno.EBUSY
        if busy and answer == errno.EINVAL:
            self._fail("it finds none where there is one")
        elif answer not in (*_HAS_MASTER, errno.ENODEV):
            self._fail(f'it answers "{os.strerror(answer)}"')
        return None if self.has_failed else _HAS_MASTER.get(answer)

    @contextmanager
    def trial(self) -> Iterator[Callable[[], None]]:
        """Give a quick function, to be called at a moment when the card surely has a master."""
        answers = []
        with self._opened() as device:

            def expect_master() -> None:
                if device is not None:
                    answers.append(_ask(_keeping_lock, device, _SET_COLOURS, _NO_SUCH_COLOUR))

            yield expect_master
        if errno.EINVAL in answers:
            self._fail("it finds none where there is one")

    @contextmanager
    def _opened(self) -> Iterator[int | None]:
        """Give a descriptor of the framebuffer, or None if there is none to ask."""
        folder = None if self.has_failed else next(self._card.glob("device/graphics/fb*"), None)
        try:
            device = os.open(_DEVICES / folder.name, os.O_RDONLY) if folder else None
        except PermissionError:
            raise
        except OSError:
            device = None
        try:
            yield device
        finally:
            if device is not None:
                os.close(device)

    def _fail(self, how: str) -> None:
        self.has_failed = True
        log.warning(
            "on Linux %s, the test for a DRM master does not work: %s; wledd will keep %s open, "
            "so a compositor that dies may not give the console back",
            os.uname().release,
            how,
            self._card.name,
        )


def _ask(libc: ctypes.CDLL, device: int, request: int, argument: bytes) -> int:
    """Make an ioctl that only reads its argument, and return its errno, or 0."""
    return ctypes.get_errno() if libc.ioctl(device, request, argument) < 0 else 0
