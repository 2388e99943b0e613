"""The one rule for who inherits from whom: at a reload, at a restart, and from saved state. Pure.

A backlight is known by its chips. It succeeds every earlier backlight that had one of them,
whatever that was called. If none had, it succeeds the one of its own name, as when a chip has
moved to another bus, unless that one's chips have gone to another backlight.
"""

from collections.abc import Mapping

from wledd.settings.backlight import BacklightSettings

Lineup = Mapping[str, frozenset[str]]
"""Backlights by name, each with the places of its chips. Files of earlier releases give none."""

MOST_WAITING = 64
"""So many backlights that have left the board file are remembered, in case they return."""


def places_of(settings: BacklightSettings) -> frozenset[str]:
    """Where a backlight's chips are, such as "1 at 0x36"."""
    return frozenset(chip.place for chip in settings.chip)


def lineup_of(board: Mapping[str, BacklightSettings]) -> Lineup:
    """The backlights of a board file."""
    return {name: places_of(settings) for name, settings in board.items()}


def predecessors(name: str, now: Lineup, earlier: Lineup) -> list[str]:
    """The earlier backlights that this one succeeds."""
    if by_chips := [old for old, places in earlier.items() if places & now[name]]:
        return by_chips
    if name in earlier and not _has_heir(earlier[name], now):
        return [name]
    return []


def still_waiting(now: Lineup, earlier: Lineup) -> dict[str, str]:
    """The last few earlier backlights that nothing succeeds, each with the name to keep it under.

    That is its own, unless another backlight has taken it. No backlight's name has a "~".
    """
    succeeded = {old for name in now for old in predecessors(name, now, earlier)}
    left = [old for old in earlier if old not in succeeded][-MOST_WAITING:]
    return {old: f"{old}~{min(earlier[old], default='')}" if old in now else old for old in left}


def _has_heir(places: frozenset[str], now: Lineup) -> bool:
    return any(places & others for others in now.values())
