"""I2C through i2c-dev."""

import errno
import fcntl
import os
import struct

from smbus2 import SMBus

from wledd.links.base import LinkError, TransferError
from wledd.links.linux._kernel_driver import after_kernel_driver, client_of
from wledd.links.linux.adapters import device_of
from wledd.links.linux.causes import cannot_open, reason

_I2C_SLAVE = 0x0703
_IF_MISSING = "check i2c_bus against `i2cdetect -l`, and run `modprobe i2c-dev`"


class LinuxI2c:
    def __init__(self, bus: str, address: int) -> None:
        path = device_of(bus)
        after_kernel_driver(client_of(path, address))
        self._address = address
        self._bus = SMBus()
        try:
            # Not `SMBus.open`: in smbus2 0.4.3 and 0.5.0 it gives an ioctl too short a buffer,
            # which 64-bit Python 3.14 refuses. What that ioctl asks is of no use here.
            self._bus.fd = os.open(path, os.O_RDWR)
            self._claim()
        except OSError as error:
            self.close()
            if error.errno == errno.EBUSY:
                raise LinkError(
                    f"a kernel driver owns address {address:#04x}; unbind it, or take the chip "
                    "out of the devicetree"
                ) from None
            raise cannot_open(path, error, _IF_MISSING) from None

    def _claim(self) -> None:
        assert self._bus.fd is not None
        fcntl.ioctl(self._bus.fd, _I2C_SLAVE, self._address)
        # i2c-dev keeps no two processes apart. A lock on one byte leaves other addresses free.
        one_byte = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, self._address, 1, 0)
        fcntl.fcntl(self._bus.fd, fcntl.F_OFD_SETLK, one_byte)

    def read(self, register: int) -> int:
        try:
            return self._bus.read_byte_data(self._address, register)
        except OSError as error:
            raise _transfer_error(error) from None

    def write(self, register: int, value: int) -> None:
        try:
            self._bus.write_byte_data(self._address, register, value)
        except OSError as error:
            raise _transfer_error(error) from None

    def close(self) -> None:
        self._bus.close()


def _transfer_error(error: OSError) -> TransferError:
    if error.errno in (errno.ENXIO, errno.EREMOTEIO):
        return TransferError("no acknowledge; check the chip's supply, enable pin and i2c_bus")
    return TransferError(f"I2C transfer failed: {reason(error)}; check the wiring and pull-ups")
