"""What an I2C driver knows of its chip, and what changes that. Pure."""

from enum import Enum, auto

__all__ = ["LATCHES", "PHASES", "Latch", "Phase", "Step"]


class Phase(Enum):
    UNKNOWN = auto()
    """It may be lit, and its registers must be read."""

    OFF = auto()
    """It was switched off, and its registers must be read."""

    DARK = auto()
    """Awake and disabled, with its registers known."""

    LIT = auto()


class Latch(Enum):
    """A latching fault leaves the registers looking right, and the chip dark until it is cycled."""

    CLEAR = auto()
    FRESH = auto()
    """Just woken. A latch found now came with the waking, so the pin would only repeat it."""

    POSSIBLE = auto()
    """The enable bit must be cycled."""

    SEEN = auto()
    """The enable pin must be cycled, which is the surer way."""


class Step(Enum):
    ENABLED = auto()
    """The enable bit was read as set, or is about to be written so."""

    DISABLED = auto()
    SWITCHED_OFF = auto()
    FORGOTTEN = auto()
    """The pin fell, or the link was closed."""

    WOKEN = auto()
    RELEASED = auto()
    """All that the board allows has been done to release a latch."""

    FAULT_SET = auto()
    FAULT_CLEAR = auto()
    FAULT_LOST = auto()
    """A read failed, and the chip may have cleared its bits for an answer that never came."""


_P, _L, _S = Phase, Latch, Step
_BY_BIT = {_S.ENABLED: _P.LIT, _S.DISABLED: _P.DARK}

# Whatever is not listed leaves the state as it is.
PHASES: dict[Phase, dict[Step, Phase]] = {
    _P.UNKNOWN: _BY_BIT | {_S.SWITCHED_OFF: _P.OFF},
    _P.OFF: _BY_BIT,
    _P.DARK: _BY_BIT | {_S.FORGOTTEN: _P.OFF},
    _P.LIT: _BY_BIT | {_S.FORGOTTEN: _P.UNKNOWN},
}
LATCHES: dict[Latch, dict[Step, Latch]] = {
    _L.CLEAR: {_S.WOKEN: _L.FRESH, _S.FAULT_SET: _L.SEEN, _S.FAULT_LOST: _L.POSSIBLE},
    _L.FRESH: {_S.FAULT_CLEAR: _L.CLEAR, _S.FAULT_SET: _L.POSSIBLE, _S.FAULT_LOST: _L.POSSIBLE},
    _L.POSSIBLE: {_S.WOKEN: _L.FRESH, _S.FAULT_SET: _L.SEEN, _S.RELEASED: _L.CLEAR},
    _L.SEEN: {_S.WOKEN: _L.FRESH, _S.RELEASED: _L.CLEAR},
}
