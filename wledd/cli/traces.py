"""Reads a light recording as loggers, phones and spreadsheets export it."""

import re
import zipfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from wledd.cli import trace_values
from wledd.cli.trace_layout import (
    LUX_IN,
    LUX_WORDS,
    NOTE,
    SECONDS_IN,
    Layout,
    Unreadable,
    find_layout,
    rows,
    words,
)
from wledd.cli.trace_values import BadCell
from wledd.errors import UsageError
from wledd.text import printable, read_text

LIMIT_BYTES = 100 * 2**20
LIMIT_LINES = 2_000_000
_LONGEST_CELL = 64
_LATEST_S = 1e12
# Loggers write -1 or -9999 while their sensor sleeps.
_MISSING = re.compile(r"(?i)|nan?|#?n/a|null|none|-+|-0*[1-9]\d*([.,]0*)?")
_ANDROID_LIGHT_SENSOR = "5"
_is_light = set().union(*LUX_WORDS).intersection

Tell = Callable[[str], None]


class Trace(NamedTuple):
    """Times never fall, and there is at least one sample."""

    times_s: list[float]
    lux: list[float]


class _Row(NamedTuple):
    line: int
    time: str
    lux: str
    milliseconds: str
    sensor: str


class _Table(NamedTuple):
    rows: list[_Row]
    time_label: str
    lux_label: str


def read_trace(
    path: Path,
    time_column: str | None = None,
    lux_column: str | None = None,
    tell: Tell = lambda note: None,
    time_unit: str | None = None,
) -> Trace:
    """`tell` hears of each guess, and of rows that were left out."""

    def note(text: str) -> None:
        tell(printable(f"{path}: {text}"))

    try:
        if path.is_file() and zipfile.is_zipfile(path):
            raise Unreadable("is a zip archive or a workbook; unpack it, or export it as CSV")
        text = read_text(path, LIMIT_BYTES)
        if text.count("\n") > LIMIT_LINES:
            raise Unreadable(f"longer than the limit of {LIMIT_LINES:,} lines; split it")
        lines = text.split("\n")
        layout = find_layout(lines, time_column, lux_column)
        table = _read_table(lines, layout)
        if lux_column is None and table.lux_label.casefold() == "value":
            note(f"taking {table.lux_label!r} as lux")
        table = table._replace(rows=_with_readings(_of_light_sensor(table.rows, note), note))
        return _convert(table, "," if layout.delimiter == ";" else ".", time_unit, note)
    except Unreadable as error:
        raise UsageError(printable(f"{path}: {error}")) from None


def _read_table(lines: list[str], layout: Layout) -> _Table:
    names, time, lux = layout.names, layout.time, layout.lux
    date = layout.column("date", "datum")
    milliseconds = layout.column("ms", "msec", "millis", "millisecond", "milliseconds")
    # Beside a column that is named for light, "type" and "name" are about something else.
    vague = () if _is_light(words(names[lux])) else ("type", "channel", "name")
    sensor = layout.column("sensor name", "sensor", "sensor type", "sensor id", *vague)
    needed = max(time, lux, date or 0, milliseconds or 0, sensor or 0) + 1
    table = _Table([], names[time], names[lux])
    for number, cells in rows(lines[layout.line :], layout.delimiter, layout.line):
        if not any(cells) or NOTE.match(cells[0]) or cells == names:
            continue
        if len(cells) < needed or any(cells[len(names) :]):
            raise Unreadable(
                f"line {number}: expected {len(names)} values separated by "
                f"{layout.delimiter!r}, found {len(cells)}"
            )
        if not table.rows and layout.holds_units(cells):
            table = _Table([], f"{names[time]} {cells[time]}", f"{names[lux]} {cells[lux]}")
            continue
        when = cells[time][:_LONGEST_CELL]
        if date is not None and ":" in when[:3]:
            when = f"{cells[date][:_LONGEST_CELL]} {when}"
        others = ("" if column is None else cells[column] for column in (milliseconds, sensor))
        table.rows.append(_Row(number, when, cells[lux], *others))
    if not table.rows:
        raise Unreadable(f"no samples below the header on line {layout.line}")
    return table


def _of_light_sensor(table: list[_Row], note: Tell) -> list[_Row]:
    """Phones log every sensor into one column of values."""
    sensors = sorted({row.sensor for row in table})
    if len(sensors) == 1:
        return table
    lights = [s for s in sensors if _is_light(words(s)) or s == _ANDROID_LIGHT_SENSOR]
    if len(lights) != 1:
        names = ", ".join(repr(sensor[:_LONGEST_CELL]) for sensor in sensors[:5])
        raise Unreadable(f"its rows mix sensors ({names}); keep those of one light sensor")
    kept = [row for row in table if row.sensor == lights[0]]
    note(f"skipped {_rows(len(table) - len(kept))} not from sensor {lights[0][:_LONGEST_CELL]!r}")
    return kept


