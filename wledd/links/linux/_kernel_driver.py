"""Gives Linux's own driver its turn at a chip that the devicetree still describes.

i2c-dev refuses an address only once a driver is bound to it. Before that, wledd could take the
chip's GPIO or PWM. The driver's probe would then fail for good, and its panel show no picture.
"""

import logging
import os
import time
from pathlib import Path

from wledd.links.linux.boot import udev_is_busy

log = logging.getLogger(__name__)

_CLIENTS = Path("/sys/bus/i2c/devices")
_LOOK_S = 0.2
# A probe that was put off runs again just after udev has loaded what it lacked.
_QUIET_LOOKS = 5
_had_their_turn: set[Path] = set()


def client_of(bus: str, address: int) -> Path:
    """Where sysfs has the kernel's device at this address of /dev/i2c-N, if there is one."""
    number = Path(os.path.realpath(bus)).name.removeprefix("i2c-")
    return _CLIENTS / f"{number}-{address:04x}"


def after_kernel_driver(client: Path) -> None:
    """Wait, if the kernel has this device, until udev has been idle for a second.

    A driver that has not come by then is missing, blacklisted or unbound, and is not waited for
    again. The device's `driver` link cannot end the wait sooner: it is there during a probe too,
    and that probe may be put off until the GPIO or PWM has come.
    """
    if client in _had_their_turn or not client.exists():
        return
    _had_their_turn.add(client)
    log.info("the kernel has a device at I2C %s; its own driver gets the first turn", client.name)
    quiet_looks = 0
    while quiet_looks < _QUIET_LOOKS:
        time.sleep(_LOOK_S)
        quiet_looks = 0 if udev_is_busy() else quiet_looks + 1
