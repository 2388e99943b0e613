"""A chip with byte registers behind an I2C address."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar, NamedTuple

from wledd.links.base import TransferError
from wledd.sim.chip import ChipModel
from wledd.sim.pin import Signal, exceeds
from wledd.sim.wiring import ENABLE


class Field(NamedTuple):
    name: str
    mask: int
    undefined: tuple[int, ...] = ()

    def code(self, value: int) -> int:
        return (value & self.mask) // (self.mask & -self.mask)


class Register(NamedTuple):
    reset: int
    reserved: int = 0  # bits that a write must leave as they are
    status: int = 0  # bits that only the chip sets
    fields: tuple[Field, ...] = ()  # those with undefined codes

    @property
    def writable(self) -> int:
        return 0xFF & ~(self.reserved | self.status)


class I2cChip(ChipModel):
    sees_brown_outs = True
    register_map: ClassVar[Mapping[int, Register]]
    fault_register: ClassVar[int]
    fault_bits: ClassVar[Mapping[str, int]]
    wake_up_s: ClassVar[float] = 0.0

    level_register: ClassVar[int]
    """A write to it latches the level."""

    level_is_whole: ClassVar[bool] = True

    answers_after_s = 0.0  # a filter on the EN pin keeps it deaf for this long
    _woke_at = -math.inf

    @property
    def registers(self) -> dict[int, int]:
        """The live registers. Looking at them clears no fault bit."""
        with self._lock:
            self._catch_up()
            return self._registers

    def read(self, register: int) -> int:
        with self._lock:
            now = self._acknowledge()
            value, self._flashes.reset_unseen = self._registers.get(register, 0), False
            if register == self.fault_register:
                self._faults_were_read()
                self._advance(now)
            return value

    def write(self, register: int, value: int) -> None:
        if not 0 <= value <= 0xFF:
            raise ValueError(f"{value} does not fit in a register")
        with self._lock:
            now = self._acknowledge()
            layout = self.register_map.get(register)
            if layout is None or not layout.writable:
                kind = "unknown" if layout is None else "read-only"
                self._violate(f"The {kind} register {register:#04x} was written.")
                return
            old = self._registers[register]
            self._check_value(register, layout, old, value)
            before = self._snapshot(now)
            self._store(register, old & ~layout.writable | value & layout.writable, now)
            self._advance(now)
            if register == self.level_register:
                self._blame.level_was_set(self.level_is_whole)
            self._judge(before, now)

    def drive(self, pin: str, signal: Signal) -> None:
        with self._lock:
            now = self._catch_up()
            was_awake = self._awake
            super().drive(pin, signal)
            if self._awake and not was_awake:
                self._woke_at = now

    def power_loss(self) -> None:
        with self._lock:
            super().power_loss()
            # No chip has a pin that tells of a reset, so the host learns of it only by reading.
            self._flashes.reset_unseen = self._converter_runs(self._clock())

    @abstractmethod
    def _converter_runs(self, now: float) -> bool:
        """Whether the settings and pins ask the converter to run, whatever the faults."""

    def _pins_keep_awake(self, now: float) -> bool:
        return self._pins[ENABLE].duty > 0

    def _store(self, register: int, value: int, now: float) -> None:
        self._registers[register] = value

    def _faults_were_read(self) -> None:
        self._registers[self.fault_register] &= ~self.register_map[self.fault_register].status

    def _reset(self) -> None:
        self._registers = {number: layout.reset for number, layout in self.register_map.items()}

    def _advance(self, now: float) -> None:
        if self._awake != self._pins_keep_awake(now):
            self._awake = not self._awake
            self._reset()
        running = self._lasting and self._converter_runs(now) and self._supplied
        for fault in self._lasted(self._lasting if running else set(), now):
            self._trip(fault)

    def _lasted(self, faults: set[str], now: float) -> set[str]:
        """Those that have been there for long enough to be detected."""
        return faults

    def _trip(self, fault: str) -> None:
        self._registers[self.fault_register] |= self.fault_bits[fault]

    def _unwired_channel_problems(self, enabled: Iterable[int]) -> list[str]:
        return [
            f"Channel {channel} runs with no string wired to it."
            for channel in enabled
            if channel not in self.wiring.strings
        ]

    def _acknowledge(self) -> float:
        now = self._catch_up()
        if not (self._awake and self._supplied) or now - self._woke_at < self.answers_after_s:
            raise TransferError(f"{self.wiring.data}: no acknowledge; is the chip's EN pin high?")
        if exceeds(self.wake_up_s, now - self._woke_at):
            self._violate(f"I2C was used less than {self.wake_up_s * 1e3:g} ms after EN rose.")
        return now

    def _check_value(self, register: int, layout: Register, old: int, value: int) -> None:
        if changed := (old ^ value) & layout.reserved:
            self._violate(f"Reserved bits {changed:#04x} of register {register:#04x} were changed.")
        for field in layout.fields:
            if (code := field.code(value)) in field.undefined:
                self._violate(
                    f"{field.name} in register {register:#04x} was given the undefined code {code}."
                )
