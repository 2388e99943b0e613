"""What a weekly schedule of caps says at a given moment. Pure, but for the local time zone."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from typing import NamedTuple, Protocol

__all__ = ["Verdict", "verdict"]


class _Period(Protocol):
    @property
    def from_s(self) -> int: ...
    @property
    def until_s(self) -> int: ...
    @property
    def days(self) -> tuple[int, ...] | None: ...
    @property
    def percent(self) -> float: ...
    @property
    def wake_percent(self) -> float: ...
    @property
    def wake_s(self) -> float: ...
    @property
    def _can_be_woken(self) -> bool: ...


class Verdict(NamedTuple):
    percent: float = 100
    """The cap while it is lit and has not been woken, or while it is dark."""

    dark: bool = False
    wake_s: float = 0
    until: float = 0
    """When the lowest period's cap gives way to another, in seconds since 1970. 0 is never."""

    stale_at: float = math.inf
    """When any period next starts or ends."""

    woken_percent: float = 100
    """The cap for `wake_s` after it has been woken."""

    lifts_at: float = 0
    """When the lowest period's cap first gives way to a higher one. 0 is never."""


def verdict(periods: Sequence[_Period], now: float) -> Verdict:
    spans = list(_spans(periods, now))

    def holding(moment: float) -> list[_Period]:
        return [period for start, end, period in spans if start <= moment < end]

    def lowest(moment: float) -> float:
        return min((period.percent for period in holding(moment)), default=100)

    edges = sorted({edge for start, end, _ in spans for edge in (start, end) if edge > now})
    # What has not changed in a week never will. The hours spare are for daylight saving.
    week = [edge for edge in edges if edge < now + 171 * 3600]
    present, cap = holding(now), lowest(now)
    return Verdict(
        percent=min((each.percent or each.wake_percent for each in present), default=100),
        dark=cap == 0,
        wake_s=min((each.wake_s for each in present if each._can_be_woken), default=0),
        until=next((edge for edge in week if lowest(edge) != cap), 0),
        stale_at=min(edges, default=math.inf),
        woken_percent=min(map(_woken_percent, present), default=100),
        lifts_at=next((edge for edge in week if lowest(edge) > cap), 0),
    )


def _woken_percent(period: _Period) -> float:
    return period.wake_percent if period._can_be_woken else period.percent


def _spans(periods: Sequence[_Period], now: float) -> Iterator[tuple[int, int, _Period]]:
    today = datetime.combine(datetime.fromtimestamp(now), time())
    for midnight in (today + timedelta(days) for days in range(-1, 9)):
        for period in periods:
            if period.days is None or midnight.weekday() in period.days:
                start = midnight + timedelta(seconds=period.from_s)
                end = midnight + timedelta(period.until_s < period.from_s, period.until_s)
                yield _first_moment(start), _first_moment(end), period


def _first_moment(face: datetime) -> int:
    """When the clock first shows this or later: daylight saving skips times, and repeats some."""
    early, late = sorted(int(face.replace(fold=fold).timestamp()) for fold in (0, 1))
    if datetime.fromtimestamp(early) == face:
        return early
    return early + bisect_left(range(early, late), face, key=datetime.fromtimestamp)
