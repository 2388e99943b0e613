"""A driver's enable pin. It opens on first use and skips writes that change nothing."""

from wledd.chips.pwm_output import PwmOutput as PwmOutput
from wledd.chips.wiring import GpioPin
from wledd.links.base import GpioLine, Hardware, LinkError


class EnablePin:
    """Does nothing on a board that ties the pin high."""

    def __init__(self, hardware: Hardware, pin: GpioPin | None) -> None:
        self._hardware, self._pin = hardware, pin
        self._line: GpioLine | None = None
        self.high: bool | None = None
        """None until wledd holds the line."""

    def set(self, high: bool) -> None:
        if self._pin is None or high == self.high:
            return
        try:
            if self._line is None:
                self._line = self._hardware.gpio(self._pin.chip, self._pin.line, high)
            else:
                self._line.set(high)
        except LinkError:
            self.close()
            raise
        self.high = high

    def close(self) -> None:
        if self._line:
            self._line.close()
        self._line = self.high = None
