"""Keeps the backlights that `follows` ties together at one share of their scales."""

from collections.abc import Callable, Mapping
from functools import partial

from wledd.core.backlight import Backlight
from wledd.core.request import Request

__all__ = ["Links"]


class Links:
    def __init__(self) -> None:
        self._stops: list[Callable[[], None]] = []
        self._passing_on = False

    def tie(self, backlights: Mapping[str, Backlight]) -> None:
        """Bring each follower to its leader's level, and keep it there."""
        while self._stops:
            self._stops.pop()()
        groups: dict[Backlight, list[Backlight]] = {}
        for backlight in backlights.values():
            leader = backlight
            while leader.settings.follows:
                leader = backlights[leader.settings.follows]
            groups.setdefault(leader, []).append(backlight)
        for leader, group in groups.items():
            for member in group:
                # A finer scale keeps a level of its own that stands for the leader's.
                if _same_share(member, leader) != leader.brightness:
                    member.set_brightness(_same_share(leader, member), "follows")
            for member in group if len(group) > 1 else ():
                self._stops.append(member.asked.listen(partial(self._pass_on, member, group)))

    def _pass_on(self, source: Backlight, group: list[Backlight], request: Request) -> None:
        if self._passing_on:
            return
        self._passing_on = True
        try:
            for other in group:
                if other is not source:
                    level = _same_share(source, other)
                    other.set_brightness(level, request.cause, request.fade_ms, request.stepped)
        finally:
            self._passing_on = False


def _same_share(source: Backlight, other: Backlight) -> int:
    """Only a dark level makes another dark."""
    level = round(
        source.brightness * other.settings.max_brightness / source.settings.max_brightness
    )
    dark = source.settings.is_dark(source.brightness)
    return 0 if dark else max(level, other.settings.lowest_lit)
