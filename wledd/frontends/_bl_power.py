"""`Power` as the file `bl_power` shows it: 0, or the number that switched the backlight off."""

import ctypes
from collections.abc import Callable, Collection
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field

from wledd.base.seen import this_boot
from wledd.core._causes import Cause
from wledd.core._records import Records
from wledd.core.backlight import Backlight
from wledd.core.refusals import InvalidRequest
from wledd.frontends.attribute import POWER_DOWN

__all__ = ["BlPower", "OffNumbers"]


class _Record(BaseModel):
    model_config = ConfigDict(defer_build=True)

    number: int = Field(ge=-(2**31), lt=2**31)


class OffNumbers:
    """The numbers that switched backlights off, kept for as long as `Power` is: for this boot.

    They are kept by the places of a backlight's chips, so that they follow it to a new name.
    """

    def __init__(self, runtime_dir: Path) -> None:
        self._records = Records(this_boot(runtime_dir) / "bl_power", _Record)

    def get(self, places: Collection[str]) -> int | None:
        found = (self._records[place]["number"] for place in places if place in self._records)
        return next(filter(None, found), None)

    def put(self, places: Collection[str], number: int) -> None:
        if number == POWER_DOWN:
            self._records.keep_only(self._records.keys() - places)
        else:
            for place in places:
                self._records.put(place, {"number": number})


class BlPower:
    """Reads and writes one backlight's `bl_power`. It reads 0 until it has one to follow."""

    def __init__(self, numbers: OffNumbers) -> None:
        self._numbers = numbers
        self._backlight: Backlight | None = None
        self._places: list[str] = []
        self._off = POWER_DOWN
        self._stop_following: Callable[[], None] = lambda: None

    def follow(self, backlight: Backlight) -> None:
        self._stop_following()
        self._backlight = backlight
        self._places = [chip.place for chip in backlight.settings.chip]
        self._keep(self._numbers.get(self._places) or self._off)
        self._stop_following = backlight.memory.noted.listen(self._forget_once_on)
        self._forget_once_on()

    def close(self) -> None:
        self._stop_following()

    def read(self) -> int:
        return self._off if self._backlight and not self._backlight.power else 0

    def write(self, value: int) -> None:
        """Take what the kernel does. It parses an unsigned long, and keeps that in an int."""
        if value != ctypes.c_ulong(value).value:
            raise InvalidRequest(f"{value} is too large")
        if self._backlight:
            number = ctypes.c_int(value).value
            # A script that keeps writing 0 is no sign of anyone, and must not hold off idleness.
            if number or not self._backlight.power:
                self._backlight.set_power(number == 0, Cause.FILE)
            self._keep(number or POWER_DOWN)

    def _forget_once_on(self) -> None:
        """Whoever else next switches it off leaves 4 there, as the kernel's own drivers do."""
        backlight = self._backlight
        # A self-test puts `Power` back as it was.
        if backlight and backlight.power and not backlight.memory.before_test:
            self._keep(POWER_DOWN)

    def _keep(self, number: int) -> None:
        if number != self._off:
            self._off = number
            self._numbers.put(self._places, number)
