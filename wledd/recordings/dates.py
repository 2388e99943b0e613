"""Dates with times in any form but ISO 8601, which the standard library reads faster."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import cache

from dateutil import parser

from wledd.recordings.cells import BadCell

__all__ = ["seconds_of"]

_PAST_THE_HOUR = re.compile(r"(?<![\d+-])(\d\d?):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?(?![\d:])")
# dateutil would take GMT+2 as POSIX does, for two hours west.
_AROUND_AN_OFFSET = re.compile(r"(?:GMT|UTC)(?=[+-]\d)| \(.*\)$")
# A leap year, for logs that give none.
_UNSTATED = datetime(2000, 1, 1)


def seconds_of(cells: Sequence[str], tell: Callable[[str], None]) -> list[float]:
    if re.match(r"\d{4}", cells[0]):
        orders = ["month/day"]
    elif re.match(r"\d+\.", cells[0]):
        orders = ["day/month"]
    else:
        orders = ["day/month", "month/day"]
        if re.match(r"\d\d[/-]\d\d[/-]\d\d\b", cells[0]):
            orders.append("year/month/day")
    readings, errors = {}, []
    for order in orders:
        try:
            readings[order] = _read(cells, order)
        except BadCell as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.row)
    # A recording goes on into the next day far more often than it pauses for a month.
    order = min(readings, key=lambda order: max(map(abs, readings[order])))
    if any(other != readings[order] for other in readings.values()):
        tell(f"taking its dates as {order}")
    return readings[order]


def _read(cells: Sequence[str], order: str) -> list[float]:
    style = parser.parserinfo(dayfirst=order.startswith("day"), yearfirst=order.startswith("year"))
    zones: set[str | None] = set()

    def offset_s(name: str | None, offset_s: int | None) -> int:
        """A name such as CST has several meanings, which do not matter while it stays the same."""
        zones.add(name if offset_s is None else "")
        return offset_s or 0

    @cache
    def hour_s(text: str) -> float:
        moment = parser.parse(text, style, default=_UNSTATED, tzinfos=offset_s)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

    times_s = []
    for row, cell in enumerate(cells):
        # The parser is slow, so it is asked once for each hour.
        text, past_s = _AROUND_AN_OFFSET.sub("", cell), 0.0
        if clock := _PAST_THE_HOUR.search(text):
            past_s = int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))
            text = f"{text[: clock.end(1)]}:00:00{text[clock.end() :]}"
        try:
            times_s.append(hour_s(text) + past_s)
        except (ValueError, ArithmeticError):
            raise BadCell(row, "is not a date and time like 31 May 2024 14:00:02") from None
        if len(zones) > 1:
            raise BadCell(row, "changes the time zone; export the times in UTC, or with offsets")
    return [round(time_s - times_s[0], 6) for time_s in times_s]
