"""Reads a light recording as loggers, phones and spreadsheets export it."""

import math
import re
import zipfile
from collections.abc import Callable
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

from wledd.base._lux import zero_if_dark
from wledd.base.errors import UsageError
from wledd.base.text import printable, read_text
from wledd.recordings import values as trace_values
from wledd.recordings._stamps import stamp_columns
from wledd.recordings.layout import (
    LUX_IN,
    NOTE,
    SECONDS_IN,
    Layout,
    Unreadable,
    find_layout,
    is_time,
    names_light,
    rows,
    words,
)
from wledd.recordings.values import BadCell

LIMIT_BYTES = 100 * 2**20
LIMIT_LINES = 2_000_000
_LONGEST_CELL = 64
_LATEST_S = 1e12
# Loggers write -1 or -9999 while their sensor sleeps.
_MISSING = re.compile(r"(?i)|nan?|#?n/a|null|none|-+|-0*[1-9]\d*([.,]0*)?")
_ANDROID_LIGHT_SENSOR = "5"
_SUMMARY = re.compile(r"(?i)(sub|grand )?(total|sum(me)?|average|avg|mean|median|min|max|count)")
_LONGEST_FOOTER = 20
_MOST_SENSORS = 40
_STAMP_WIDTHS_S = (86400, 3600, 60, 1, 0.1, 0.01, 0.001)

Tell = Callable[[str], None]
_Line = tuple[int, list[str]]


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
        if lux_column is None and not layout.headed:
            note(f"taking {layout.names[layout.lux]} as lux")
        table = _read_table(lines, layout, note)
        if lux_column is None and table.lux_label.casefold() in ("value", "values"):
            note(f"taking {table.lux_label!r} as lux")
        of_light = _of_light_sensor(table.rows, layout.headed, note)
        table = table._replace(rows=_with_readings(of_light, note))
        return _convert(table, "," if layout.delimiter == ";" else ".", time_unit, note)
    except Unreadable as error:
        raise UsageError(printable(f"{path}: {error}")) from None


def _read_table(lines: list[str], layout: Layout, note: Tell) -> _Table:
    names, time, lux = layout.names, layout.time, layout.lux
    milliseconds = layout.column("ms", "msec", "millis", "millisecond", "milliseconds")
    # Beside a column that is named for light, "type" and "name" are about something else.
    vague = () if names_light(names[lux]) else ("type", "channel", "name")
    sensor = layout.column("sensor name", "sensor", "sensor type", "sensor id", *vague)
    body = _without_summaries(_body(lines, layout), time, note)
    if sensor is None and vague:
        sensor = _column_of_sensors([cells for _, cells in body], layout)
    stamp = _stamp(body, layout, note)
    needed = max(*stamp, time, lux, milliseconds or 0, sensor or 0) + 1
    table = _Table([], names[time], names[lux])
    for number, cells in body:
        if len(cells) < needed or any(cells[len(names) :]):
            raise Unreadable(
                f"line {number}: expected {len(names)} values separated by "
                f"{layout.delimiter!r}, found {len(cells)}"
            )
        if not table.rows and layout.holds_units(cells):
            table = _Table([], f"{names[time]} {cells[time]}", f"{names[lux]} {cells[lux]}")
            continue
        when = " ".join([cells[column][:_LONGEST_CELL] for column in stamp])
        others = ("" if column is None else cells[column] for column in (milliseconds, sensor))
        table.rows.append(_Row(number, when, cells[lux], *others))
    if not table.rows:
        raise Unreadable(f"no samples below the header on line {layout.line}")
    return table


def _stamp(body: list[_Line], layout: Layout, note: Tell) -> list[int]:
    """The columns that make up a row's time, since its date may stand apart from its clock."""
    time = layout.time
    timed = (cells for _, cells in body if time < len(cells) and not layout.holds_units(cells))
    first = next(timed, None)
    if first is None:
        return [time]
    date = layout.column("date", "datum")
    if date is not None and ":" in first[time][:3]:
        return [date, *stamp_columns(first, time, layout.lux, reach=0)]
    # Under a header, a date further off would be named as one if it were the row's own.
    neighbours_only = layout.headed and ":" in first[time][:3]
    stamp = stamp_columns(first, time, layout.lux, reach=1 if neighbours_only else len(first))
    if len(stamp) > 1:
        *most, last = (str(column + 1) for column in sorted(stamp))
        note(f"taking columns {', '.join(most)} and {last} as the time")
    return stamp


def _body(lines: list[str], layout: Layout) -> list[_Line]:
    return [
        (number, cells)
        for number, cells in rows(lines[layout.line :], layout.delimiter, layout.line)
        if any(cells) and not NOTE.match(cells[0]) and cells != layout.names
    ]


def _without_summaries(body: list[_Line], time: int, note: Tell) -> list[_Line]:
    """Spreadsheets add totals, and loggers sign off. Any other row with no time is an error."""

    def is_timed(cells: list[str]) -> bool:
        return time < len(cells) and is_time(cells[time][:_LONGEST_CELL])

    timed = (number for number, cells in reversed(body[-_LONGEST_FOOTER - 1 :]) if is_timed(cells))
    last = next(timed, LIMIT_LINES + 1)
    skipped = {
        n for n, cells in body if (n > last or _SUMMARY.match(cells[0])) and not is_timed(cells)
    }
    if skipped:
        note(f"skipped {_rows(len(skipped))} with no time, from line {min(skipped)}")
    return [line for line in body if line[0] not in skipped]


