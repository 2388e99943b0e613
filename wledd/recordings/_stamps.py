"""Finds, by their looks, the cells of a row that together say when it was taken."""

import re
from collections.abc import Sequence

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_FORMS = (
    r"\d{4}[./-]\d\d?[./-]\d\d?",
    r"\d\d?[./-]\d\d?[./-]\d\d(?:\d\d)?",
    r"(?:19|20)\d\d[01]\d[0-3]\d",
    rf"\d\d?\.?[ /-]?{_MONTH}[ /-]?\d\d(?:\d\d)?",
    rf"{_MONTH}[ /-]\d\d?,?[ /-]\d\d(?:\d\d)?",
)
_DATE = re.compile("|".join(_DATE_FORMS), re.I)
_HALF_DAY = re.compile(r"[ap]\.?m\.?", re.I)
_ZONE = r"Z|UTC|[+-]\d\d:?\d\d"
_CLOCK = re.compile(rf"\d\d?:\d\d?(?::\d\d?(?:[.,]\d+)?)?\s?(?:{_HALF_DAY.pattern}|{_ZONE})?", re.I)
_DATE_AND_CLOCK = re.compile(rf"(?:{_DATE.pattern})(?:T|,? +){_CLOCK.pattern}", re.I)
# Where spaces separate the values, "8 May 2023" is three cells, and "3:03:00 PM" is two.
_MOST_CELLS = 3


def find_clock(cells: Sequence[str]) -> int | None:
    """The first column that holds a time of day, with or without its date."""
    shapes = _CLOCK, _DATE_AND_CLOCK
    return next((i for i, cell in enumerate(cells) if any(s.fullmatch(cell) for s in shapes)), None)


def stamp_columns(cells: Sequence[str], time: int, lux: int | None, reach: int) -> list[int]:
    """The columns to join for a row's time, with those of the date first.

    If column `time` holds only the date or only the time of day, the other is looked for up to
    `reach` columns away.
    """
    dates, clocks = (
        [run for run in _runs(cells, shape) if lux not in run] for shape in (_DATE, _CLOCK)
    )
    if clock := next((run for run in clocks if time in run), None):
        return [*_nearest(dates, clock, reach), *clock]
    if date := next((run for run in dates if time in run), None):
        # Without a time of day beside them, eight digits are more likely a count than a date.
        return [*date, *rest] if (rest := _nearest(clocks, date, reach)) else [time]
    return [time]


def _runs(cells: Sequence[str], shape: re.Pattern[str]) -> list[range]:
    """Each run of neighbouring columns whose cells together have this shape, the longest first."""
    return [
        range(start, start + count)
        for count in range(_MOST_CELLS, 0, -1)
        for start in range(len(cells) - count + 1)
        if cells[start + count - 1] and shape.fullmatch(" ".join(cells[start : start + count]))
    ]


def _nearest(runs: list[range], to: range, reach: int) -> range:
    """The run that is nearest to another, or an empty one if none is within reach."""

    def distance(run: range) -> int:
        return max(run[0] - to[-1], to[0] - run[-1])

    return min((run for run in runs if 0 < distance(run) <= reach), key=distance, default=range(0))
