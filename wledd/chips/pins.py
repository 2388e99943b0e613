"""A driver's enable pin. It opens on first use and skips writes that change nothing."""

from dataclasses import dataclass, field

from wledd.chips.pwm_output import PwmOutput as PwmOutput
from wledd.chips.wiring import GpioPin
from wledd.links.base import GpioLine, Hardware


@dataclass
class _Line:
    link: GpioLine | None = None
    high: bool | None = None
    wanted_by: set["EnablePin"] = field(default_factory=set)


class EnablePin:
    """High means enabled, whatever the line's polarity. Does nothing if the board ties it high."""

    def __init__(self, hardware: Hardware, pin: GpioPin | None) -> None:
        self._hardware, self._pin = hardware, pin
        self._line = _Line()

    @property
    def high(self) -> bool | None:
        """None until wledd holds the line."""
        return self._line.high

    def share(self, other: "EnablePin") -> None:
        """Use the other's line, which then stays high while either wants it so."""
        self._line = other._line

    def set(self, high: bool) -> None:
        wanted_by = self._line.wanted_by
        (wanted_by.add if high else wanted_by.discard)(self)
        self._drive(bool(wanted_by))

    def drop(self) -> None:
        """Go low, whoever else wants the line."""
        self._line.wanted_by.clear()
        self._drive(False)

    def close(self) -> None:
        link, self._line.link, self._line.high = self._line.link, None, None
        if link:
            link.close()

    def _drive(self, high: bool) -> None:
        line, pin = self._line, self._pin
        if pin is None or high == line.high:
            return
        try:
            if line.link is None:
                line.link = self._hardware.gpio(pin.chip, pin.line, high != pin.active_low)
            else:
                line.link.set(high != pin.active_low)
        except Exception:
            self.close()
            raise
        line.high = high
