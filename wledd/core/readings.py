"""What a backlight's chips show. Of a chip that is out of reach, the most current it may carry."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from wledd.core.chip import Chip
from wledd.core.scale import Scale

__all__ = ["Reading", "all_within", "brightest", "nits"]


class Reading(NamedTuple):
    brightness: float = 0.0
    peak_ma: float = 0.0
    average_ma: float = 0.0


def brightest(scale: Scale, chips: Sequence[Chip]) -> Reading:
    return Reading(*map(max, zip(Reading(), *_readings(scale, chips), strict=True)))


def nits(scale: Scale, chips: Sequence[Chip]) -> float | None:
    frames = [frame for chip in chips if (frame := chip.shown)]
    return scale.nits([frame.output for frame in frames]) if len(frames) == len(chips) else None


def all_within(scale: Scale, chips: Sequence[Chip], brightness: int | None) -> bool:
    """False if a chip that is out of reach may be above this level, or with None, lit at all."""
    lost = [(index, chip) for index, chip in enumerate(chips) if chip.online is False]
    if brightness is None:
        return all(chip.most_ma == 0 for _, chip in lost)
    return not any(scale.exceeds(n, chip.most_ma, brightness, chip.most_duty) for n, chip in lost)


def _readings(scale: Scale, chips: Sequence[Chip]) -> Iterator[Reading]:
    for index, chip in enumerate(chips):
        if frame := chip.shown:
            if frame.output.code is not None:
                peak_ma = scale.peak_ma(index, frame.output)
                yield Reading(frame.brightness, peak_ma, scale.average_ma(index, frame.output))
        elif chip.online is False and (peak_ma := chip.most_ma or 0):
            yield Reading(0, peak_ma, peak_ma * (scale.timing.duty if scale.timing else 1))
