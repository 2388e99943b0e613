"""What auto-brightness does from a dark screen until it believes its light sensor. Pure.

The level from before the dark may have been meant for sunlight, and a sensor's first readings may
be wrong. So the light waits a moment for the sensor, then stays at or below the old level, and
follows the sensor only once that has settled. docs/auto-brightness.md says what the user sees.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from wledd.policy.waking import Waking

__all__ = ["TRANSITIONS", "Happening", "Screen", "State", "Step", "WakingSequence"]

_LONGEST_WAIT_S = 0.25
_QUICK_INTERVAL_S = 0.1
_FADE_MS = 500
# After a shorter gap in the readings, the earlier ones still describe the room.
_STALE_AFTER_S = 5.0
# Some sensors jam at 0 if they are read within a second of resume, until they are left unread.
_QUIET_AFTER_RESUME_S = 1.25
_RESTS_S = (5.0, 10.0)


class State(Enum):
    """Where the sequence is. The sensor is read in the last four."""

    STARTING = auto()
    """The screen has not been seen yet."""

    MANUAL = auto()
    """Auto-brightness is off."""

    DARK = auto()
    """There is a reason to be dark. The light is held back, so that it cannot come on unseen."""

    CHOSEN_IN_DARK = auto()
    """The same, and the user has chosen the level to come on at."""

    BLANKED = auto()
    """The level is one that means off. A low cap is ready for whichever level comes next."""

    WAITING = auto()
    """The screen should be lit, but is held back a moment for the sensor."""

    LIMITED = auto()
    """Lit, at no more than the old level, until the sensor is believed."""

    SETTLING = auto()
    """Lit, at a level that is left alone until the sensor is believed."""

    FOLLOWING = auto()
    """The sensor is believed, and `AmbientPolicy` sets the level."""


class Happening(Enum):
    """What moves the sequence on. The first four describe the screen, and may be repeated."""

    AUTO_IS_OFF = auto()
    IS_DARK = auto()
    IS_BLANKED = auto()
    IS_LIT = auto()

    WAIT_ENDED = auto()
    """Two readings have agreed, a reading has failed, or the time is up."""

    BELIEVED = auto()
    """The sensor has settled."""

    GAVE_UP = auto()
    """The sensor is still failing when it should have settled."""

    CAME_BACK = auto()
    """The sensor has answered after a long failure, and must settle again."""

    CHOSEN = auto()
    """The user has chosen a level."""

    UNCHOSEN = auto()
    """A level that is nobody's choice has replaced the last one."""

    RESTORED = auto()
    """A dimmer has put an old level back, which may have been meant for other light."""


_S, _H = State, Happening
_UNLIT = {_H.AUTO_IS_OFF: _S.MANUAL, _H.IS_DARK: _S.DARK, _H.IS_BLANKED: _S.BLANKED}
_UNLIMITED = {_H.BELIEVED: _S.FOLLOWING, _H.GAVE_UP: _S.SETTLING, _H.CHOSEN: _S.SETTLING}

TRANSITIONS: dict[State, dict[Happening, State]] = {
    _S.STARTING: _UNLIT | {_H.IS_LIT: _S.WAITING},
    _S.MANUAL: _UNLIT | {_H.IS_LIT: _S.SETTLING},
    _S.DARK: _UNLIT | {_H.IS_LIT: _S.WAITING, _H.CHOSEN: _S.CHOSEN_IN_DARK},
    _S.CHOSEN_IN_DARK: {
        _H.AUTO_IS_OFF: _S.MANUAL,
        _H.IS_BLANKED: _S.BLANKED,
        _H.IS_LIT: _S.SETTLING,
        _H.UNCHOSEN: _S.DARK,
    },
    _S.BLANKED: _UNLIT | {_H.IS_LIT: _S.WAITING},
    _S.WAITING: _UNLIT | _UNLIMITED | {_H.WAIT_ENDED: _S.LIMITED},
    _S.LIMITED: _UNLIT | _UNLIMITED,
    _S.SETTLING: _UNLIT | {_H.BELIEVED: _S.FOLLOWING, _H.RESTORED: _S.LIMITED},
    _S.FOLLOWING: _UNLIT | {_H.CAME_BACK: _S.SETTLING},
}
"""Whatever is not listed leaves the state as it is."""

