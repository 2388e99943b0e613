"""Auto-brightness: follow the curve when `Evidence` says so, and learn the user's choices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wledd.base.events import Event
from wledd.policy import preference
from wledd.policy._ambient_defaults import DEFAULT_CURVE, SAMPLE_INTERVAL_S
from wledd.policy.curves import interpolate
from wledd.policy.evidence import Evidence, Tuning
from wledd.policy.light import LightHistory, ScreenGlow, light_of
from wledd.policy.preference import SAME_LIGHT, Point
from wledd.policy.rhythm import Rhythm

__all__ = ["DEFAULT_CURVE", "SAMPLE_INTERVAL_S", "AmbientPolicy", "Move"]

_FIRST_FADE_S = 0.5
# What is left of 6 s, once light has taken 0.5 s to be read and 5 s to count as lasting.
_OVERDUE_FADE_S = 0.5
_LONGEST_GLINT_S = 1.0
# A swing of this many points is a large one.
_SWING = 10.0

# Key presses this close together are one choice.
_LESSON_S = 5.0


class Move(NamedTuple):
    percent: float
    fade_s: float


class _Lesson(NamedTuple):
    """A choice still being made, and what is needed to make it again."""

    at_s: float
    light: float
    learned_before: tuple[Point, ...]
    # The earlier light, if the choice was made in what may yet prove a shadow.
    light_before: float | None


class AmbientPolicy:
    def __init__(
        self,
        curve: Sequence[Point],
        learned: Sequence[Point] = (),
        screen_lux: float = 0.0,
        zero_patience_s: float = 0.0,
        tuning: Tuning | None = None,
    ) -> None:
        self._curve = tuple(curve)
        self._glow = ScreenGlow(screen_lux)
        self._zero_patience_s = zero_patience_s
        self._tuning = tuning or Tuning()
        self._evidence = Evidence(self._tuning)
        self._rhythm = Rhythm()
        self._learn(preference.consistent(learned))
        self._history: LightHistory | None = None
        self._lesson: _Lesson | None = None
        self._early_choice: float | None = None
        self._deaf_until_s = self._lit_s = -math.inf
        self._move_next = self._rhythm_overruled = False
        self._now_s = self._percent = 0.0
        self.taught: Event[Point] = Event()
        """A choice has been learned, or moved to other light."""

    @property
    def learned(self) -> tuple[Point, ...]:
        """The user's choices as (lux, percent), darkest first."""
        return self._learned

    @property
    def lux(self) -> float | None:
        return None if self._history is None else _lux_of(self._history.median)

    def percent_for(self, lux: float) -> float:
        return self._percent_at(light_of(lux))

    def sample(self, now_s: float, lux: float, screen_share: float = 0.0) -> Move | None:
        """Take a reading. `screen_share` is the screen's present share of full current."""
        if now_s < self._deaf_until_s or not math.isfinite(lux):
            return None
        light = light_of(lux - self._glow.lux(now_s, screen_share))
        elapsed_s, self._now_s = now_s - self._now_s, now_s
        if lux > 0:
            self._lit_s = now_s
        history = self._history
        if history is None or elapsed_s < 0:
            return self._first_move(light)
        before = history.newest
        history.add(now_s, light)
        if self._lesson is not None:
            self._review(self._lesson, history)
        if self._move_next:
            return self._return_to_curve(history)
        if lux <= 0 and now_s - self._lit_s < self._zero_patience_s:
            self._rhythm.skip(now_s)
            return None
        was, now = self._percent_at(before), self._percent_at(light)
        self._rhythm.add(now_s, now)
        age_s = self._evidence.weigh(was - self._percent, now - self._percent, elapsed_s)
        aim = None if age_s is None else self._aim(history, now, age_s, elapsed_s)
        overdue = self._rhythm.overdue_level(self._percent)
        if aim is not None or abs(now - self._percent) > _SWING:
            aim = self._aim_in_rhythm(aim, now, overdue is not None)
        # Neither wariness nor a rhythm may keep the screen from light that has lasted.
        if overdue is not None:
            further = max if overdue > self._percent else min
            aim = overdue if aim is None else further(aim, overdue)
        if aim is None:
            return None
        self._evidence.spend(1 if aim > self._percent else -1)
        move = self._move_to(aim)
        return move if overdue is None else move._replace(fade_s=_OVERDUE_FADE_S)

    def teach(self, percent: float) -> None:
        """The user chose this level in the present light."""
        history, lesson = self._history, self._lesson
        if history is None:
            self._early_choice = percent
            return
        light, light_before = _present_light(history), None
        if light != history.median:
            light_before = history.median
            self._history = LightHistory(self._now_s, light)
        if lesson is not None and abs(light - lesson.light) < SAME_LIGHT:
            # Overshooting with a held key must not wipe out the choices for other light.
            lesson = lesson._replace(at_s=self._now_s, light=light)
        else:
            lesson = _Lesson(self._now_s, light, self._learned, light_before)
        self._apply(lesson, percent)

    def relearn(self, learned: Sequence[Point]) -> None:
        """Replace what was learned. The next sample moves to the curve."""
        self._learn(preference.consistent(learned))
        self._lesson = self._early_choice = None
        self._move_next = True

    def take_over(self, percent: float) -> Move | None:
        """The screen has been put at a level that is nobody's choice. Leave it, if it will do."""
        self._rest_at(percent)
        history = self._history
        if history is None:
            return None
        if abs(self._percent_at(_present_light(history)) - percent) <= self._tuning.band:
            return None
        return self._return_to_curve(history)

    def forget(self) -> None:
        self.relearn(())

    def restart(self, now_s: float, settle_s: float = 0.0) -> None:
        """Reading resumes: drop the history, and move on the first sample after `settle_s`."""
        self._history = self._lesson = self._early_choice = None
        self._deaf_until_s = now_s + settle_s
        self._rhythm.clear()

    def _percent_at(self, light: float) -> float:
        return interpolate(self._corners, light)

    def _learn(self, learned: tuple[Point, ...]) -> None:
        self._learned = learned
        self._corners = preference.bend(self._curve, learned)
        self._rhythm.clear()

    def _rest_at(self, percent: float) -> None:
        self._percent, self._move_next = percent, False
        self._evidence.clear()

    def _aim(
        self, history: LightHistory, now: float, age_s: float, elapsed_s: float
    ) -> float | None:
        """The recent light's level, but no further than has lasted: a blip may have tipped it."""
        side = 1 if now > self._percent else -1
        # Three readings are the fewest that outvote a bad one.
        typical = history.typical(max(age_s * self._tuning.aim, _LONGEST_GLINT_S, 2.5 * elapsed_s))
        lasting = history.lasting(max(self._evidence.wait_s(side), _LONGEST_GLINT_S), side)
        aim = self._percent_at(side * min(side * typical, side * lasting))
        return aim if side * (aim - self._percent) > self._tuning.band else None

    def _aim_in_rhythm(self, aim: float | None, now: float, is_overdue: bool) -> float | None:
        """The same aim, unless the light comes and goes. Then its mean, or None to stay put."""
        mean = self._rhythm.mean_across(self._percent, now if aim is None else aim)
        if mean is None:
            self._rhythm_overruled = False
            return aim
        # A rhythm that has had one lasting stay will have more, and each would undo a return.
        self._rhythm_overruled |= is_overdue
        if self._rhythm_overruled or abs(mean - self._percent) <= _SWING / 2:
            return None
        return mean

    def _return_to_curve(self, history: LightHistory) -> Move:
        move = self._move_to(self._percent_at(_present_light(history)))
        self._rest_at(move.percent)
        return move

    def _move_to(self, percent: float) -> Move:
        tuning = self._tuning
        fade_s = tuning.brighten_fade_s if percent > self._percent else tuning.dim_fade_s
        self._percent = percent
        return Move(percent, fade_s)

    def _first_move(self, light: float) -> Move:
        self._history = LightHistory(self._now_s, light)
        self._rest_at(self._percent_at(light))
        if self._early_choice is not None:
            self.teach(self._early_choice)
            self._early_choice = None
        return Move(self._percent, _FIRST_FADE_S)

    def _apply(self, lesson: _Lesson, percent: float) -> None:
        self._lesson = lesson
        choice = _lux_of(lesson.light), min(max(percent, 0.0), 100.0)
        self._learn(preference.with_choice(lesson.learned_before, *choice))
        self._rest_at(choice[1])
        self.taught.emit(choice)

    def _review(self, lesson: _Lesson, history: LightHistory) -> None:
        """The hand that reaches for the key can shade the sensor: learn for the real light."""
        before = lesson.light_before
        if self._now_s - lesson.at_s > _LESSON_S:
            self._lesson = None
        elif before is not None and abs(history.newest - before) < SAME_LIGHT / 2:
            self._history = LightHistory(self._now_s, before)
            self._apply(lesson._replace(light=before, light_before=None), self._percent)


def _present_light(history: LightHistory) -> float:
    """The best guess without waiting: the median, unless the light has just changed."""
    changed = abs(history.newest - history.median) >= SAME_LIGHT
    return history.newest if changed else history.median


def _lux_of(light: float) -> float:
    # Rounded, so that 100 lux does not come back from the logarithm as 100.00000000000003.
    return round(math.expm1(light), 6)
