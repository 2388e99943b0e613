"""The tables of a board file that rest a panel: while nobody uses it, and at night."""

import datetime
import re
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field, PrivateAttr

from wledd.base.tables import Conflict, Number, Rule, Switch, Table, Text

__all__ = ["MAX_PERIODS", "IdleSettings", "PeriodSettings"]

MAX_PERIODS = 64

_DAY_S = 86_400
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SPANS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
_Seconds = Annotated[float, Number(1, _DAY_S)]


class _TimeOfDay(Rule):
    """In seconds since midnight, by the clock's face."""

    def __init__(self) -> None:
        self.allowed = 'a local time, such as "7:00", "22:30" or "10:30 pm"'
        self.schema = {"type": "string"}

    def parse(self, value: object) -> int:
        if isinstance(value, datetime.date):
            raise ValueError("that has a date; give the time alone")
        if isinstance(value, datetime.time):
            value = value.strftime("%H:%M:%S")
        if not isinstance(value, str):
            raise ValueError("write hours and minutes, in quotes")
        text = value.strip().lower()
        text = {"noon": "12:00", "midnight": "0:00"}.get(text, text)
        found = re.fullmatch(r"(\d{1,2})(?::(\d\d)(?::(\d\d))?)?\s*(?:([ap])\.?\s?m\.?)?", text)
        if not found or not (found[2] or found[4]):
            raise ValueError(_why_no_time(text))
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        if found[4]:
            if not 1 <= hour <= 12:
                raise ValueError("with am or pm, hours go from 1 to 12")
            hour = hour % 12 + 12 * (found[4] == "p")
        if max(minute, second) > 59:
            raise ValueError("minutes and seconds go up to 59")
        if (seconds := 3600 * hour + 60 * minute + second) > _DAY_S:
            raise ValueError("a day ends at 24:00; to pass midnight, give the next day's time")
        return seconds


def _why_no_time(text: str) -> str:
    causes = {
        r"\d{1,2}": "the minutes are missing",
        r"\d{1,2}[.,;h ]?\d\d\s*([ap]m)?": "put a colon between hours and minutes",
        r"\d{1,2}:\d(\D.*)?": "minutes take two digits",
        r"[\d:]+\s*(z|utc|gmt|[a-z]{1,3}t|\+[\d:]+|-\d{4})": "it takes no time zone",
        r".*\d.*(-|–|to).*\d.*": "give one time in from, and the other in until",
        r"sun(rise|set)|dawn|dusk": "wledd does not follow the sun, but a light sensor can",
    }
    found = (cause for pattern, cause in causes.items() if re.fullmatch(pattern, text[:40]))
    return next(found, "not a time of day")


class _Days(Rule):
    """As numbers, where Monday is 0."""

    def __init__(self) -> None:
        self.allowed = 'a list of days or spans, such as "mon", "Sunday", "mon-fri" or "weekend"'
        self.schema = {"type": ["array", "string"], "items": {"type": "string"}, "minItems": 1}

    def parse(self, value: object) -> tuple[int, ...]:
        words = value.split(",") if isinstance(value, str) else value
        if not isinstance(words, list | tuple) or not words:
            raise ValueError
        days: set[int] = set()
        for word in words:
            if not isinstance(word, str):
                raise ValueError("name the days, since weeks are numbered in several ways")
            word = word.strip().lower()
            ends = re.split("[-–]", _SPANS.get(word, word), maxsplit=1)
            first, last = self._day(ends[0]), self._day(ends[-1])
            days |= {(first + ahead) % 7 for ahead in range((last - first) % 7 + 1)}
        return tuple(sorted(days))

    def _day(self, word: str) -> int:
        for number, day in enumerate(_DAYS):
            if len(word.strip()) > 1 and day.startswith(word.strip()):
                return number
        raise ValueError(f'"{word[:20]}" is not a day')


class IdleSettings(Table):
    dim_after_s: _Seconds | None = Field(None, description="Dim after this long without input.")
    off_after_s: _Seconds | None = Field(None, description="Go dark after this long without input.")
    dim_percent: Annotated[float, Number(1, 99)] = Field(
        30, description="The dimmed level, in percent of what would be shown."
    )
    device: Annotated[str, Text("an input device's name; * and ? match anything")] = Field(
        "*", description="Which touch screens, keys and pointers count, for the schedule too."
    )
    wake_on_request: Annotated[bool, Switch()] = Field(
        True,
        description="With false, a new level is no sign of anyone, and waits for the next wake.",
    )

    def conflicts(self) -> Iterator[Conflict]:
        if self.dim_after_s and self.off_after_s and self.off_after_s <= self.dim_after_s:
            yield Conflict("off_after_s", "allowed: more than dim_after_s; both count from input")


class PeriodSettings(Table):
    from_s: Annotated[int, _TimeOfDay()] = Field(alias="from", description="When it starts.")
    until_s: Annotated[int, _TimeOfDay()] = Field(
        alias="until", description="When it ends: on the next day, if that is earlier."
    )
    percent: Annotated[float, Number(0, 100)] = Field(description="The cap. 0 is dark.")
    days: Annotated[tuple[int, ...], _Days()] | None = Field(
        None, description="The days on which it starts. By default, all."
    )
    wake_percent: Annotated[float, Number(1, 100)] = Field(
        10, description="The cap while it is woken. A dim period is lifted only if this is given."
    )
    wake_s: _Seconds = Field(
        30, description="How long input or `Wake` lights a dark period, or lifts a dim one."
    )

    _can_be_woken: bool = PrivateAttr(False)
    """Stored, since a reload compares what is stored, and would not see a default being given."""

    def model_post_init(self, context: object) -> None:
        self._can_be_woken = not self.percent or "wake_percent" in self.model_fields_set

    def conflicts(self) -> Iterator[Conflict]:
        if self.until_s == self.from_s:
            yield Conflict("until", 'the same as from; a whole day is from "0:00" until "24:00"')
        elif self.from_s == _DAY_S:
            yield Conflict("from", 'a day starts at "0:00"')
        if self._can_be_woken and self.wake_percent <= self.percent:
            yield Conflict("wake_percent", "allowed: more than percent")
        elif "wake_s" in self.model_fields_set and not self._can_be_woken:
            yield Conflict("wake_s", "allowed: with wake_percent, or with percent = 0")
