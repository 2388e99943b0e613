"""Where a key step leads. Pure."""

from collections.abc import Callable
from typing import NamedTuple

from wledd.core.caps import Caps
from wledd.core.scale import Scale


class PassingCap(NamedTuple):
    """A cap that steps move in place of `Brightness`, so that they last only as long as it does."""

    level: int
    move_to: Callable[[int, int], None]
    """Takes the level that a step has reached, and its fade."""


def stepped_level(
    scale: Scale, caps: Caps, start: int, steps: int, size: int | None
) -> tuple[int, int]:
    """The level that steps from `start` begin at, which the floor and the caps bound, and end at.

    With a `size` it is one step of that size, in the direction of `steps`.
    """
    settings = scale.settings
    # Stepping never ends in the dark, even where 0 means off.
    low, high = max(settings.min_brightness, settings.lowest_lit), caps.top_step
    if not steps or low > high:
        return start, start
    origin = min(max(start, low), high)
    if size is None:
        return origin, scale.key_step(origin, steps, low, high)
    return origin, scale.step(origin, steps, size, low, high)
