"""Brightness curves: a position on the slider, 0 to 1, against a share of full current."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Literal

Curve = Literal["perceptual", "linear"]

# CIE 1976 lightness is a cube root, with a straight toe below L* = 8.
_TOE_END = 0.08
_TOE_SLOPE = 24389 / 2700


def share_of_current(curve: Curve, position: float) -> float:
    if curve == "linear":
        return position
    return position / _TOE_SLOPE if position <= _TOE_END else ((position + 0.16) / 1.16) ** 3


def position_of_share(curve: Curve, share: float) -> float:
    if curve == "linear":
        return share
    toe = share * _TOE_SLOPE
    return toe if toe <= _TOE_END else 1.16 * float(share ** (1 / 3)) - 0.16


def interpolate(points: Sequence[tuple[float, float]], x: float) -> float:
    """Follow straight lines between points in order of x, and stay level beyond the ends."""
    after = bisect_right(points, x, key=lambda point: point[0])
    if after == 0:
        return points[0][1]
    if after == len(points):
        return points[-1][1]
    (x0, y0), (x1, y1) = points[after - 1], points[after]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
