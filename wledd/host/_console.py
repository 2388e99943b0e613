"""Asks a DRM card's console framebuffer whether the card has a master, without opening the card.

No interface is made for that, but the framebuffer refuses to change anything under a master. So it
is given a colour map with no colours in it: the answer is EBUSY if there is a master, and otherwise
nothing happens. FBIO_WAITFORVSYNC would tell too, but it holds the card's lock for a whole frame,
and a 64-bit kernel does not pass it on from a 32-bit program.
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
_PUT_COLOUR_MAP = 0x4605  # FBIOPUTCMAP
_NO_COLOURS = bytes(struct.calcsize("2I4P"))  # fb_cmap
# PyDLL keeps the interpreter's lock, so that no other thread runs while wledd is master in a trial.
_keeping_lock = ctypes.PyDLL(None, use_errno=True)
_yielding_lock = ctypes.CDLL(None, use_errno=True)


class Console:
    """The framebuffer of one card. Its methods block."""

    def __init__(self, card: Path) -> None:
        """`card` is its folder in sysfs, such as /sys/class/drm/card0."""
        self._card = card
        self.has_failed = False
        """Whether the test has proved not to work on this kernel. It is not made again."""

    def has_master(self) -> bool | None:
        """Whether some process is the card's master, or None if that cannot be told.

        It raises PermissionError until udev has handed the device over, which is no time to guess.
        """
        with self._opened() as device:
            if device is None:
                return None
            error = _put_no_colours(_yielding_lock, device)
        if error not in (0, errno.EBUSY, errno.ENODEV):
            self._fail(f'it answers "{os.strerror(error)}"')
        return {0: False, errno.EBUSY: True}.get(error)

    @contextmanager
    def trial(self) -> Iterator[Callable[[], None]]:
        """Give a quick function, to be called at a moment when the card surely has a master."""
        errors = []
        with self._opened() as device:

            def expect_master() -> None:
                if device is not None:
                    errors.append(_put_no_colours(_keeping_lock, device))

            yield expect_master
        if any(error != errno.EBUSY for error in errors):
            self._fail("it finds none where there is one")

    @contextmanager
    def _opened(self) -> Iterator[int | None]:
        """Give a descriptor of the framebuffer, or None if there is none that can be asked."""
        folder = next((self._card / "device/graphics").glob("fb*"), None)
        try:
            usable = folder and not self.has_failed and _has_true_colour(folder)
            device = os.open(_DEVICES / folder.name, os.O_RDONLY) if folder and usable else None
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


def _has_true_colour(folder: Path) -> bool:
    """With 8 bits a pixel or fewer, the map is the hardware's, and each write is a modeset."""
    return int((folder / "bits_per_pixel").read_text()) > 8


def _put_no_colours(libc: ctypes.CDLL, device: int) -> int:
    """Make the test, and return its errno, or 0."""
    return ctypes.get_errno() if libc.ioctl(device, _PUT_COLOUR_MAP, _NO_COLOURS) < 0 else 0
