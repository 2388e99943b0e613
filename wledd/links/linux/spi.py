"""An SPI controller's MOSI line, through spidev."""

import fcntl
import struct
from contextlib import suppress

from periphery import SPI

from wledd.links.base import TransferError
from wledd.links.linux.causes import cannot_open, reason

_ANY_CLOCK_HZ = 500_000
_READ_MODE, _WRITE_MODE = 0x80046B05, 0x40046B05  # SPI_IOC_RD_MODE32 and SPI_IOC_WR_MODE32
_MOSI_IDLE_LOW = 1 << 17


class LinuxSpi:
    def __init__(self, path: str) -> None:
        self._path = path
        self._clock_hz = _ANY_CLOCK_HZ
        try:
            # Opening sets the clock, so the lock comes first: it may be another wledd's clock.
            self._lock = open(path, "rb", buffering=0)  # noqa: PTH123, SIM115
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._spi = SPI(path, 0, self._clock_hz)
            except OSError:
                self._lock.close()
                raise
        except OSError as error:
            raise cannot_open(path, error, "bind spidev to that chip select") from None
        # i.MX idles high unless asked. A controller that does not know the flag refuses it.
        with suppress(OSError):
            (mode,) = struct.unpack("I", fcntl.ioctl(self._lock, _READ_MODE, bytes(4)))
            fcntl.ioctl(self._lock, _WRITE_MODE, struct.pack("I", mode | _MOSI_IDLE_LOW))

    def send(self, data: bytes, clock_hz: int) -> None:
        try:
            if clock_hz != self._clock_hz:
                self._spi.max_speed = self._clock_hz = clock_hz
            self._spi.transfer(data)
        except OSError as error:
            raise TransferError(f"cannot send on {self._path}: {reason(error)}") from None

    def close(self) -> None:
        with suppress(OSError):
            self._spi.close()
        self._lock.close()