_HELD_BACK = frozenset({_S.DARK, _S.CHOSEN_IN_DARK, _S.WAITING})
_UNCAPPED = frozenset({_S.MANUAL, _S.SETTLING, _S.FOLLOWING})
_UNDER_OLD_LEVEL = frozenset({_S.WAITING, _S.LIMITED})
_DOUBTING = _UNDER_OLD_LEVEL | {_S.SETTLING}
_READING = _DOUBTING | {_S.FOLLOWING}


class Screen(NamedTuple):
    """What the sequence needs to know of a backlight."""

    auto: bool = False
    lit: bool = False
    """There is no reason to be dark."""

    blanked: bool = False
    """Its level means off."""

    asleep: bool = False
    level: int = 0
    """The level that is set, before any cap."""


class Step(NamedTuple):
    """What to do once, after an event."""

    fade_ms: int = _FADE_MS
    """How long a change of level or cap should take."""

    level: int | None = None
    """A level to set."""

    teach: bool = False
    """Learn the level that is set, as the user's choice for the present light."""

    release_sensor: bool = False


class WakingSequence:
    """The state machine. Each event is a method, which may be called in any state.

    An event returns the `Step` to take. What lasts between events is in `holds_light_back`,
    `cap`, `reads_sensor`, `wait_ends_s` and `pause_s`.
    """

    def __init__(
        self, level_for: Callable[[float], int], zero_patience_s: float, longest_fade_ms: int
    ) -> None:
        """`level_for` gives the level that the curve has for so many lux."""
        self.state = State.STARTING
        self.cap: int | None = None
        """The level that the screen must stay at or below."""

        self._level_for = level_for
        self._zero_patience_s = zero_patience_s
        self._longest_fade_ms = longest_fade_ms
        self._screen = Screen()
        self._old_level = 0
        self._wait_ends_s = 0.0
        self._readings = Waking(0.0)
        self._failing_since_s: float | None = None
        self._quiet_until_s = -math.inf
        self._rests_left_s: list[float] = []

    # What lasts between events.

    @property
    def holds_light_back(self) -> bool:
        """Whether the chips must not be lit yet, even if nothing else keeps them dark."""
        return self.state in _HELD_BACK

    @property
    def reads_sensor(self) -> bool:
        return self.state in _READING

    @property
    def wait_ends_s(self) -> float | None:
        """When to call `time_out`, if at all."""
        return self._wait_ends_s if self.state is State.WAITING else None

    def pause_s(self, now_s: float, usual_s: float) -> float:
        """How long until the next reading: short while the sensor settles, long while it rests."""
        if self.state in _DOUBTING and not self._readings.is_overdue(now_s):
            usual_s = min(usual_s, _QUICK_INTERVAL_S)
        return max(usual_s, self._quiet_until_s - now_s)

    def is_stale(self, now_s: float) -> bool:
        """Whether the sensor has failed for so long that the light in the room is unknown."""
        since_s = self._failing_since_s
        return since_s is not None and now_s - since_s > _STALE_AFTER_S

    # Events of the screen.

    def see(self, now_s: float, screen: Screen) -> Step | None:
        """Take the screen as it is now. If that changes nothing, return None."""
        if self._screen.asleep and not screen.asleep:
            self._quiet_until_s = now_s + _QUIET_AFTER_RESUME_S
            self._rests_left_s = list(_RESTS_S)
        self._screen = screen
        before = self.state
        self._go(_condition_of(screen))
        if self.state is State.BLANKED:
            return self._stay_blanked(before)
        if self.state is before:
            return None
        if self.reads_sensor:
            return self._start_reading(now_s, before)
        return Step()

    def time_out(self) -> Step:
        """The time in `wait_ends_s` has come."""
        self._go(Happening.WAIT_ENDED)
        return Step()

    # Events of the sensor.

    def read(self, now_s: float, lux: float, glow_lux: float = 0.0) -> Step:
        """Take a reading, of which `glow_lux` comes from the screen itself."""
        if self.is_stale(now_s):
            self._go(Happening.CAME_BACK)
            self._readings = Waking(now_s, self._zero_patience_s)
        self._failing_since_s = None
        if lux:
            self._rests_left_s.clear()
        if self.state not in _DOUBTING:
            return Step()

        settled = self._readings.is_over(now_s, max(lux - glow_lux, 0))
        may_be_jammed = bool(self._rests_left_s)
        if settled and not may_be_jammed:
            self._go(Happening.BELIEVED)
            return Step()
        step = self._show_agreed_light(now_s)
        if may_be_jammed and self._readings.is_overdue(now_s):
            self._quiet_until_s = now_s + self._rests_left_s.pop(0)
            self._readings = Waking(self._quiet_until_s)
            return step._replace(release_sensor=True)
        return step

    def fail(self, now_s: float) -> Step:
        """A reading has failed, or is stuck."""
        if self._failing_since_s is None:
            self._failing_since_s = now_s
        self._go(Happening.WAIT_ENDED)
        if self._readings.is_overdue(now_s):
            self._go(Happening.GAVE_UP)
        return Step()

    # Events of requests. The screen has been seen at the new level.

    def choose(self, now_s: float, fade_ms: int) -> Step:
        """The user has asked for a new level. One that blanks the screen is not a choice."""
        self._go(Happening.UNCHOSEN if self._screen.blanked else Happening.CHOSEN)
        return Step(fade_ms, teach=self.reads_sensor and not self.is_stale(now_s))

    def drop_choice(self) -> None:
        """A level that was chosen in the dark has been replaced by a dimmer's."""
        self._go(Happening.UNCHOSEN)

    def restore(self, now_s: float) -> Step:
        """A dimmer has put an old level back. Treat it as the level from before a dark spell."""
        self._go(Happening.RESTORED)
        self._old_level = self._screen.level
        return self._show_agreed_light(now_s)

    def _go(self, happening: Happening) -> None:
        self.state = TRANSITIONS[self.state].get(happening, self.state)
        if self.state in _UNCAPPED:
            self.cap = None

    def _stay_blanked(self, before: State) -> Step | None:
        """Keep the cap at the level for 0 lux, which learning can change."""
        low = self._level_for(0)
        if before is State.BLANKED and self.cap == low:
            return None
        self.cap = low
        # A quick cap would cut the fade to 0 short, and so would holding the light back.
        return Step(self._longest_fade_ms)

    def _start_reading(self, now_s: float, before: State) -> Step:
        """The screen has come on, or auto-brightness has."""
        self._readings = Waking(now_s, self._zero_patience_s)
        self._failing_since_s = None
        if self.state is State.WAITING:
            self._old_level = self._screen.level
            may_read = now_s >= self._quiet_until_s
            self._wait_ends_s = now_s + _LONGEST_WAIT_S if may_read else now_s
            # A daemon that is starting may find the screen lit, and must not make it dip.
            if before is not State.STARTING:
                self.cap = self._level_for(0)
        return Step(fade_ms=0, teach=before is State.CHOSEN_IN_DARK)

    def _show_agreed_light(self, now_s: float) -> Step:
        """Go to the level for the light that two readings agree on, or the old level if lower."""
        readings = self._readings
        if self.state not in _UNDER_OLD_LEVEL or not readings.agreed:
            return Step()
        fade_ms = 0 if self.state is State.WAITING else _FADE_MS
        self._go(Happening.WAIT_ENDED)
        level = min(self._level_for(readings.safe_lux), self._old_level)
        # An early 0 is often false, so it makes only a cap, which leaves the level that is set
        # alone. But a cap stops the keys, so even 0 is taken at its word before long.
        if readings.safe_lux == 0 and not readings.is_overdue(now_s):
            self.cap = level if level < self._screen.level else None
            return Step(fade_ms)
        self.cap = None
        return Step(fade_ms, level=None if level == self._screen.level else level)


def _condition_of(screen: Screen) -> Happening:
    if not screen.auto:
        return Happening.AUTO_IS_OFF
    if not screen.lit:
        return Happening.IS_DARK
    return Happening.IS_BLANKED if screen.blanked else Happening.IS_LIT
