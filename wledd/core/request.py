"""A request for a brightness, as those who learn from requests or follow them see it."""

from typing import NamedTuple

__all__ = ["AUTO", "MIRROR", "Request"]

AUTO = "auto"
"""The cause of the requests that are not a user's."""

MIRROR = "mirror"


class Request(NamedTuple):
    brightness: int
    previous: int
    cause: str
    fade_ms: int
    stepped: bool = False
    """Made by a key or a step, and not by naming a level."""
