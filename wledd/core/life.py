"""The life of a chip: its states, and what moves it between them. Pure.

docs/chip-states.md draws this table.
"""

from enum import Enum, auto

__all__ = ["KEPT_DARK", "TRANSITIONS", "UNPROVEN", "Happening", "State", "after"]


class State(Enum):
    """How far the event loop trusts a chip. `decide` reads it to choose the chip's frame."""

    STARTING = auto()
    """Not reached yet."""

    READY = auto()
    """It works, and shows whatever the backlight asks."""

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
    """Lit again. Its partner stays dark until a poll has found that it works."""


class Happening(Enum):
    """What a report, a timer or a user has told the loop about a chip."""

    DARK = auto()
    """It answered, and is off."""

    LIT = auto()
    """It answered, and is lit."""

    PASSED = auto()
    """A poll found it lit, long enough after the start of its trial."""

    FAILED = auto()
    """It did not answer, or its driver raised an error."""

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
    """Someone has cleared its faults."""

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
"""In these states the chip is sent only frames that are off."""

UNPROVEN = frozenset({State.RETURNED, State.ON_TRIAL})
"""In these it answers again after trouble, but has not yet passed its trial."""


def after(state: State, happening: Happening) -> State:
    """The state that follows this one."""
    return TRANSITIONS[state].get(happening, state)
