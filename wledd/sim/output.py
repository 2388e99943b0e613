"""What flows in a string."""

from collections.abc import Mapping
from typing import NamedTuple

__all__ = ["DARK", "Output", "averages", "pulsed"]


class Output(NamedTuple):
    """The current in one string."""

    peak_ma: float
    duty: float = 1.0

    @property
    def average_ma(self) -> float:
        return self.peak_ma * self.duty


DARK = Output(0.0, 0.0)


def pulsed(peak_ma: float, duty: float) -> Output:
    return Output(peak_ma, duty) if peak_ma and duty else DARK


def averages(outputs: Mapping[int, Output]) -> dict[int, float]:
    return {string: output.average_ma for string, output in outputs.items()}