def _with_readings(table: list[_Row], note: Tell) -> list[_Row]:
    kept = [row for row in table if not _MISSING.fullmatch(row.lux)]
    if not kept:
        raise Unreadable("no row has a reading")
    if len(kept) < len(table):
        first = next(row.line for row in table if _MISSING.fullmatch(row.lux))
        note(f"skipped {_rows(len(table) - len(kept))} with no reading, from line {first}")
    return kept


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def _convert(table: _Table, usual_mark: str, time_unit: str | None, note: Tell) -> Trace:
    time_cells, lux_cells = [row.time for row in table.rows], [row.lux for row in table.rows]
    calendar = trace_values.is_calendar(time_cells[0])
    if lux_cells[0].casefold().endswith(("lx", "lux")):
        lux_cells = [re.sub(r"(?i) ?lu?x$", "", cell) for cell in lux_cells]
    time_mark = None if calendar else trace_values.decimal_mark(time_cells)
    lux_mark = trace_values.decimal_mark(lux_cells)

    label, cells = table.time_label, time_cells
    try:
        if calendar:
            times_s = trace_values.elapsed_seconds(cells, note)
        else:
            counts = trace_values.numbers(cells, time_mark or lux_mark, usual_mark)
            times_s = _seconds(counts, label, time_unit, note)
        times_s = _with_milliseconds(times_s, [row.milliseconds for row in table.rows])
        newest_first = _runs_backwards(times_s)
        label, cells = table.lux_label, lux_cells
        lux = _lux(trace_values.numbers(lux_cells, lux_mark or time_mark, usual_mark), label)
    except BadCell as error:
        cell, line = cells[error.row][:_LONGEST_CELL], table.rows[error.row].line
        raise Unreadable(f"line {line}: {label} {cell!r} {error}") from None

    if newest_first:
        times_s.reverse()
        lux.reverse()
    # A clock's count says nothing to a reader, but a trace's own count of seconds does.
    if calendar or times_s[0] > 1e8 or abs(counts[0]) > 1e8:
        times_s = [round(time_s - times_s[0], 6) for time_s in times_s]
    return Trace(times_s, lux)


def _seconds(counts: list[float], label: str, unit: str | None, note: Tell) -> list[float]:
    unit = unit or next((word for word in reversed(words(label)) if word in SECONDS_IN), None)
    if unit is None:
        unit = _guess_unit(counts)
        note(f"{label!r} has no unit; taking it as {unit}, which --time-unit changes")
    times_s = [count * SECONDS_IN[unit] for count in counts]
    for row, time_s in enumerate(times_s):
        if abs(time_s) > _LATEST_S:
            raise BadCell(row, "is too large for a time; give its unit with --time-unit")
    return times_s


def _guess_unit(counts: list[float]) -> str:
    first, step = abs(counts[0]), abs(counts[-1] - counts[0]) / max(len(counts) - 1, 1)
    if 20_000 < first < 80_000 and 0 < step < 1 / 90:
        raise BadCell(0, "may be a spreadsheet's day number; give its unit with --time-unit")
    if first < 1e8:
        return "seconds"
    # A count since 1970 shows its unit by its size, and one since boot does not.
    for unit in "seconds", "milliseconds", "microseconds", "nanoseconds":
        if 9e8 < first * SECONDS_IN[unit] < 4.2e9 and step * SECONDS_IN[unit] <= 86400:
            return unit
    raise BadCell(0, "is not a Unix time; give its unit with --time-unit, such as ns or ms")


def _with_milliseconds(times_s: list[float], cells: list[str]) -> list[float]:
    """Beside whole seconds, such a column counts within the second or from the start."""
    if not all(c.isdecimal() and len(c) < 16 for c in cells) or any(t % 1 for t in times_s):
        return times_s
    parts_s = [int(cell) / 1000 for cell in cells]
    if max(parts_s) < 1:
        return [time_s + part_s for time_s, part_s in zip(times_s, parts_s, strict=True)]
    counted_s = [round(times_s[0] + part_s - parts_s[0], 6) for part_s in parts_s]
    agree = all(abs(one - other) < 2 for one, other in zip(times_s, counted_s, strict=True))
    return counted_s if agree else times_s


def _runs_backwards(times_s: list[float]) -> bool:
    steps = [after - before for before, after in pairwise(times_s)]
    backwards = bool(steps) and max(steps) <= 0 and sum(step < 0 for step in steps) > 1
    if not backwards:
        for row, step in enumerate(steps, 1):
            if step < 0:
                raise BadCell(row, "is earlier than the row before; sort the rows by time")
    return backwards


def _lux(values: list[float], label: str) -> list[float]:
    unit = next((LUX_IN[word] for word in words(label) if word in LUX_IN), 1.0)
    for row, value in enumerate(values):
        if not 0 <= value * unit < 1e12:
            raise BadCell(row, "is negative" if value < 0 else "is too large for lux")
    return [value * unit for value in values]
