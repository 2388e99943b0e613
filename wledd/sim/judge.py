"""Holds the current that flows against its limits, and says who is to blame for an excess."""

import math
from collections.abc import Mapping

from wledd.sim.pin import exceeds

__all__ = ["MOST_KEPT", "Excess", "Judge", "excesses"]

MOST_KEPT = 100
# Time enough for a host to wait for a slow chip, and to set it.
_WAKE_GRACE_S = 0.25

Excess = tuple[float, str]
"""A current that is over a limit, and a sentence that says so."""


def excesses(**measured: tuple[float, str, float]) -> dict[str, Excess]:
    """Each is given as a current, the name of its limit, and that limit."""
    return {
        what: (current_ma, f"The {what} was {current_ma:g} mA, over {name} ({limit_ma:g}).")
        for what, (current_ma, name, limit_ma) in measured.items()
        if exceeds(current_ma, limit_ma)
    }


class Judge:
    """Any excess that appears or grows is a violation, unless something else caused it."""

    def __init__(self) -> None:
        self.violations: list[str] = []
        self.unavoidable: list[str] = []
        self.known: dict[str, float] = {}
        """By limit, the excess that has been judged already."""

        self.excuse: str | None = None
        """Why the chip is not as the host set it."""

        self.upsets = 0
        self.host_had_trouble = False
        self._excused_until = math.inf

    def violate(self, sentence: str) -> None:
        _keep(self.violations, sentence)

    def excuse_once(self, sentence: str) -> None:
        _keep(self.unavoidable, sentence)

    def observe(
        self, excesses: Mapping[str, Excess], now: float, causes: Mapping[str, str | None]
    ) -> None:
        late = now > self._excused_until and not self.host_had_trouble
        for limit, (current_ma, sentence) in excesses.items():
            grew = exceeds(current_ma, self.known.get(limit, 0))
            if late:
                self.violate(f"{sentence} The host woke the chip and left it so.")
            elif grew and causes[limit]:
                _keep(self.unavoidable, f"{sentence} Cause: {causes[limit]}.")
            elif grew:
                self.violate(sentence)
        self.known = {limit: current_ma for limit, (current_ma, _) in excesses.items()}
        if late or not excesses:
            self._excused_until = math.inf

    def upset(self, cause: str, woken_at: float = math.inf) -> str:
        """A host that woke the chip knows of it, and has only a moment."""
        self.upsets += 1
        self.excuse, self._excused_until = cause, woken_at + _WAKE_GRACE_S
        return cause

    def level_was_set(self, whole: bool = True) -> None:
        """The host has had its chance. If it gave the whole amplitude, any excess is its own."""
        if whole:
            self.known.pop("amplitude", None)
        self.excuse, self._excused_until = None, math.inf


def _keep(sentences: list[str], sentence: str) -> None:
    if len(sentences) < MOST_KEPT and sentence not in sentences:
        sentences.append(sentence)
