"""Measured luminance, by the average current in a string."""

from collections.abc import Sequence

from wledd.policy.curves import interpolate

__all__ = ["Luminance"]

# A table that ends at the board's limit must serve a code that is a hair above it.
_SLACK = 1.02


class Luminance:
    """Straight lines between the measurements. Outside them, light is in proportion to current."""

    def __init__(self, table: Sequence[tuple[float, float]]) -> None:
        self._nits = list(table) if table[0][0] == 0 else [(0.0, 0.0), *table]
        self._milliamps = [(nits, ma) for ma, nits in self._nits]

    def covers(self, average_ma: float) -> bool:
        return average_ma <= self._nits[-1][0] * _SLACK

    def nits(self, average_ma: float) -> float:
        return _extended(self._nits, average_ma) if average_ma else 0.0

    def milliamps(self, nits: float) -> float:
        return _extended(self._milliamps, nits)


def _extended(points: Sequence[tuple[float, float]], x: float) -> float:
    return interpolate(points, x) * max(1.0, x / points[-1][0])
