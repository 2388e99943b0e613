"""GPIO through the character device."""

import errno
from contextlib import suppress
from pathlib import Path

import gpiod
from gpiod.line import Direction, Value

from wledd.links.base import LinkError, TransferError
from wledd.links.linux.adapters import node_path
from wledd.links.linux.causes import cannot_open, reason

_IF_MISSING = "check the chip against `gpiodetect`"


class LinuxGpio:
    def __init__(self, chip: str, line: int, high: bool) -> None:
        self._line, self._name = line, f"{chip} line {line}"
        # The level goes in with the request; setting it afterwards would glitch low.
        output = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value(int(high)))
        try:
            with gpiod.Chip(_find_chip(chip)) as controller:
                if line >= (count := controller.get_info().num_lines):
                    raise LinkError(f"cannot open {self._name}: the chip has {count} lines")
                self._request = controller.request_lines({line: output}, consumer="wledd")
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise LinkError(
                    f"{self._name} is in use; `gpioinfo` names the driver or process to stop"
                ) from None
            raise cannot_open(self._name, error, _IF_MISSING) from None

    def set(self, high: bool) -> None:
        try:
            self._request.set_value(self._line, Value(int(high)))
        except OSError as error:
            raise TransferError(f"cannot set {self._name}: {reason(error)}") from None

    def close(self) -> None:
        with suppress(OSError):
            self._request.release()


def _find_chip(name: str) -> str:
    for device in sorted(Path("/sys/bus/gpio/devices").glob("gpiochip*")):
        if node_path(device) == name:
            return f"/dev/{device.name}"
    if name.startswith(("/", "gpiochip")):
        return str(Path("/dev", name))
    for path in sorted(Path("/dev").glob("gpiochip*")):
        with gpiod.Chip(str(path)) as chip:
            if chip.get_info().label == name:
                return str(path)
    raise LinkError(f'no GPIO chip has the label "{name}"; {_IF_MISSING}')
