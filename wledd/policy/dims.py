"""Tells a person's choice from a dim that is later restored, as idle dimmers and scripts make.

A dim looks like a choice until it is restored, so it is learned, and kept ready to be unlearned.
Levels are in percent.
"""

import math
from typing import NamedTuple

from wledd.policy.light import light_of
from wledd.policy.preference import SAME_LIGHT, Point, with_choice

__all__ = ["Change", "Dims", "Ledger", "Verdict"]

# Requests in one direction, closer together than this, are one fade, drag or held key.
_GESTURE_S = 1.0
# A script that saves a whole percent restores it only so closely.
_SAME_POINTS = 1.0
# A dimmer that sets a fixed level this low may find the screen there already, or lower.
_ALWAYS_A_DIM = 10.0
# Outlasts a script that dims for the night.
_LONGEST_DIM_S = 12 * 3600.0
_MOST_CHANGES = 20


class Change(NamedTuple):
    cause: str
    dimmed_from: float | None
    """None if it is known to be a choice."""

    at_s: float
    taught: Point | None = None


class Ledger(NamedTuple):
    """The changes since the oldest dim that may still be restored, and what was learned before."""

    settled: tuple[Point, ...] = ()
    changes: tuple[Change, ...] = ()
    lit_s: float = 0.0
    """A clock that runs only while the screen is lit."""


class Verdict(NamedTuple):
    restores: bool
    learned: tuple[Point, ...] | None = None
    """What to go back to, if anything has to be unlearned."""


class Dims:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = self._before_gesture = ledger
        self._asker: tuple[str, bool] | None = None
        self._last_s = -math.inf
        self._origin = self._level = self._heading = 0.0
        self._restored = False

    def judge(
        self,
        now_s: float,
        cause: str,
        stepped: bool,
        old: float,
        new: float,
        learned: tuple[Point, ...],
        lux: float | None,
    ) -> Verdict:
        """Take a request. Only where a gesture ends counts, and not the levels that it passes."""
        goes_on = (
            (cause, stepped) == self._asker
            and now_s - self._last_s < _GESTURE_S
            and (new - self._level) * self._heading >= 0
        )
        if not goes_on:
            self._before_gesture = self.ledger if self.ledger.changes else Ledger(learned)
            self._origin, self._heading, self._restored = old, new - old, False
        self._asker, self._last_s, self._level = (cause, stepped), now_s, new

        before = self._before_gesture
        index = None if stepped else _restored_dim(before, cause, new, lux)
        passed_through, self._restored = self._restored, index is not None
        if index is not None:
            kept = (c for i, c in enumerate(before.changes) if i < index or c.cause != cause)
            after = before._replace(changes=tuple(kept))
            self.ledger = _trimmed(after)
            return Verdict(True, _learned(after))
        if new != old or (new <= _ALWAYS_A_DIM and not goes_on):
            dims = not stepped and (new < self._origin or new <= _ALWAYS_A_DIM)
            self.ledger = _trimmed(_with_change(before, cause, self._origin if dims else None))
        return Verdict(False, _learned(before) if passed_through else None)

    def note(self, taught: Point) -> None:
        """The last request has taught this."""
        if changes := self.ledger.changes:
            last = changes[-1]._replace(taught=taught)
            self.ledger = self.ledger._replace(changes=(*changes[:-1], last))

    def stay_lit(self, seconds: float) -> None:
        if self.ledger.changes:
            self.ledger = self.ledger._replace(lit_s=self.ledger.lit_s + seconds)

    def forget(self) -> None:
        """Nothing is learned any more, but a dim may yet be restored."""
        changes = tuple(change._replace(taught=None) for change in self.ledger.changes)
        self.ledger, self._asker = self.ledger._replace(settled=(), changes=changes), None


def _restored_dim(ledger: Ledger, cause: str, level: float, lux: float | None) -> int | None:
    for index, (by, dimmed_from, at_s, taught) in reversed(list(enumerate(ledger.changes))):
        if by != cause or dimmed_from is None or abs(level - dimmed_from) > _SAME_POINTS:
            continue
        if ledger.lit_s - at_s <= _LONGEST_DIM_S:
            return index
        if taught and lux is not None and abs(light_of(lux) - light_of(taught[0])) < SAME_LIGHT:
            return index
    return None


def _with_change(ledger: Ledger, cause: str, dimmed_from: float | None) -> Ledger:
    changes = ledger.changes
    if dimmed_from is None:
        # Whoever goes on to make a choice meant their own dims too.
        changes = tuple(c._replace(dimmed_from=None) if c.cause == cause else c for c in changes)
    return ledger._replace(changes=(*changes, Change(cause, dimmed_from, ledger.lit_s)))


def _learned(ledger: Ledger) -> tuple[Point, ...]:
    learned = ledger.settled
    for change in ledger.changes:
        if change.taught:
            learned = with_choice(learned, *change.taught)
    return learned


def _trimmed(ledger: Ledger) -> Ledger:
    changes = ledger.changes
    dims = (i for i, change in enumerate(changes) if change.dimmed_from is not None)
    first = next((i for i in dims if len(changes) - i <= _MOST_CHANGES), None)
    if first is None:
        return Ledger()
    return Ledger(_learned(ledger._replace(changes=changes[:first])), changes[first:], ledger.lit_s)
