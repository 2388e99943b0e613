"""Converts a level between scales, shares and percents. Pure.

One rule holds for every conversion here: what is lit stays lit, and what is dark stays dark. A
scale that has no dark level, with `zero = "dim"`, gives its lowest instead.
"""

from wledd.core.curve import Formula, Listed
from wledd.settings.backlight import BacklightSettings

# The share of a level 0 that is lit, since a share of 0 is dark.
_LEAST_LIT_SHARE = 1e-12


def share_of(settings: BacklightSettings, level: float) -> float:
    """A level as a share of its scale, to carry to another. It is 0 for dark, and only then."""
    return share_asked(level, settings.max_brightness, settings.is_dark(level))


def share_asked(level: float, top: int, dark: bool) -> float:
    """As `share_of`, for a level of a scale that ends at `top`, where `dark` is known already."""
    return 0.0 if dark else max(level / top, _LEAST_LIT_SHARE)


def level_of(settings: BacklightSettings, share: float) -> int:
    """The level nearest to a share of the scale."""
    top = settings.max_brightness
    return _kept_lit(settings, min(round(share * top), top)) if share > 0 else 0


def cap_of(settings: BacklightSettings, curve: Formula | Listed, percent: float) -> int:
    """The level of a cap that is given in percent. Only 0 % may be dark."""
    return _kept_lit(settings, curve.cap_at(percent)) if percent > 0 else 0


def above_floor(settings: BacklightSettings, level: int) -> int:
    """This level, or `min_brightness` if that is higher."""
    if not settings.min_brightness:
        return level
    return _kept_lit(settings, max(level, settings.min_brightness))


def _kept_lit(settings: BacklightSettings, level: int) -> int:
    return max(level, settings.lowest_lit)
