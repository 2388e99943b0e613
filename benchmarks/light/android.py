"""Models of Android's filter, written from reading its source, on wledd's default curve."""

import math

from benchmarks.light.measures import HZ, curve

# Seconds before brightening and darkening; then (from lux, rise, fall) for each band.
AOSP = 4, 8, [(0, 0.10, 0.20)]
PIXEL = 1, 4, [(0, 4.5, 0.6), (4, 2.4, 0.63), (10, 0.6, 0.4), (500, 0.37, 0.38), (1000, 0.25, 0.31)]


def linear(points):
    """The share of full light at this perceived lightness (CIE L*)."""
    return ((points + 16) / 116) ** 3


def perceived(light):
    """The inverse of `linear`."""
    return 116 * light ** (1 / 3) - 16


# Android fades at a steady rate on the hybrid log-gamma scale (ITU-R BT.2100).
def to_hlg(light):
    if light <= 1 / 12:
        return math.sqrt(3 * light)
    return 0.17883277 * math.log(12 * light - 0.28466892) + 0.55991073


def from_hlg(signal):
    if signal <= 0.5:
        return signal**2 / 3
    return (math.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12


def android(lux, settings):
    """The screen's level in points at each tick, given the lux at each tick."""
    up_s, down_s, bands = settings

    def limits(level):
        _, rise, fall = [band for band in bands if band[0] <= level][-1]
        return level * (1 - fall), level * (1 + rise)

    def mean(i, seconds):
        pairs = [(lux[i - age], 10 - age / HZ) for age in range(min(i + 1, seconds * HZ))]
        return sum(v * w for v, w in pairs) / sum(w for _, w in pairs)

    def lasted(i, seconds, test):
        return i >= seconds * HZ and all(test(lux[i - age]) for age in range(seconds * HZ + 1))

    low, high = limits(lux[0])
    target = linear(curve(lux[0]))
    signal = goal = to_hlg(target)
    level, out = curve(lux[0]), []
    for i, now in enumerate(lux):
        up = now > high and lasted(i, up_s, high.__lt__) and min(mean(i, 2), mean(i, 10)) >= high
        down = now < low and lasted(i, down_s, low.__gt__) and max(mean(i, 2), mean(i, 10)) <= low
        if up or down:
            low, high = limits(mean(i, 2))
            wanted = linear(curve(mean(i, 2)))
            if not 0.8 * target < wanted < min(1.1 * target, 1):
                target, goal = wanted, to_hlg(wanted)
        if signal != goal:
            rate = 60 / 255 / HZ
            signal = min(max(goal, signal - rate), signal + rate)
            level = perceived(from_hlg(signal))
        out.append(level)
    return out
