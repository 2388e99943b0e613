"""Draws a replay as SVG: the light above, the brightness below."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape

from wledd.base.text import printable

_WIDTH, _HEIGHT = 960, 520
_LEFT, _RIGHT = 70, 930
_PANEL_HEIGHT = 180
_LUX_TOP, _PERCENT_TOP = 66, 290
_LONGEST_TITLE = 90
_OURS, _RIVAL = "#1d4ed8", "#8b8b8b"
_TIME_UNITS = ((86400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))


class _Series:
    """Keeps the first, least, greatest and last value of each pixel column, so that a plot of
    any length is small and still shows every spike."""

    def __init__(self) -> None:
        self.columns: dict[int, list[float]] = {}

    def add(self, x: int, value: float) -> None:
        column = self.columns.get(x)
        if column is None:
            self.columns[x] = [value] * 4
        elif value != column[3]:
            column[1:] = min(column[1], value), max(column[2], value), value

    def path(self, y_of: Callable[[float], float], colour: str) -> str:
        steps: list[str] = []
        for x, values in self.columns.items():
            steps.append(f"H{x}" if steps else f"M{x} {y_of(values[0]):.1f}")
            shown = values[:1] if values[1] == values[2] else values
            steps.extend(f"V{y_of(value):.1f}" for value in shown)
        line = "".join(steps)
        return f'<path d="{line}H{_RIGHT}" fill="none" stroke="{colour}" stroke-width="1.4"/>'


class Plot:
    def __init__(
        self, title: str, start_s: float, end_s: float, legend: Sequence[str] = ()
    ) -> None:
        title = printable(title)
        self._title = title if len(title) <= _LONGEST_TITLE else title[:_LONGEST_TITLE] + "…"
        self._start_s = start_s
        self._span_s = max(end_s - start_s, 1.0)
        self._legend = legend
        self._lux, self._percent, self._rival = _Series(), _Series(), _Series()

    def add(self, time_s: float, lux: float, percent: float, rival: float | None = None) -> None:
        x = self._x_of(time_s)
        self._lux.add(x, lux)
        self._percent.add(x, percent)
        if rival is not None:
            self._rival.add(x, rival)

    def svg(self) -> str:
        brightest = max(column[2] for column in self._lux.columns.values())
        decades = math.ceil(math.log10(max(brightest, 10)))

        def lux_y(lux: float) -> float:
            return _LUX_TOP + _PANEL_HEIGHT * (1 - math.log1p(lux) / math.log1p(10**decades))

        def percent_y(percent: float) -> float:
            return _PERCENT_TOP + _PANEL_HEIGHT * (1 - percent / 100)

        lux_marks = [0, *(10**decade for decade in range(1, decades + 1))]
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
            f'viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="12">',
            f"<title>{escape(self._title)}</title>",
            '<rect width="100%" height="100%" fill="white"/>',
            f'<text x="{_LEFT}" y="28" font-size="16">{escape(self._title)}</text>',
            _text(_LEFT, _LUX_TOP - 10, "Light (lux, logarithmic)", "start"),
            _text(_LEFT, _PERCENT_TOP - 10, "Brightness (%)", "start"),
            *(_level(lux_y(lux), f"{lux:,}") for lux in lux_marks),
            *(_level(percent_y(percent), str(percent)) for percent in range(0, 101, 25)),
            *self._time_axis(),
            self._lux.path(lux_y, "#b45309"),
            *([self._rival.path(percent_y, _RIVAL)] if self._rival.columns else []),
            self._percent.path(percent_y, _OURS),
            *(
                _text(_RIGHT - x, _PERCENT_TOP - 10, f"— {escape(name)}", "start", colour)
                for name, x, colour in zip(self._legend, (220, 140), (_OURS, _RIVAL), strict=False)
            ),
            "</svg>\n",
        ]
        return "\n".join(parts)

    def _x_of(self, time_s: float) -> int:
        return _LEFT + round((_RIGHT - _LEFT) * (time_s - self._start_s) / self._span_s)

    def _time_axis(self) -> Iterator[str]:
        unit_s, unit = next(
            (pair for pair in _TIME_UNITS if self._span_s >= 3 * pair[0]), _TIME_UNITS[-1]
        )
        span = self._span_s / unit_s
        magnitude = 10.0 ** math.floor(math.log10(span / 12))
        step = next(n * magnitude for n in (1, 2, 5, 10, 20) if span / (n * magnitude) <= 12)
        bottom = _PERCENT_TOP + _PANEL_HEIGHT
        for index in range(int(span / step) + 1):
            x = self._x_of(self._start_s + index * step * unit_s)
            for top in _LUX_TOP, _PERCENT_TOP:
                yield f'<path d="M{x} {top}v{_PANEL_HEIGHT}" stroke="#e5e5e5"/>'
            yield _text(x, bottom + 18, f"{index * step:g}", "middle")
        yield _text((_LEFT + _RIGHT) / 2, bottom + 38, f"Time from the start ({unit})", "middle")


def _text(x: float, y: float, text: str, anchor: str, colour: str = "#444") -> str:
    return f'<text x="{x:g}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}">{text}</text>'


def _level(y: float, label: str) -> str:
    line = f'<path d="M{_LEFT} {y:.1f}H{_RIGHT}" stroke="#e5e5e5"/>'
    return line + _text(_LEFT - 8, y + 4, label, "end")
