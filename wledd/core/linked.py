"""Keeps the backlights that `follows` ties together at one share of their scales."""

from collections.abc import Callable, Mapping
from functools import partial

from wledd.core._causes import Cause
from wledd.core._levels import level_of, share_asked
from wledd.core._steps import Steps
from wledd.core.backlight import Backlight
from wledd.core.request import Request

__all__ = ["Links"]

_Group = tuple[Backlight, ...]
"""A leader, and then all that follow it."""


class Links:
    """Passes each request to the rest of its backlight's group, with its cause and its fade."""

    def __init__(self) -> None:
        self._stops: list[Callable[[], None]] = []
        self._groups: list[_Group] = []
        self._passing_on = False

    def tie(self, backlights: Mapping[str, Backlight]) -> None:
        """Bring each follower to its leader's level, and keep it there.

        A group that is already tied just so is left as it is.
        """
        while self._stops:
            self._stops.pop()()
        tied = [set(group) for group in self._groups]
        self._groups = _groups_of(backlights)
        for group in self._groups:
            if set(group) not in tied:
                _bring_into_step(*group)
            for member in group:
                self._stops += [
                    member.asked.listen(partial(self._pass_on, member, group)),
                    member._passing_cap_stepped.listen(partial(_step_others, member, group)),
                ]

    def _pass_on(self, source: Backlight, group: _Group, request: Request) -> None:
        # A self-test's end gives each its own level back, which another's scale may not hold.
        if self._passing_on or (request.cause == Cause.SELFTEST and not source.memory.before_test):
            return
        share = _share_of(source)
        self._passing_on = True
        try:
            for other in group:
                if other is not source:
                    other.set_share(share, request.cause, request.fade_ms, request.stepped)
        finally:
            self._passing_on = False


def _step_others(source: Backlight, group: _Group, steps: Steps) -> None:
    """Steps under a night's cap make no request, and move only those that are under one too."""
    for other in group:
        if other is not source:
            ratio = other.settings.max_brightness / source.settings.max_brightness
            size = steps.size and max(1, round(steps.size * ratio))
            other._step_passing_cap(steps._replace(size=size))
            other.wake(())


def _groups_of(backlights: Mapping[str, Backlight]) -> list[_Group]:
    followers: dict[Backlight, list[Backlight]] = {}
    for backlight in backlights.values():
        leader = backlight
        while leader.settings.follows:
            leader = backlights[leader.settings.follows]
        if leader is not backlight:
            followers.setdefault(leader, []).append(backlight)
    return [(leader, *rest) for leader, rest in followers.items()]


def _tied_to(backlight: Backlight, backlights: Mapping[str, Backlight]) -> list[Backlight]:
    """A backlight, and all that move with it."""
    groups = (list(group) for group in _groups_of(backlights) if backlight in group)
    return next(groups, [backlight])


def _bring_into_step(leader: Backlight, *followers: Backlight) -> None:
    for follower in followers:
        # The finer of two scales keeps a level of its own that stands for the other's.
        if not (_stands_for(follower, leader) or _stands_for(leader, follower)):
            follower.set_share(_share_of(leader), Cause.FOLLOWS)


def _stands_for(one: Backlight, other: Backlight) -> bool:
    """Whether passing one's level to the other would change nothing."""
    same_level = level_of(other.settings, _share_of(one)) == other.brightness
    return same_level and one.blanked == other.blanked


def _share_of(backlight: Backlight) -> float:
    return share_asked(backlight.brightness, backlight.settings.max_brightness, backlight.blanked)
