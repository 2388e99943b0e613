"""The board's curve from light to brightness, bent through the points a user has chosen."""

import math
from collections.abc import Iterable, Sequence

from wledd.policy.curves import interpolate
from wledd.policy.light import MAX_LUX, light_of

Point = tuple[float, float]

# Choices closer than a doubling of the light are about the same room, so the newer one wins.
# That also bounds their number: there are 20 doublings up to MAX_LUX.
SAME_LIGHT = math.log(2)
# Points of a bend that wear off for each e-fold of light. Less than the default curve's
# shallowest slope, so that the bent curve still rises.
_TAPER = 5.0


def with_choice(learned: Iterable[Point], lux: float, percent: float) -> tuple[Point, ...]:
    """Add a choice, dropping the older ones that it repeats or contradicts."""
    lux, percent = min(max(lux, 0.0), MAX_LUX), min(max(percent, 0.0), 100.0)
    kept = [
        (old_lux, old_percent)
        for old_lux, old_percent in learned
        if abs(light_of(old_lux) - light_of(lux)) >= SAME_LIGHT
        and (old_lux - lux) * (old_percent - percent) >= 0
    ]
    return tuple(sorted([*kept, (lux, percent)]))


def consistent(saved: Iterable[Point]) -> tuple[Point, ...]:
    """Keep what is usable of saved choices, since a state file can be edited or damaged."""
    learned: tuple[Point, ...] = ()
    for lux, percent in saved:
        if math.isfinite(lux) and math.isfinite(percent):
            learned = with_choice(learned, lux, percent)
    return learned


def bend(curve: Sequence[Point], learned: Sequence[Point]) -> list[Point]:
    """Return (light, percent) corners that pass through every choice and never fall."""
    plain = [(light_of(lux), float(percent)) for lux, percent in curve]
    if not learned:
        return plain
    chosen = [(light_of(lux), percent) for lux, percent in learned]
    offsets = [(light, percent - interpolate(plain, light)) for light, percent in chosen]
    (first_light, first_offset), (last_light, last_offset) = offsets[0], offsets[-1]
    offsets.insert(0, (first_light - abs(first_offset) / _TAPER, 0.0))
    offsets.append((last_light + abs(last_offset) / _TAPER, 0.0))

    corners = dict(chosen)
    # Darkness gets no dimmer than the board says, unless the user has gone lower than that.
    floor = min(plain[0][1], chosen[0][1])
    for light in sorted({light for light, _ in plain + offsets}):
        if light not in corners:
            ceiling = next((percent for at, percent in chosen if at > light), 100.0)
            bent = interpolate(plain, light) + interpolate(offsets, light)
            corners[light] = min(max(bent, floor), ceiling)
        floor = corners[light]
    return sorted(corners.items())
