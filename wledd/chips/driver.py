"""The base class of every chip driver: what the core may ask of a chip, and when."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Protocol, Self, TypeVar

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
    """One register as it was just read, for `wledctl dump`."""

    register: int
    value: int
    expected: int
    """The value, with each field that wledd sets as wledd set it, and with no fault bit."""

    fields: str
    """`value`, decoded into the datasheet's field names."""

    expected_fields: str


class Driver(ABC, Generic[S]):
    """Drives one chip through its links, in plain blocking code.

    The core makes a driver on the event loop, so `__init__` must not touch hardware. It then calls
    `connect`, `showing`, any number of `apply` and `poll`, and at last `close`. Every method but
    `share_enable` runs on the thread of the chip's bus, one call at a time. The properties and
    `stuck_faults` are also read on the event loop, so a property must not block or raise.

    A method that touches hardware may raise `LinkError`, unless it says otherwise. The chip's state
    is then unknown, so the core calls `disconnect`, and `connect` before the next `apply`. Any
    other exception is a bug, which the core logs and treats in the same way.
    """

    tells_showing: ClassVar[bool] = False
    """Whether None from `showing` means dark, and not that the driver cannot tell."""

    def __init__(self, settings: S, hardware: Hardware, strobe: Strobe | None) -> None:
        self.settings = settings
        self.hardware = hardware
        self.strobe = strobe
        self.stuck_faults: set[str] = set()
        """Faults whose bits stay set after `cycle`. They are listed, but cause no reaction."""

        self.darkened_for: list[str] = []
        """The settings that the last `connect` had to switch a lit chip off to change."""

        self.put_out = False
        """Whether a chip on the same enable line may have switched this one off.

        The core reads and clears it, so that lighting this chip again passes the flash limit.
        """

        self.blinked = False
        """Whether the chip had to be lit on its way to darkness. The core counts and clears it."""

        self._faults: set[str] = set()
        self._enable_pin = EnablePin(hardware, settings.enable_gpio)
        self._on_enable_line: list[Any] = [self]
        self._pwms: list[PwmOutput] = []

    def share_enable(self, other: Self) -> None:
        """Record that this chip and `other` are wired to one enable line.

        Called on the event loop, before either is connected. Both must then run on one thread.
        """
        self._enable_pin.share(other._enable_pin)
        self._on_enable_line = other._on_enable_line
        self._on_enable_line.append(self)

    @abstractmethod
    def connect(self) -> None:
        """Open the links, and make the chip ready for `apply`.

        Called first, and again after each `disconnect`. A chip that is lit with the right settings
        stays lit. Raises `WakeError`, a kind of `LinkError`, if the attempt failed and may have
        shown as a blink.
        """

    @abstractmethod
    def apply(self, output: Output) -> None:
        """Make the chip show this output, or switch it off if the output's code is None.

        Called after `connect` for each new frame, perhaps with the output that the chip already
        has. The core has applied the caps and the flash limit. Raises `ResetError`, a kind of
        `LinkError`, if the chip was found reset and has been left dark; the core then connects
        again at once.
        """

    def showing(self) -> Output | None:
        """The output that the chip was found lit at, or None if it is dark or cannot tell.

        Called after each `connect`, so that a fade can start from there. The output may be over the
        board's limit.
        """
        return None

    def poll(self) -> bool:
        """Look for faults, and return whether the chip still holds what it was given.

        Called at intervals while connected. The faults are kept for `take_faults`. After False, the
        core disconnects and connects again. A chip that cannot be read is sent its level again
        instead.
        """
        if all(pwm.intact() for pwm in self._pwms):
            return True
        return self._was_reset()

    @property
    def lights_by_itself(self) -> bool:
        """Whether a brown-out can light the chip while it is meant to be off."""
        return False

    @property
    def wakes_dark(self) -> bool:
        """Whether a chip that was cut is sure to stay dark while `connect` wakes it."""
        return True

    def would_flash(self) -> bool:
        """Whether `connect` would have to wake a chip that lights as it wakes.

        Asked before `connect`, so that a chip which should be dark can be left asleep. It may use
        the bus to find out.
        """
        return False

    @property
    def ramping(self) -> bool:
        """Whether the chip will move to its next level by a ramp of its own."""
        return False

    def end_back_off(self) -> None:
        """Deprecated, and does nothing: `core/life.py` decides when to try again."""

    def take_faults(self) -> set[str]:
        """Return and clear the names of the faults seen since the last call.

        Called after each piece of work on the chip, even one that failed. It touches no hardware,
        and never raises.
        """
        faults = self._faults
        self._faults = set()
        return faults

    def cycle(self) -> None:
        """Switch the chip off for long enough that its latched protections let go.

        Called while connected, to retry after a fault or to clear one. A later `apply` lights the
        chip again.
        """
        self.apply(OFF)
        self.hardware.sleep(CYCLE_S)

    @property
    def can_cut(self) -> bool:
        """Whether a GPIO or a PWM lets `cut` darken the chip when its bus is lost."""
        return self.settings.enable_gpio is not None or bool(self._pwms)

    def cut(self) -> bool:
        """Darken the chip by any means that still works, and return whether one did.

        Called, connected or not, when a chip should be dark and `apply` has failed or cannot be
        used, and after a failed waking. It idles the PWMs and drops the enable line; the bus is the
        last resort. Never raises.
        """
        # A list, so that each PWM is tried even if an earlier one fails.
        idled = [_works(pwm.idle) for pwm in self._pwms]
        if self.settings.enable_gpio is not None and _works(self._shut_down):
            return True
        if idled and all(idled):
            return True
        return _works(self._darken_by_bus)

    def _shut_down(self) -> None:
        """Drop the enable line, even if another chip on it is lit."""
        self._warn_neighbours()
        self._enable_pin.drop()

    def _warn_neighbours(self) -> None:
        """Set `put_out` on each other chip on the enable line."""
        for chip in self._on_enable_line:
            if chip is not self:
                chip.put_out = True

    def _darken_by_bus(self) -> None:
        """Switch the chip off through its own bus, connected or not, or raise `LinkError`."""
        raise LinkError("it has no bus")

    def _was_reset(self) -> Literal[False]:
        """Record a "reset" fault, and return False for `poll` to pass on."""
        self._faults.add("reset")
        return False

    def flash(self, current_ma: float, duration_ms: int) -> None:
        """Fire one pulse of the chip's flash mode.

        Called while connected, and only if the settings have a `flash_rest_s` and their
        `flash_refusal` allows these values. A chip with no flash mode need not override it.
        """
        raise NotImplementedError

    def write_unlatched(self) -> bool:
        """Clear the level's low bits, and leave out the write that should latch them.

        The self-test asks for this while the chip is connected, to see whether the light dips.
        Returns False, with nothing written, if the chip is dark or its level takes only one write.
        """
        return False

    def dump(self) -> list[RegisterReading]:
        """Read every register for `wledctl dump`. Empty for a chip that cannot be read.

        Called while connected. Fault bits that the reads clear are kept for `take_faults`.
        """
        return []

    def disconnect(self) -> None:
        """Close the links, without switching the chip off.

        Called after an error, and before programming the chip afresh, as on resume. The chip may
        not be connected. The enable pin stays open, since a released line has no defined level. The
        core ignores anything that this raises.
        """
        for pwm in self._pwms:
            _works(pwm.close)

    def close(self) -> None:
        """Close every link, the enable pin too, without switching the chip off.

        The last call, when wledd stops or a reload replaces the backlight. The core ignores
        anything that this raises.
        """
        _works(self.disconnect)
        _works(self._enable_pin.close)

    def _add_pwm(
        self, pin: PwmPin, rate_hz: float, most_hz: float, idle_high: bool = False
    ) -> PwmOutput:
        """Make a PWM output that `poll`, `cut` and `disconnect` will look after.

        For a subclass's `__init__`. `most_hz` is the fastest rate that the chip takes, and
        `idle_high` is for a pin on which high means dark.
        """
        pwm = PwmOutput(self.hardware, pin, math.ceil(1e9 / rate_hz), idle_high)
        pwm.most_hz = most_hz
        self._pwms.append(pwm)
        return pwm


def _works(action: Callable[[], None]) -> bool:
    """Run one step of switching off, and return whether it worked.

    No exception gets out, since the other steps must still be taken.
    """
    try:
        action()
    except Exception:
        return False
    return True
