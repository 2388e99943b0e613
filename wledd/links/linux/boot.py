"""wledd starts before udev has loaded every driver, and given it every device."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from wledd.links.base import LinkError

__all__ = ["once_udev_allows"]

T = TypeVar("T")

# It exists while udev has events to work through. `udevadm settle` goes by it too.
_QUEUE = Path("/run/udev/queue")
_PATIENT_UNTIL_S = time.monotonic() + 120
_RETRY_S = 0.2


def udev_is_busy() -> bool:
    """Whether a device or a driver may be on its way. Long after wledd's start, none is awaited."""
    return time.monotonic() < _PATIENT_UNTIL_S and _QUEUE.exists()


def once_udev_allows(open_link: Callable[[], T]) -> T:
    """To fail would have a chip that the boot loader lit cut, by a pin that udev got to first."""
    while True:
        may_yet_come = udev_is_busy()
        try:
            return open_link()
        except LinkError:
            if not may_yet_come:
                raise
        time.sleep(_RETRY_S)
