"""The life of a chip: its states, and what moves it between them. Pure.

docs/architecture.md draws this table.
"""

from enum import Enum, auto

__all__ = ["KEPT_DARK", "TRANSITIONS", "UNPROVEN", "Happening", "State", "after"]


class State(Enum):
    STARTING = auto()
    """Not reached yet."""

    READY = auto()
    OFFLINE = auto()
    """The last attempt failed. The next poll makes another."""

    BACKING_OFF = auto()
    """Offline, and attempts can be seen as a blink, so the next one waits."""

    RESTING = auto()
    """Switched off by a fault, until a retry is due."""

    LOCKED = auto()
    """Switched off by a fault, with no retries left."""

    RETURNED = auto()
    """Back from trouble, and not yet lit."""

    ON_TRIAL = auto()
    """Lit again, and yet to pass a poll."""


class Happening(Enum):
    DARK = auto()
    """It answered, and is off."""

    LIT = auto()
    PASSED = auto()
    """A poll found it lit, long enough after the start of its trial."""

    FAILED = auto()
    BLINKED = auto()
    """It failed in a way that may have shown light."""

    TRIPPED = auto()
    """It has a fault whose reaction is to switch off."""

    GAVE_UP = auto()
    """The same, with no retries left."""

    DUE = auto()
    """Its wait is over."""

    WANTED = auto()
    """Someone has switched the light on, and is waiting for it."""

    CLEARED = auto()
    RELOADED = auto()
    """It must be reached afresh: its settings are new, or its supply has been switched."""


_S, _H = State, Happening
_TROUBLE = {
    _H.FAILED: _S.OFFLINE,
    _H.BLINKED: _S.BACKING_OFF,
    _H.TRIPPED: _S.RESTING,
    _H.GAVE_UP: _S.LOCKED,
}

TRANSITIONS: dict[State, dict[Happening, State]] = {
    _S.STARTING: _TROUBLE | {_H.DARK: _S.READY, _H.LIT: _S.READY},
    _S.READY: _TROUBLE | {_H.RELOADED: _S.STARTING},
    _S.OFFLINE: _TROUBLE | {_H.DARK: _S.RETURNED, _H.LIT: _S.ON_TRIAL},
    _S.BACKING_OFF: dict.fromkeys((_H.DUE, _H.WANTED, _H.CLEARED, _H.RELOADED), _S.OFFLINE),
    _S.RESTING: {_H.DUE: _S.RETURNED, _H.CLEARED: _S.RETURNED},
    _S.LOCKED: {_H.CLEARED: _S.RETURNED},
    _S.RETURNED: _TROUBLE | {_H.LIT: _S.ON_TRIAL},
    _S.ON_TRIAL: _TROUBLE | {_H.PASSED: _S.READY, _H.DARK: _S.RETURNED, _H.RELOADED: _S.RETURNED},
}
"""Whatever is not listed leaves the state as it is."""

KEPT_DARK = frozenset({State.BACKING_OFF, State.RESTING, State.LOCKED})
UNPROVEN = frozenset({State.RETURNED, State.ON_TRIAL})


def after(state: State, happening: Happening) -> State:
    return TRANSITIONS[state].get(happening, state)
