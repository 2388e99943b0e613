"""Bit fields, declared one to a line so that a register map reads like its datasheet."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any


@dataclass(frozen=True, eq=False)
class Bits:
    name: str
    register: int
    high: int
    low: int
    codes: Mapping[Any, int] = field(default_factory=dict)
    """The code for each physical value, where the field is a choice."""

    unit: str = ""

    @cached_property
    def mask(self) -> int:
        return (1 << self.high + 1) - (1 << self.low)

    def extract(self, byte: int) -> int:
        return (byte & self.mask) >> self.low

    def insert(self, byte: int, code: int) -> int:
        if not 0 <= code << self.low <= self.mask:
            raise ValueError(f"{code} does not fit {self.name}")
        return byte & ~self.mask | code << self.low

    def describe(self, code: int) -> str:
        meaning = next((value for value, known in self.codes.items() if known == code), None)
        if meaning is None:
            return f"{self.name}={code}"
        return f"{self.name}={code} ({f'{meaning} {self.unit}'.strip()})"


Codes = dict[Bits, int]


def chosen(values: Mapping[Bits, Any]) -> Codes:
    """Turn physical values into codes. A field without a table takes its value as it is."""
    return {bits: bits.codes[value] if bits.codes else int(value) for bits, value in values.items()}


def merge(registers: Mapping[int, int], codes: Codes) -> dict[int, int]:
    """The bytes that hold these codes, in their order, with all other bits as in `registers`."""
    merged: dict[int, int] = {}
    for bits, code in codes.items():
        byte = merged.get(bits.register, registers[bits.register])
        merged[bits.register] = bits.insert(byte, code)
    return merged


@dataclass(frozen=True)
class RegisterMap:
    address: int
    defaults: Mapping[int, int]
    """Reset values of the documented registers."""

    fields: tuple[Bits, ...]
    enable: Bits
    faults: Mapping[Bits, str]
    identity: tuple[Bits, int] | None = None
    live: tuple[Bits, ...] = ()
    """The settings that may change while the chip is lit."""

    @cached_property
    def fault_register(self) -> int:
        return next(iter(self.faults)).register

    def describe(self, register: int, byte: int) -> str:
        inside = [bits for bits in (*self.fields, *self.faults) if bits.register == register]
        inside.sort(key=lambda bits: -bits.high)
        return " ".join(bits.describe(bits.extract(byte)) for bits in inside)
