"""The tables of a board file that say what drives a chip's pins."""

from typing import Annotated, Literal

from pydantic import Field

from wledd.tables import Device, Number, OneOf, Table, Whole

__all__ = ["GpioPin", "PwmPin", "Strobe"]


class GpioPin(Table):
    chip: Annotated[str, Device("a GPIO chip's name, label or path", "gpiochip")] = Field(
        description="The GPIO controller. Its label stays the same between boots."
    )
    line: Annotated[int, Whole(0, 65535)] = Field(description="The line's offset.")

    def __str__(self) -> str:
        return f"{self.chip} line {self.line}"


class PwmPin(Table):
    chip: Annotated[str, Device("a PWM chip's name, device name or path", "pwmchip")] = Field(
        description="The PWM controller. Its device name stays the same between boots."
    )
    channel: Annotated[int, Whole(0, 65535)] = Field(description="The controller's output.")

    def __str__(self) -> str:
        return f"{self.chip} channel {self.channel}"


class Strobe(Table):
    source: Annotated[Literal["host", "panel"], OneOf(["host", "panel"])] = Field(
        description="Who makes the pulses: wledd, or the display controller."
    )
    rate_hz: Annotated[float, Number(1, 100_000)] = Field(description="Pulses a second at start.")
    pulse_us: Annotated[int, Whole(1, 1_000_000)] = Field(description="Pulse width at start.")
    max_duty: Annotated[float, Number(0.001, 1)] = Field(
        description="The largest share of the time that the LEDs may be lit."
    )
    max_average_current_ma: Annotated[float, Number(0.01, 80)] = Field(
        description="Average current in each string at full brightness, and its limit."
    )
