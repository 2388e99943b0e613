"""A chip that reads its commands from the pulse widths on one pin."""

import math
from abc import abstractmethod
from collections.abc import Iterable

from wledd.sim.chip import ChipModel

Run = tuple[bool, float]  # a level, and the seconds it lasts


class SingleWireChip(ChipModel):
    _line_high: bool
    _held_s = math.inf
    _fed_at: float | None = None
    _woke = False

    def feed(self, runs: Iterable[Run], started_at: float | None = None) -> None:
        """Put (level, seconds) runs on the data pin. The last level stays until the next call.

        The runs take effect now. `started_at` is when the first began, if that was earlier.
        """
        with self._lock:
            now = self._clock()
            self._woke = False
            started_at = now if started_at is None else started_at
            self._take_supply(started_at)
            self._take(runs, started_at)
            self._fed_at = now
            self._advance(now)
            self._observe(now, self._wake_excuse(now) if self._woke else None)

    @abstractmethod
    def _line_held(self, high: bool, seconds: float) -> None:
        """The line has kept its level this long so far. Called any number of times per pulse."""

    @abstractmethod
    def _pulse_ended(self, high: bool, seconds: float) -> None:
        """An edge has ended a pulse."""

    def _advance(self, now: float) -> None:
        self._line_held(self._line_high, self._held_s + self._idle_s(now))

    def _idle_s(self, now: float) -> float:
        return 0.0 if self._fed_at is None else max(0.0, now - self._fed_at)

    def _take(self, runs: Iterable[Run], started_at: float) -> None:
        for high, seconds in ((self._line_high, self._idle_s(started_at)), *runs):
            if bool(high) != self._line_high:
                self._pulse_ended(self._line_high, self._held_s)
                self._line_high, self._held_s = bool(high), 0.0
            self._held_s += seconds
            self._line_held(self._line_high, self._held_s)
