"""Deprecated: `policy.dims` tells a choice from a dim that is later restored."""

import math
from collections import deque

from wledd.policy.preference import Point

__all__ = ["Drops"]

# Requests closer together than this are one fade, or one held key.
_GESTURE_S = 1.0
# A script that saves a whole percent restores it only so closely.
_SAME_POINTS = 1.0


class Drops:
    def __init__(self) -> None:
        self._before: deque[tuple[float, tuple[Point, ...]]] = deque(maxlen=20)
        self._last_s = -math.inf
        self._rose = False

    def clear(self) -> None:
        self._before.clear()

    def undone(
        self, now_s: float, old: float, new: float, learned: tuple[Point, ...]
    ) -> tuple[Point, ...] | None:
        """Note a request, in percent. If it undoes a drop, return what was learned before that."""
        if now_s - self._last_s >= _GESTURE_S:
            if self._rose:
                # The user came to rest at a level of their own, so the drops were meant.
                self.clear()
            if new < old:
                self._before.append((old, learned))
        self._last_s, self._rose = now_s, new > old
        if self._rose:
            for depth, (level, learned_then) in enumerate(self._before):
                if abs(new - level) <= _SAME_POINTS:
                    for _ in range(len(self._before) - depth):
                        self._before.pop()
                    self._rose = False
                    return learned_then
        return None
