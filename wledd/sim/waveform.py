"""The levels that a UART or an SPI controller puts on its line for given bytes."""

from functools import cache
from itertools import groupby

from wledd.sim.single_wire import Run


def uart_runs(data: bytes, baud: float, gap_s: float) -> list[Run]:
    return _join([_uart_byte(byte) for byte in data], 1 / baud, gap_s)


def spi_runs(data: bytes, clock_hz: float, gap_s: float) -> list[Run]:
    return _join([_spi_byte(byte) for byte in data], 1 / clock_hz, gap_s)


_Counts = tuple[tuple[bool, int], ...]  # a level, and the bits it lasts


@cache
def _uart_byte(byte: int) -> _Counts:
    return _count("0" + f"{byte:08b}"[::-1] + "1")


@cache
def _spi_byte(byte: int) -> _Counts:
    return _count(f"{byte:08b}")


def _count(bits: str) -> _Counts:
    return tuple((bit == "1", len(list(same))) for bit, same in groupby(bits))


def _join(pieces: list[_Counts], bit_s: float, gap_s: float) -> list[Run]:
    """Merge the bytes' runs. Between two bytes the line keeps its last level."""
    runs: list[Run] = []
    for piece in pieces:
        if runs:
            runs[-1] = (runs[-1][0], runs[-1][1] + gap_s)
        for high, bits in piece:
            earlier_s = runs.pop()[1] if runs and runs[-1][0] == high else 0.0
            runs.append((high, earlier_s + bits * bit_s))
    return runs
