"""Reads a light recording as loggers, phones and spreadsheets export it."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from wledd.cli import trace_values
from wledd.cli.trace_values import BadCell
from wledd.errors import UsageError
from wledd.text import printable, read_text

LIMIT_BYTES = 100 * 2**20
LIMIT_LINES = 2_000_000
_HEADER_WITHIN_LINES = 200
_LONGEST_HEADER = 10_000
_LONGEST_CELL = 64
_LATEST_S = 1e12
# A comment or a Markdown fence, but not a spreadsheet's #DIV/0!, #N/A or ####.
_NOTE = re.compile(r"```|#(?![A-Z/0]+[!?]$|N/A$|#+$)")

# Words that mark a column, the surest first.
_TIME_WORDS = (
    {"t", "time", "timestamp", "datetime", "elapsed", "zeit", "uhrzeit", "temps", "tiempo"},
    {"date", "datum", "epoch", "ts", "utc"},
    {"s", "sec", "secs", "seconds", "ms", "millis", "milliseconds", "minutes", "hours"},
)
_LUX_WORDS = (
    {"lux", "lx", "klx", "klux"},
    {"illuminance", "illumination", "beleuchtungsstärke"},
    {"light", "als", "licht", "helligkeit"},
)
_SECONDS_IN = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}
_LUX_IN = {"klx": 1000.0, "klux": 1000.0, "millilux": 1e-3, "fc": 10.764, "footcandles": 10.764}


class Trace(NamedTuple):
    """Times never fall, and there is at least one sample."""

    times_s: list[float]
    lux: list[float]


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    time: list[int]
    lux: list[int]


class _Table(NamedTuple):
    lines: list[int]
    time_cells: list[str]
    lux_cells: list[str]
    time_label: str
    lux_label: str


class _Unreadable(Exception):
    pass


def read_trace(path: Path, time_column: str | None = None, lux_column: str | None = None) -> Trace:
    text = read_text(path, LIMIT_BYTES)
    try:
        if text.count("\n") > LIMIT_LINES:
            raise _Unreadable(f"longer than the limit of {LIMIT_LINES:,} lines; split it")
        lines = text.split("\n")
        header = _find_header(lines, time_column, lux_column)
        return _convert(_read_table(lines, header), "," if header.delimiter == ";" else ".")
    except _Unreadable as error:
        raise UsageError(printable(f"{path}: {error}")) from None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _columns(names: Sequence[str], asked: str | None, ranks: Sequence[set[str]]) -> list[int]:
    if asked is not None:
        return [i for i, name in enumerate(names) if name.casefold() == asked.strip().casefold()]
    words = [set(_words(name)) for name in names]
    for rank in ranks:
        found = [i for i, in_name in enumerate(words) if in_name & rank]
        if found:
            # "LIGHT" is meant rather than "RED LIGHT".
            return [i for i in found if names[i].casefold() in rank] or found
    return []


def _find_header(lines: list[str], time_column: str | None, lux_column: str | None) -> _Header:
    """Titles and notes can mention time and light too, so take the best fit to the data."""
    candidates = []
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES], 1):
        line = line[:_LONGEST_HEADER].lstrip("#").strip(" ")
        for delimiter in [mark for mark in "\t;,|" if mark in line] or " ":
            names = next(_rows([line], delimiter, number - 1, strict=False))[1]
            time = _columns(names, time_column, _TIME_WORDS)
            lux = _columns(names, lux_column, _LUX_WORDS)
            if time and lux and time != lux:
                candidates.append(_Header(number, delimiter, names, time, lux))
    if not candidates:
        first = next((line for line in lines[:_HEADER_WITHIN_LINES] if line.strip()), None)
        if first is None:
            raise _Unreadable("holds no samples")
        raise _Unreadable(
            f"no header with the columns {time_column or 't_s'!r} and {lux_column or 'lux'!r} "
            f"(line {lines.index(first) + 1} is {first[:80]!r}); add one, or name the columns "
            "with --time-column and --lux-column"
        )
    header = next((found for found in candidates if _heads_data(lines, found)), candidates[0])
    for columns, option in (header.time, "--time-column"), (header.lux, "--lux-column"):
        if len(columns) > 1:
            names = [header.names[column] for column in columns]
            raise _Unreadable(
                f"line {header.line}: {' or '.join(map(repr, names[:5]))}? Choose with {option}"
            )
    return header


def _heads_data(lines: list[str], header: _Header) -> bool:
    below = lines[header.line : header.line + _HEADER_WITHIN_LINES]
    for _, cells in _rows(below, header.delimiter, header.line, strict=False):
        if any(cells) and not _NOTE.match(cells[0]) and not _is_units(cells, header):
            return len(cells) > header.time[0] and cells[header.time[0]][:1].isdigit()
    return False


def _is_units(cells: list[str], header: _Header) -> bool:
    units = [cell.strip("[]()-").casefold() for cell in cells] + [""] * len(header.names)
    time_unit, lux_unit = units[header.time[0]], units[header.lux[0]]
    return time_unit in {"", *_SECONDS_IN} and lux_unit in {"", "lux", "lx", *_LUX_IN}


def _rows(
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
            raise _Unreadable(f"line {number}: not CSV: {error}") from None
        yield number, []


def _read_table(lines: list[str], header: _Header) -> _Table:
    names, time, lux = header.names, header.time[0], header.lux[0]
    dates = [i for i, name in enumerate(names) if name.casefold() in ("date", "datum")]
    date = dates[0] if dates and time not in dates else None
    needed = max(time, lux, date or 0) + 1
    table = _Table([], [], [], names[time], names[lux])
    for number, cells in _rows(lines[header.line :], header.delimiter, header.line):
        if not any(cells) or _NOTE.match(cells[0]) or cells == names:
            continue
        if len(cells) < needed or any(cells[len(names) :]):
            raise _Unreadable(
                f"line {number}: expected {len(names)} values separated by "
                f"{header.delimiter!r}, found {len(cells)}"
            )
        if not table.lines and _is_units(cells, header):
            table = _Table([], [], [], f"{names[time]} {cells[time]}", f"{names[lux]} {cells[lux]}")
            continue
        when = cells[time][:_LONGEST_CELL]
        if date is not None and ":" in when[:3]:
            when = f"{cells[date][:_LONGEST_CELL]} {when}"
        table.lines.append(number)
        table.time_cells.append(when)
        table.lux_cells.append(cells[lux])
    if not table.lines:
        raise _Unreadable(f"no samples below the header on line {header.line}")
    return table


def _convert(table: _Table, usual_mark: str) -> Trace:
    calendar = trace_values.is_calendar(table.time_cells[0])
    lux_cells = table.lux_cells
    if lux_cells[0].casefold().endswith(("lx", "lux")):
        lux_cells = [re.sub(r"(?i) ?lu?x$", "", cell) for cell in lux_cells]
    time_mark = None if calendar else trace_values.decimal_mark(table.time_cells)
    lux_mark = trace_values.decimal_mark(lux_cells)

    label, cells = table.time_label, table.time_cells
    try:
        if calendar:
            times_s = trace_values.elapsed_seconds(cells)
        else:
            times_s = _seconds(
                trace_values.numbers(cells, time_mark or lux_mark, usual_mark), label
            )
        newest_first = _runs_backwards(times_s)
        label, cells = table.lux_label, table.lux_cells
        lux = _lux(trace_values.numbers(lux_cells, lux_mark or time_mark, usual_mark), label)
    except BadCell as error:
        cell = cells[error.row][:_LONGEST_CELL]
        raise _Unreadable(f"line {table.lines[error.row]}: {label} {cell!r} {error}") from None

    if newest_first:
        times_s.reverse()
        lux.reverse()
    # Seconds since 1970 say nothing to a reader, but a trace's own count of seconds does.
    if calendar or times_s[0] > 1e8:
        times_s = [round(time_s - times_s[0], 6) for time_s in times_s]
    return Trace(times_s, lux)


def _seconds(counts: list[float], label: str) -> list[float]:
    unit_s = next((_SECONDS_IN[w] for w in reversed(_words(label)) if w in _SECONDS_IN), None)
    if unit_s is None:
        # A count since 1970 shows its unit by its size.
        unit_s = next((unit for unit in (1e-9, 1e-6, 1e-3) if counts[0] * unit > 1e8), 1.0)
        if 20_000 < counts[0] < 80_000 and 0 < abs(counts[-1] - counts[0]) < len(counts) / 90:
            raise BadCell(0, "may be a spreadsheet's day number; add (days) or (s) to the heading")
    times_s = [count * unit_s for count in counts]
    for row, time_s in enumerate(times_s):
        if abs(time_s) > _LATEST_S:
            raise BadCell(row, "is too large for a time; put its unit in the heading, as in t_ms")
    return times_s


def _runs_backwards(times_s: list[float]) -> bool:
    steps = [after - before for before, after in pairwise(times_s)]
    backwards = bool(steps) and max(steps) <= 0 and sum(step < 0 for step in steps) > 1
    if not backwards:
        for row, step in enumerate(steps, 1):
            if step < 0:
                raise BadCell(row, "is earlier than the row before; sort the rows by time")
    return backwards


def _lux(values: list[float], label: str) -> list[float]:
    unit = next((_LUX_IN[word] for word in _words(label) if word in _LUX_IN), 1.0)
    for row, value in enumerate(values):
        if not 0 <= value * unit < 1e12:
            raise BadCell(row, "is negative" if value < 0 else "is too large for lux")
    return [value * unit for value in values]
