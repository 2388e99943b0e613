"""A UART's TX line, through pyserial."""

import termios
from contextlib import suppress

from serial import Serial

from wledd.links.base import LinkError, TransferError
from wledd.links.linux.causes import cannot_open

# pyserial lets termios.error through, and raises ValueError for a baud rate that is refused.
_ERRORS = (OSError, termios.error, ValueError)


class LinuxUart:
    def __init__(self, path: str) -> None:
        self._path = path
        try:
            self._port = Serial(path, exclusive=True, write_timeout=1)
        except _ERRORS as error:
            if isinstance(error, OSError) and error.errno:
                raise cannot_open(path, error, "check uart in the board file") from None
            raise LinkError(f"cannot open {path}: not a working serial port ({error})") from None

    def send(self, data: bytes, baud: int) -> None:
        try:
            if baud != self._port.baudrate:
                self._port.baudrate = baud
            self._port.write(data)
            self._port.flush()
        except _ERRORS as error:
            raise TransferError(f"cannot send on {self._path} at {baud} baud: {error}") from None

    def hold_low(self, low: bool) -> None:
        try:
            if low != self._port.break_condition:
                self._port.break_condition = low
        except _ERRORS as error:
            raise TransferError(f"cannot send a break on {self._path}: {error}") from None

    def close(self) -> None:
        with suppress(*_ERRORS):
            self._port.close()
