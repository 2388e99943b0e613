"""What the core asks of a driver. Drivers block, and run on their bus's thread."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, Literal, NamedTuple, Protocol, Self, TypeVar

from wledd.chips.levels import OFF, Output
from wledd.chips.pins import EnablePin
from wledd.chips.pwm_output import PwmOutput
from wledd.chips.wiring import GpioPin, PwmPin, Strobe
from wledd.links.base import Hardware, LinkError


class _Settings(Protocol):
    """What all drivers read of `ChipSettings`, which imports this module to make them."""

    @property
    def enable_gpio(self) -> GpioPin | None: ...


S = TypeVar("S", bound=_Settings)

# Longer than any of the chips needs to notice that it is disabled.
CYCLE_S = 0.03


class RegisterReading(NamedTuple):
    register: int
    value: int
    expected: int
    fields: str
    expected_fields: str


class Driver(ABC, Generic[S]):
    """After any LinkError the chip's state is unknown: `disconnect`, then `connect` again."""

    def __init__(self, settings: S, hardware: Hardware, strobe: Strobe | None) -> None:
        self.settings = settings
        self.hardware = hardware
        self.strobe = strobe
        self.stuck_faults: set[str] = set()
        """Faults that the chip goes on showing whether or not they still hold."""

        self.darkened_for: list[str] = []
        """The settings that the last `connect` could change only by putting a lit chip out."""

        self.put_out = False
        """Another chip on the enable line may have darkened this one. The reader clears it."""

        self._faults: set[str] = set()
        self._enable_pin = EnablePin(hardware, settings.enable_gpio)
        self._on_enable_line: list[Any] = [self]
        self._pwms: list[PwmOutput] = []

    def share_enable(self, other: Self) -> None:
        """Both chips are on one enable line. They must then run on one thread."""
        self._enable_pin.share(other._enable_pin)
        self._on_enable_line = other._on_enable_line
        self._on_enable_line.append(self)

    @abstractmethod
    def connect(self) -> None:
        """Make the chip ready for `apply`. One that is lit and rightly set stays lit."""

    @abstractmethod
    def apply(self, output: Output) -> None: ...

    def showing(self) -> Output | None:
        """What `connect` found and left lit, perhaps over the limit; None if dark or unknown."""
        return None

    def poll(self) -> bool:
        """Gather faults, and say whether the chip still holds what it was given."""
        return all(pwm.intact() for pwm in self._pwms) or self._was_reset()

    @property
    def lights_by_itself(self) -> bool:
        """Whether a brown-out can light the chip while it is meant to be off."""
        return False

    @property
    def wakes_dark(self) -> bool:
        """Whether `connect` is sure to show nothing on a chip that was cut."""
        return True

    def would_flash(self) -> bool:
        """Whether `connect` must now wake a chip that lights as it wakes."""
        return False

    @property
    def ramping(self) -> bool:
        """Whether the chip will move to its next level by a ramp of its own."""
        return False

    def end_back_off(self) -> None:
        """Deprecated, and does nothing: `core/life.py` decides when to try again."""

    def take_faults(self) -> set[str]:
        """Hand over the faults seen since the last call."""
        faults, self._faults = self._faults, set()
        return faults

    def cycle(self) -> None:
        """Switch off for long enough that latched protections let go."""
        self.apply(OFF)
        self.hardware.sleep(CYCLE_S)

    @property
    def can_cut(self) -> bool:
        """Whether `cut` needs no help from the chip's own bus."""
        return self.settings.enable_gpio is not None or bool(self._pwms)

    def cut(self) -> bool:
        """Darken the chip by every means that still works, and say whether one did."""
        idled = [_works(pwm.idle) for pwm in self._pwms]
        dropped = self.settings.enable_gpio is not None and _works(self._shut_down)
        return dropped or (bool(idled) and all(idled)) or _works(self._darken_by_bus)

    def _shut_down(self) -> None:
        self._warn_neighbours()
        self._enable_pin.drop()

    def _warn_neighbours(self) -> None:
        for chip in self._on_enable_line:
            chip.put_out |= chip is not self

    def _darken_by_bus(self) -> None:
        raise LinkError("it has no bus")

    def _was_reset(self) -> Literal[False]:
        self._faults.add("reset")
        return False

    def flash(self, current_ma: float, duration_ms: int) -> None:
        raise NotImplementedError

    def write_unlatched(self) -> bool:
        """Clear the level's low bits without the write that latches them, if there is one."""
        return False

    def dump(self) -> list[RegisterReading]:
        return []

    def disconnect(self) -> None:
        """Close all but the enable pin, whose level would be undefined."""
        for pwm in self._pwms:
            _works(pwm.close)

    def close(self) -> None:
        _works(self.disconnect)
        _works(self._enable_pin.close)

    def _add_pwm(
        self, pin: PwmPin, rate_hz: float, most_hz: float, idle_high: bool = False
    ) -> PwmOutput:
        pwm = PwmOutput(self.hardware, pin, math.ceil(1e9 / rate_hz), idle_high)
        pwm.most_hz = most_hz
        self._pwms.append(pwm)
        return pwm


def _works(action: Callable[[], None]) -> bool:
    """Whatever one step of switching off raises, the others must still be taken."""
    try:
        action()
    except Exception:
        return False
    return True
