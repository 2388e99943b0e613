"""The settings that all chips share, and what the rest of wledd may ask about a chip."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field

from wledd.chips.design import Electrical, Finding
from wledd.chips.levels import Ladder
from wledd.links.base import Hardware
from wledd.tables import Conflict, Device, Number, OneOf, Table, Text, Whole

if TYPE_CHECKING:
    from wledd.chips.driver import Driver

DevicePath = Text("a device path", r"/.+")

# The chips' own current accuracy: a limit this little above full scale is no mistake.
_ACCURACY = 1.02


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


class ChipSettings(Table):
    readable: ClassVar[bool] = False
    """Whether faults and settings can be read back."""

    latching_faults: ClassVar[frozenset[str]] = frozenset()
    """Those that leave the chip dark until it is switched off and on."""

    latches_faults_unseen: ClassVar[bool] = False
    strobe_range_hz: ClassVar[tuple[float, float] | None] = None
    unused_facts: ClassVar[tuple[str, ...]] = ()
    """The electrical facts that none of the chip's design rules needs."""

    model: str = Field(description="The part number.")
    max_current_ma: float
    eye: Annotated[Literal["left", "right"], OneOf(["left", "right"])] | None = Field(
        None, description="For `Balance`. Of two chips, the first is the left unless set."
    )
    enable_gpio: GpioPin | None = Field(None, description="Drives the chip's enable pin.")
    electrical: Electrical | None = Field(None, description="Facts for `wledctl check`.")

    def driver(self, hardware: Hardware, strobe: Strobe | None) -> "Driver[Any]":
        raise NotImplementedError

    def ladder(self) -> Ladder:
        raise NotImplementedError

    @property
    def bus(self) -> str:
        """The link that carries the level. Chips with the same one share a thread."""
        raise NotImplementedError

    @property
    def place(self) -> str:
        """Where the chip is, as a log line says it."""
        return self.bus

    def wires(self) -> dict[str, str]:
        """By key, each thing that no other chip may use."""
        return {key: str(value) for key, value in self if isinstance(value, GpioPin | PwmPin)}

    @property
    def pulses_each_eye(self) -> bool:
        """Whether wledd sets a pulse width for each half of the chip."""
        return False

    @property
    def ramp_s_per_code(self) -> float:
        """How long the chip takes over each code when it ramps by itself; 0 if it does not."""
        return 0.0

    def flash_refusal(self, current_ma: float, duration_ms: int) -> str | None:
        """Why this flash is out of bounds. Asked only if `flash_rest_s` is set."""
        raise NotImplementedError

    @property
    def flash_rest_s(self) -> float | None:
        """The pause that must follow a flash, or None if the board allows no flash."""
        return None

    def strobe_conflicts(self, strobe: Strobe | None) -> Iterator[Conflict]:
        if strobe and not self.strobe_range_hz:
            yield Conflict("model", "this chip cannot strobe; remove the strobe table")

    def describe_frame(self, data: bytes) -> str:
        """What these bytes mean on the chip's single wire, for the trace."""
        raise NotImplementedError

    def inferences(self) -> Iterator[str]:
        """What these settings rely on that no datasheet states."""
        return iter(())

    def review(self, strobe: Strobe | None) -> Iterator[Finding]:
        """Apply the datasheet's design rules, as far as the board's facts reach."""
        raise NotImplementedError

    def _current_conflicts(self, set_by: str) -> Iterator[Conflict]:
        ladder = self.ladder()
        if not ladder.codes or self.max_current_ma > ladder.full_scale_ma * _ACCURACY:
            span = f"{ladder.dimmest_ma:.4g} to {ladder.full_scale_ma:.4g}"
            yield Conflict("max_current_ma", f"allowed: {span}, with this {set_by}")

    def _needs(self, key: str, needed: bool, when: str) -> Iterator[Conflict]:
        if needed and getattr(self, key) is None:
            yield Conflict(key, f"required when {when}")
        elif not needed and getattr(self, key) is not None:
            yield Conflict(key, f"allowed only when {when}")


def max_current() -> Any:
    return Field(description="The most that one string may carry. No write exceeds it.")
