"""Numbers and times as exports spell them. A column is read whole, since one cell can be
ambiguous (1,234 or 01/02/2024) where its neighbours are not."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import pairwise

from wledd.recordings import dates
from wledd.recordings.cells import BadCell as BadCell

_DAY_S = 86400
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group} '\u2019\xa0\u202f]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(\d{1,4}):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.I)
_LONE_HOUR = re.compile(r"(?<=[ T])(?=\d:)")
_MONTH = r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d"
_CALENDAR = re.compile(rf"\d:\d|^\d+([./-])\d+\1\d|^\d{{8}}T|{_MONTH}", re.I)


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark, if any cell shows it beyond doubt."""
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and not _MAYBE_THOUSANDS.fullmatch(cell):
            mark = cell[last]
            return mark if cell.count(mark) == 1 else ",."[mark == ","]
    return None


def numbers(cells: Sequence[str], mark: str | None, usual_mark: str) -> list[float]:
    """Read with `mark` as the decimal mark, or `usual_mark` where that cannot be a misreading."""
    if mark is None:
        marked = [row for row, cell in enumerate(cells) if "." in cell or "," in cell]
        mark = "," if marked and "," in cells[marked[0]] else "."
        # Decimals written to three places are on every cell; thousands only on the large ones.
        if marked and len(marked) < len(cells) and not mark == usual_mark == ".":
            raise BadCell(marked[0], "may hold decimals or thousands; export it without grouping")
    values = []
    for row, cell in enumerate(cells):
        if not cell.isdecimal() and (mark == "," or not cell.replace(".", "", 1).isdecimal()):
            if _GROUPED[mark].fullmatch(cell):
                cell = re.sub(rf"[^\d{mark}+-]", "", cell)
            elif "_" in cell or ",."[mark == ","] in cell:
                raise BadCell(row, f"is not a number with {mark!r} as its decimal mark")
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise BadCell(row, "is not a number")
        values.append(value)
    return values


def is_calendar(cell: str) -> bool:
    return bool(_CALENDAR.search(cell))


def elapsed_seconds(
    cells: Sequence[str], tell: Callable[[str], None] = lambda note: None
) -> list[float]:
    """Read dates with times, or times of day, as seconds since the first."""
    if _CLOCK.fullmatch(cells[0]):
        return _from_first(_times_of_day(cells))
    if _iso(cells[0]):
        return _from_first(_iso_times(cells))
    return dates.seconds_of(cells, tell)


def _from_first(times_s: list[float]) -> list[float]:
    return [round(time_s - times_s[0], 6) for time_s in times_s]


def _iso(cell: str) -> datetime | None:
    try:
        return datetime.fromisoformat(_LONE_HOUR.sub("0", cell.upper().replace(" UTC", "Z")))
    except ValueError:
        return None


def _iso_times(cells: Sequence[str]) -> list[float]:
    times_s = []
    first = _iso(cells[0])
    for row, cell in enumerate(cells):
        moment = _iso(cell)
        if moment is None or first is None:
            raise BadCell(row, "is not a time like 2024-05-31T14:00:02")
        if (moment.tzinfo is None) != (first.tzinfo is None):
            raise BadCell(row, "must have a time zone if, and only if, the first row has one")
        times_s.append((moment - first).total_seconds())
    return times_s


def _clock_seconds(row: int, text: str) -> float:
    clock = _CLOCK.fullmatch(text)
    if clock is None:
        raise BadCell(row, "is not a time like 14:00:02")
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "p")
    return hours * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


def _times_of_day(cells: Sequence[str]) -> list[float]:
    if cells[0].count(":") == 1 and cells[0][-1].isdigit():
        raise BadCell(0, "may be hours:minutes or minutes:seconds; export it as HH:MM:SS")
    clocks_s = [_clock_seconds(row, cell) for row, cell in enumerate(cells)]
    times_s, midnights = clocks_s[:1], 0
    for before_s, clock_s in pairwise(clocks_s):
        midnights += before_s - clock_s > _DAY_S / 2
        times_s.append(clock_s + midnights * _DAY_S)
    return times_s
