"""What the core asks of a driver. Drivers block, and run on their bus's thread."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, NamedTuple, Protocol, TypeVar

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
_CYCLE_S = 0.03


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

        self._faults: set[str] = set()
        self._enable_pin = EnablePin(hardware, settings.enable_gpio)
        self._pwms: list[PwmOutput] = []

    @abstractmethod
    def connect(self) -> None:
        """Make the chip ready for `apply`. One that is lit and rightly set stays lit."""

    @abstractmethod
    def apply(self, output: Output) -> None: ...

    def poll(self) -> bool:
        """Gather faults, and say whether the chip still holds what it was given."""
        return all(pwm.intact() for pwm in self._pwms)

    @property
    def lights_by_itself(self) -> bool:
        """Whether a brown-out can light the chip while it is meant to be off."""
        return False

    @property
    def wakes_dark(self) -> bool:
        """Whether `connect` is sure to show nothing on a chip that was cut."""
        return False

    def end_back_off(self) -> None:
        """Someone has acted, so the next `connect` is worth making in full."""

    def take_faults(self) -> set[str]:
        """Hand over the faults seen since the last call."""
        faults, self._faults = self._faults, set()
        return faults

    def cycle(self) -> None:
        """Switch off for long enough that latched protections let go."""
        self.apply(OFF)
        self.hardware.sleep(_CYCLE_S)

    @property
    def can_cut(self) -> bool:
        """Whether `cut` alone is sure to keep the chip dark."""
        return self.settings.enable_gpio is not None

    def cut(self) -> None:
        """Darken the chip by every means that still works. It never fails."""
        for means in self._ways_to_darken():
            with suppress(LinkError):
                means()

    def _ways_to_darken(self) -> list[Callable[[], None]]:
        return [*(pwm.idle for pwm in self._pwms), lambda: self._enable_pin.set(False)]

    def flash(self, current_ma: float, duration_ms: int) -> None:
        raise NotImplementedError

    def dump(self) -> list[RegisterReading]:
        return []

    def disconnect(self) -> None:
        """Close all but the enable pin, whose level would be undefined."""
        for pwm in self._pwms:
            pwm.close()

    def close(self) -> None:
        self.disconnect()
        self._enable_pin.close()

    def _add_pwm(self, pin: PwmPin, rate_hz: float, idle_high: bool = False) -> PwmOutput:
        self._pwms.append(PwmOutput(self.hardware, pin, math.ceil(1e9 / rate_hz), idle_high))
        return self._pwms[-1]