def _column_of_sensors(body: list[list[str]], layout: Layout) -> int | None:
    """With no heading to say so: labels of which one names light, or which take turns."""
    for column in (i for i in range(len(layout.names)) if i not in (layout.time, layout.lux)):
        cells = [row[column][:_LONGEST_CELL] for row in body if column < len(row) and row[column]]
        labels = set(cells)
        if not 1 < len(labels) <= _MOST_SENSORS:
            continue
        worded = all(label[0].isalpha() for label in labels)
        coded = _ANDROID_LIGHT_SENSOR in labels and all(map(str.isdecimal, labels))
        turns = sum(1 for _ in groupby(cells))
        by_turns = turns > max(len(labels), len(cells) / 4)
        if (worded and any(map(names_light, labels))) or (by_turns and (worded or coded)):
            return column
    return None


def _of_light_sensor(table: list[_Row], headed: bool, note: Tell) -> list[_Row]:
    """Phones log every sensor into one column of values."""
    sensors = sorted({row.sensor for row in table})
    if len(sensors) == 1:
        return table
    lights = [s for s in sensors if names_light(s) or s == _ANDROID_LIGHT_SENSOR]
    if len(lights) != 1 or not headed:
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
            times_s, unit_s = trace_values.elapsed_seconds(cells, note), None
        else:
            counts = trace_values.numbers(cells, time_mark or lux_mark, usual_mark)
            times_s, unit_s = _seconds(counts, label, time_unit, note)
        times_s = _with_milliseconds(times_s, [row.milliseconds for row in table.rows])
        newest_first = _runs_backwards(times_s)
        label, cells = table.lux_label, lux_cells
        lux = _lux(trace_values.numbers(lux_cells, lux_mark or time_mark, usual_mark), label, note)
    except BadCell as error:
        cell, line = cells[error.row][:_LONGEST_CELL], table.rows[error.row].line
        raise Unreadable(f"line {line}: {label} {cell!r} {error}") from None

    if newest_first:
        times_s.reverse()
        lux.reverse()
    # A clock's count says nothing to a reader, but a trace's own count of seconds does.
    if calendar or times_s[0] > 1e8 or abs(counts[0]) > 1e8:
        times_s = [round(time_s - times_s[0], 6) for time_s in times_s]
    return Trace(_spread(times_s, unit_s, note), lux)


def _seconds(
    counts: list[float], label: str, unit: str | None, note: Tell
) -> tuple[list[float], float]:
    unit = unit or next((word for word in reversed(words(label)) if word in SECONDS_IN), None)
    if unit is None:
        unit = _guess_unit(counts)
        note(f"{label!r} has no unit; taking it as {unit}, which --time-unit changes")
    times_s = [count * SECONDS_IN[unit] for count in counts]
    for row, time_s in enumerate(times_s):
        if abs(time_s) > _LATEST_S:
            raise BadCell(row, "is too large for a time; give its unit with --time-unit")
    return times_s, SECONDS_IN[unit]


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


def _spread(times_s: list[float], unit_s: float | None, note: Tell) -> list[float]:
    """Rows share a stamp where a logger is faster than its clock's last digit."""
    stamps = [(time_s, sum(1 for _ in same)) for time_s, same in groupby(times_s)]
    if len(stamps) == len(times_s):
        return times_s
    if len(stamps) == 1:
        raise Unreadable("all its rows have the same time; export it with finer times")
    steps_s = {round(after[0] - before[0], 6) for before, after in pairwise(stamps)}
    widths_s = (w for w in _STAMP_WIDTHS_S if unit_s is None or w <= max(unit_s, 1))
    whole = (w for w in widths_s if all(abs(math.remainder(s, w)) < 1e-6 for s in steps_s))
    width_s = next(whole, 0)
    sharing = f"{_rows(sum(count for _, count in stamps if count > 1))} share their times"
    # Among counts that lie further apart, a repeat is how a made-up trace draws a step.
    if not width_s or (unit_s is not None and width_s not in steps_s):
        note(f"{sharing}; the last at each time counts")
        return times_s
    note(f"{sharing}; spreading each group evenly over {width_s:g} s")
    return [round(at_s + width_s * i / count, 6) for at_s, count in stamps for i in range(count)]


def _runs_backwards(times_s: list[float]) -> bool:
    steps = [after - before for before, after in pairwise(times_s)]
    backwards = bool(steps) and max(steps) <= 0 and sum(step < 0 for step in steps) > 1
    if not backwards:
        for row, step in enumerate(steps, 1):
            if step < 0:
                raise BadCell(row, "is earlier than the row before; sort the rows by time")
    return backwards


def _lux(values: list[float], label: str, note: Tell) -> list[float]:
    unit = next((LUX_IN[word] for word in words(label) if word in LUX_IN), 1.0)
    lux = [zero_if_dark(value * unit) for value in values]
    for row, value in enumerate(lux):
        if not 0 <= value < 1e12:
            why = "is too negative to mean darkness" if value < 0 else "is too large for lux"
            raise BadCell(row, why)
    if under_zero := sum(value < 0 for value in values):
        note(f"taking {_rows(under_zero)} just under 0 lux as dark")
    return lux
