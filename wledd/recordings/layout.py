"""Finds the header of a light recording, and the columns that matter."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from wledd.recordings._stamps import find_clock, stamp_columns
from wledd.recordings.values import is_calendar

__all__ = [
    "LUX_IN",
    "LUX_WORDS",
    "NOTE",
    "SECONDS_IN",
    "Layout",
    "Unreadable",
    "find_layout",
    "is_time",
    "names_light",
    "rows",
    "words",
]

_HEADER_WITHIN_LINES = 200
_LONGEST_HEADER = 10_000
# A comment or a Markdown fence, but not a spreadsheet's #DIV/0!, #N/A or ####.
NOTE = re.compile(r"```|#(?![A-Z/0]+[!?]$|N/A$|#+$)")
_LUX = re.compile(r"[+-]?[.,]?\d+(?:[.,'\u2019\s]\d+)*(?:e[+-]?\d+)?(?: ?lu?x)?", re.I)

# Words that mark a column, the surest first.
_TIME_WORDS = (
    {
        "t",
        "time",
        "timestamp",
        "datetime",
        "elapsed",
        "zeit",
        "zeitstempel",
        "uhrzeit",
        "temps",
        "tiempo",
    },
    {"date", "datum", "epoch", "ts", "utc"},
    {"s", "sec", "secs", "seconds", "ms", "millis", "milliseconds", "minutes", "hours"},
)
LUX_WORDS = (
    {"lux", "lx", "klx", "klux"},
    {"illuminance", "illumination", "beleuchtungsstärke"},
    {"light", "als", "licht", "helligkeit"},
)
SECONDS_IN = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}
LUX_IN = {"klx": 1000.0, "klux": 1000.0, "millilux": 1e-3, "fc": 10.764, "footcandles": 10.764}


class Unreadable(Exception):
    pass


class Layout(NamedTuple):
    line: int
    """The number of the line above the data."""

    delimiter: str
    names: list[str]
    time: int
    lux: int
    headed: bool = True

    def column(self, *names: str) -> int | None:
        """Another column, by the first of these names that one has."""
        plain = [" ".join(words(name)) for name in self.names]
        found = (i for name in names for i, own in enumerate(plain) if own in (name, f"{name}s"))
        return next((i for i in found if i not in (self.time, self.lux)), None)

    def holds_units(self, cells: list[str]) -> bool:
        units = [cell.strip("[]()-").casefold() for cell in cells] + [""] * len(self.names)
        return units[self.time] in {"", *SECONDS_IN} and units[self.lux] in {
            "",
            "lux",
            "lx",
            *LUX_IN,
        }


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def names_light(name: str) -> bool:
    return any(_with_singulars(words(name)) & rank for rank in LUX_WORDS)


def is_time(cell: str) -> bool:
    """Whether it is meant as one."""
    return cell.lstrip("+-.,")[:1].isdigit() or is_calendar(cell)


def _with_singulars(words: list[str]) -> set[str]:
    return {*words, *(word.removesuffix("s") for word in words if len(word) > 3)}


def rows(
    lines: list[str], delimiter: str, lines_before: int, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = lines_before + 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = lines_before + reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise Unreadable(f"line {number}: not CSV: {error}") from None
        yield number, []


def find_layout(lines: list[str], time_column: str | None, lux_column: str | None) -> Layout:
    """Titles and notes can mention time and light too, so take the best fit to the data."""
    candidates = list(_candidates(lines, time_column, lux_column))
    # A column's number fits any line, so the first that it fits may be well into the data.
    if not candidates or (time_column or "").isdecimal():
        unheaded = _by_looks(lines, time_column, lux_column)
        if unheaded and all(unheaded.line < layout.line for layout, _ in candidates):
            return unheaded
    if not candidates:
        first = next((line for line in lines[:_HEADER_WITHIN_LINES] if line.strip()), None)
        if first is None:
            raise Unreadable("holds no samples")
        raise Unreadable(
            f"no header with the columns {time_column or 't_s'!r} and {lux_column or 'lux'!r} "
            f"(line {lines.index(first) + 1} is {first[:80]!r}); add one, or give the columns "
            "by name or number with --time-column and --lux-column"
        )
    layout, doubt = next((c for c in candidates if _heads_data(lines, c[0])), candidates[0])
    if doubt:
        raise Unreadable(f"line {layout.line}: {doubt}")
    return _past_row_names(lines, layout)


def _candidates(
    lines: list[str], time_column: str | None, lux_column: str | None
) -> Iterator[tuple[Layout, str]]:
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], 1):
        line = line[:_LONGEST_HEADER].lstrip("#").strip(" ")
        for delimiter in [mark for mark in "\t;,|" if mark in line] or " ":
            names = _cells(line, delimiter)
            time = _columns(names, time_column, _TIME_WORDS)
            lux = _columns(names, lux_column, LUX_WORDS)
            if not lux and lux_column is None and len(names) == 2:
                lux = _columns(names, "value", ()) or _columns(names, "values", ())
            if not (time and lux) or time == lux:
                continue
            doubts = (
                f"{' or '.join(repr(names[i]) for i in found[:5])}? Choose with {option}"
                for found, option in ((time, "--time-column"), (lux, "--lux-column"))
                if len(found) > 1
            )
            layout = Layout(number, delimiter, names, time[0], lux[0])
            if is_time(names[time[0]]) and time_column and time_column.isdecimal():
                layout = _unheaded(number, delimiter, names, time[0], lux[0])
            yield layout, next(doubts, "")


def _unheaded(number: int, delimiter: str, cells: list[str], time: int, lux: int) -> Layout:
    """The layout of a file whose data starts with these cells, on the line with this number."""
    names = [f"column {i + 1}" for i in range(len(cells))]
    return Layout(number - 1, delimiter, names, time, lux, headed=False)


def _by_looks(lines: list[str], time_column: str | None, lux_column: str | None) -> Layout | None:
    """With no header, a time of day shows which column is the time. A lone other one is lux."""
    if not all(asked is None or asked.isdecimal() for asked in (time_column, lux_column)):
        return None
    head = [line[:_LONGEST_HEADER].lstrip("#").strip(" ") for line in lines[:_HEADER_WITHIN_LINES]]
    # Spaces come first, since the commas between them may be decimal marks.
    for index, delimiter in product(range(len(head)), " \t;,|"):
        cells = _cells(head[index], delimiter)
        if not (columns := _time_and_lux(cells, time_column, lux_column)):
            continue
        time, lux = columns
        above = [_cells(line, delimiter) for line in head[:index]]
        # The first rows may have no reading.
        while above and len(above[-1]) == len(cells) and find_clock(above[-1]) == time:
            above.pop()
        # A header that does not speak of light is over something else.
        has_header = any(len(row) == len(cells) and row[time] and row[lux] for row in above)
        if has_header and lux_column is None:
            return None
        return _unheaded(len(above) + 1, delimiter, cells, time, lux)
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    return next(rows([line], delimiter, 0, strict=False))[1]


def _time_and_lux(
    cells: list[str], time_column: str | None, lux_column: str | None
) -> tuple[int, int] | None:
    """The two columns, if these cells are a row of data that leaves no doubt about them."""
    clock = find_clock(cells)
    if clock is None:
        return None
    stamp = stamp_columns(cells, clock, None, reach=len(cells))
    if time_column is not None and int(time_column) - 1 not in stamp:
        return None
    others = [i for i, cell in enumerate(cells) if cell and i not in stamp]
    if lux_column is not None:
        others = [i for i in others if i == int(lux_column) - 1]
    return (clock, others[0]) if len(others) == 1 and _LUX.fullmatch(cells[others[0]]) else None


def _columns(names: Sequence[str], asked: str | None, ranks: Sequence[set[str]]) -> list[int]:
    if asked is not None:
        asked = asked.strip().casefold()
        if asked.isdecimal():
            return [i for i in range(len(names)) if str(i + 1) == asked]
        return [i for i, name in enumerate(names) if name.casefold() == asked]
    in_names = [_with_singulars(words(name)) for name in names]
    for rank in ranks:
        found = [i for i, in_name in enumerate(in_names) if in_name & rank]
        if found:
            # "LIGHT" or "White Light" is meant rather than "RED LIGHT".
            bare = {i: _with_singulars([names[i].casefold().removeprefix("white ")]) for i in found}
            return [i for i in found if bare[i] & rank] or found
    return []


def _first_row(lines: list[str], layout: Layout) -> list[str]:
    below = lines[layout.line : layout.line + _HEADER_WITHIN_LINES]
    for _, cells in rows(below, layout.delimiter, layout.line, strict=False):
        if any(cells) and not NOTE.match(cells[0]) and not layout.holds_units(cells):
            return cells
    return []


def _heads_data(lines: list[str], layout: Layout) -> bool:
    cells = _first_row(lines, layout)
    return len(cells) > layout.time and is_time(cells[layout.time])


def _past_row_names(lines: list[str], layout: Layout) -> Layout:
    """R writes each row's name first, quoted, and gives that column no heading."""
    cells, below = _first_row(lines, layout), lines[layout.line : layout.line + 1]
    if len(cells) == len(layout.names) + 1 and cells[-1] and re.match(r'"\d+"', below[0]):
        return layout._replace(names=["", *layout.names], time=layout.time + 1, lux=layout.lux + 1)
    return layout
