"""The tables of a board file that say what drives a chip's pins."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from wledd.base.tables import Conflict, Device, Number, OneOf, SetOf, Switch, Table, Whole
from wledd.links.base import PwmGrid

__all__ = ["CLOCK_SLACK", "GpioPin", "PwmPin", "Strobe"]

# A rate read off an oscilloscope may be this far below the one that was asked.
_MEASURED = 0.995
# A controller's clock seldom divides into the chip's highest rate exactly.
CLOCK_SLACK = 1.01


class GpioPin(Table):
    chip: Annotated[str, Device("a GPIO chip's name, label or path", "gpiochip")] = Field(
        description="The GPIO controller. Its label and devicetree path stay the same."
    )
    line: Annotated[int, Whole(0, 65535)] = Field(description="The line's offset.")
    active_low: Annotated[bool, Switch()] = Field(
        False, description="The board inverts the line, so low enables the chip."
    )

    def __str__(self) -> str:
        return f"{self.chip} line {self.line}"


class PwmPin(Table):
    chip: Annotated[str, Device("a PWM chip's name, device name or path", "pwmchip")] = Field(
        description="The PWM controller. Its device name and devicetree path stay the same."
    )
    channel: Annotated[int, Whole(0, 65535)] = Field(description="The controller's output.")
    inverted: Annotated[bool, Switch()] = Field(
        False, description="The board inverts the output, so the controller must too."
    )
    real_hz: Annotated[tuple[float, ...], SetOf(Number(1, 1e7))] | None = Field(
        None, description="The rate that you measure on the pin, for each rate that is asked."
    )
    steps: Annotated[int, Whole(2, 10**9)] | None = Field(
        None, description="With `real_hz`: how many pulse widths the controller has in a period."
    )

    def __str__(self) -> str:
        return f"{self.chip} channel {self.channel}"

    def conflicts(self) -> Iterator[Conflict]:
        if self.steps and not self.real_hz:
            yield Conflict("real_hz", "required with steps")

    def grid(self, period_ns: int) -> PwmGrid | None:
        """A period is rounded down, so the real rate is the lowest from the asked one up."""
        rates = [hz for hz in self.real_hz or () if hz >= _MEASURED * 1e9 / period_ns]
        if not rates:
            return None
        real_ns = min(period_ns, math.ceil(1e9 / min(rates)))
        return PwmGrid(real_ns, math.ceil(real_ns / self.steps) if self.steps else 1)

    def makes(self, rate_hz: float) -> bool:
        """False if the board states the controller's rates, and none serves for this one."""
        return not self.real_hz or self.grid(math.ceil(1e9 / rate_hz)) is not None


class Strobe(Table):
    source: Annotated[Literal["host", "panel"], OneOf(["host", "panel"])] = Field(
        description="Who makes the pulses: wledd, or the display controller."
    )
    rate_hz: Annotated[float, Number(1, 100_000)] = Field(description="Pulses a second at start.")
    pulse_us: Annotated[int, Whole(1, 1_000_000)] | None = Field(
        None, description="Pulse width at start. Required unless `dimming` is by width."
    )
    max_duty: Annotated[float, Number(0.001, 1)] = Field(
        description="The largest share of the time that the LEDs may be lit."
    )
    max_average_current_ma: Annotated[float, Number(0.01, 80)] = Field(
        description="Average current in each string at full brightness, and its limit."
    )
    dimming: Annotated[Literal["amplitude", "width"], OneOf(["amplitude", "width"])] = Field(
        "amplitude", description="What brightness sets: the chip, or the panel driver's pulses."
    )

    def conflicts(self) -> Iterator[Conflict]:
        if self.dimming == "width" and self.source != "panel":
            yield Conflict("dimming", 'allowed: "amplitude" when source is "host"')
        if self.dimming != "width" and self.pulse_us is None:
            yield Conflict("pulse_us", "allowed: a whole number, 1 to 1000000")

    @property
    def widest_us(self) -> int:
        """The pulse at full brightness, which under width dimming may be any up to `max_duty`."""
        if self.dimming == "width" or self.pulse_us is None:
            return max(1, int(self.max_duty * 1e6 / self.rate_hz + 1e-6))
        return self.pulse_us

    @property
    def rate_at_max_duty_hz(self) -> float:
        """The rate at which pulses of `widest_us` reach `max_duty`."""
        return self.max_duty * 1e6 / self.widest_us
