"""A request for a brightness, as those who learn from requests or follow them see it."""

from typing import NamedTuple

from wledd.core._causes import Cause

__all__ = ["AUTO", "MIRROR", "Request"]

AUTO = Cause.AUTO
MIRROR = Cause.MIRROR


class Request(NamedTuple):
    """One call of `Backlight.set_brightness`, after it has been accepted."""

    brightness: int
    previous: int
    cause: Cause
    fade_ms: int
    stepped: bool = False
    """Made by a key or a step, and not by naming a level."""
