"""Where a key step leads. Pure."""

from collections.abc import Callable
from typing import NamedTuple

from wledd.core.scale import Scale


class Steps(NamedTuple):
    """So many key steps up, or down if negative."""

    number: int
    fade_ms: int
    size: int | None = None
    """If given, it is one step of this size."""


class PassingCap(NamedTuple):
    """A cap that steps move in place of `Brightness`, so that they last only as long as it does."""

    level: int
    """Where it is for someone who is there."""

    resting_level: int
    """Where it is otherwise."""

    move_to: Callable[[int, int], None]
    """Takes the level that a step has reached, and its fade."""


def stepped_level(scale: Scale, start: int, steps: Steps, top: int) -> tuple[int, int]:
    """The levels that steps from `start` begin and end at, between the floor and `top`."""
    settings = scale.settings
    # Stepping never ends in the dark, even where 0 means off.
    low = max(settings.min_brightness, settings.lowest_lit)
    if not steps.number or low > top:
        return start, start
    origin = min(max(start, low), top)
    if steps.size is None:
        return origin, scale.key_step(origin, steps.number, low, top)
    return origin, scale.step(origin, steps.number, steps.size, low, top)
