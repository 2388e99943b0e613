"""Records single-wire lines as a VCD file, for PulseView."""

import heapq
import os
import re
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path

from vcd.writer import VCDWriter

# PulseView stores a sample per tick. This is the coarsest tick that loses no legal pulse.
TICK_S = 1e-6
MARGIN_TICKS = 100
# A VCD's times may only rise, but each line reports late, from a thread of its own.
REORDER_TICKS = 1_000_000
MAX_WAITING_EDGES = 50_000


class VcdRecorder:
    """Set as a board's `on_edges`. The file is complete after `close`."""

    def __init__(self, path: str | os.PathLike[str], lines: Iterable[str]) -> None:
        self._lock = threading.Lock()
        self._file = Path(path).open("w", encoding="ascii")  # noqa: SIM115
        self._writer = VCDWriter(self._file, timescale="1 us")
        self._variables = {
            line: self._writer.register_var("wledd", _signal_name(line), "wire", size=1)
            for line in dict.fromkeys(lines)
        }
        self._waiting: list[tuple[int, int, str, bool]] = []
        self._edge_count = 0
        self._last_ticks: dict[str, int] = {}
        self._origin: int | None = None
        self._written_tick: int | None = None

    def __call__(self, line: str, edges: Sequence[tuple[float, bool]]) -> None:
        with self._lock:
            if self._file.closed or line not in self._variables or not edges:
                return
            changes = [(round(time_s / TICK_S), level) for time_s, level in edges]
            if line not in self._last_ticks:
                # Without the idle level before it, a line's first edge would not show.
                changes.insert(0, (changes[0][0] - MARGIN_TICKS, not changes[0][1]))
            self._queue(line, changes)
            settled_tick = self._last_ticks[line] - REORDER_TICKS
            while self._waiting[0][0] < settled_tick or len(self._waiting) > MAX_WAITING_EDGES:
                self._write_earliest()

    def close(self) -> None:
        with self._lock:
            if self._file.closed:
                return
            with self._file:
                while self._waiting:
                    self._write_earliest()
                self._writer.close((self._written_tick or 0) - (self._origin or 0) + MARGIN_TICKS)

    def _queue(self, line: str, changes: list[tuple[int, bool]]) -> None:
        # Edges that come too late for their place are moved together, keeping their widths.
        first_tick = changes[0][0]
        bounds = (first_tick, self._written_tick, self._last_ticks.get(line))
        delay = max(tick for tick in bounds if tick is not None) - first_tick
        for tick, level in changes:
            self._edge_count += 1
            heapq.heappush(self._waiting, (tick + delay, self._edge_count, line, level))
        self._last_ticks[line] = changes[-1][0] + delay

    def _write_earliest(self) -> None:
        tick, _, line, level = heapq.heappop(self._waiting)
        if self._origin is None:
            self._origin = tick
        self._written_tick = tick
        self._writer.change(self._variables[line], tick - self._origin, level)


def _signal_name(line: str) -> str:
    return re.sub(r"\W", "_", line.removeprefix("/dev/"), flags=re.ASCII)
