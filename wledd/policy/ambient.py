"""Auto-brightness: decide when the light has changed enough, for long enough, to move.

The smaller a change is, the longer it must last. Distances are in points (percent) of perceived
brightness, between the screen and the curve's level for the light.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wledd.policy import preference
from wledd.policy.curves import interpolate
from wledd.policy.light import (
    HISTORY_S,
    LONGEST_SHADOW_S,
    MEDIAN_S,
    LightHistory,
    ScreenGlow,
    ZeroGate,
    light_of,
)
from wledd.policy.patience import Rule, Wait
from wledd.policy.preference import SAME_LIGHT, Point

SAMPLE_INTERVAL_S = 0.5
DEFAULT_CURVE: tuple[Point, ...] = ((0, 10), (10, 25), (100, 45), (1000, 70), (10000, 100))

# A screen this much too dim is unreadable, so it waits only as long as a glint lasts.
_LEAP_POINTS = 20.0
_LEAP_WITHIN_S = 1.6
# A sensor caught half way through a leap reports the rest of it a little later.
_FOLLOW_UP_S = 4.0
_FOLLOW_UP_POINTS = 2.5

# These two watch every reading, and the rest watch the median.
_RISE = Rule(points=12.0, per_noise=1.0, wait_s=2.2)
_STEP = Rule(points=6.0, per_noise=1.25, wait_s=LONGEST_SHADOW_S)
_DRIFT = Rule(points=3.75, per_noise=0.5, wait_s=15.0)
# A dead band alone leaves the screen a few points off for hours. Trims close that gap, and
# follow dawn and dusk, in steps smaller than a point.
_TRIM = Rule(points=0.5, per_noise=2.0, wait_s=30.0)
_TRIM_POINTS = 0.8
# Darkness has no noise and lasts all night, so it is met more closely.
_TRIM_IN_DARKNESS = _TRIM._replace(points=0.05)

_NOISE_MEMORY_S = 60.0
# Keeps one real change of light from passing for a noisy sensor.
_NOISE_CLIP_POINTS = 5.0

# Outlasts one false zero from a sensor that updates every 2 s.
_FIRST_ZERO_DOUBT_S = 2.25
_FIRST_FADE_S = 0.5
_BRIGHTEN_FADE_S = 1.5
_DIM_FADE_S = 3.0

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
        self, curve: Sequence[Point], learned: Sequence[Point] = (), screen_lux: float = 0.0
    ) -> None:
        self._curve = tuple(curve)
        self._glow = ScreenGlow(screen_lux)
        self._learn(preference.consistent(learned))
        self._history: LightHistory | None = None
        self._lesson: _Lesson | None = None
        self._early_choice: float | None = None
        self._deaf_until_s = -math.inf
        self._move_next = False
        self._now_s = 0.0
        self._gate = ZeroGate(0.0)
        self._begin(0.0)

    @property
    def learned(self) -> tuple[Point, ...]:
        """The user's choices as (lux, percent), darkest first."""
        return self._learned

    @property
    def lux(self) -> float | None:
        return None if self._history is None else _lux_of(self._history.median)

    def sample(self, now_s: float, lux: float, screen_share: float = 0.0) -> Move | None:
        """Take a reading. `screen_share` is the screen's present share of full current."""
        if now_s < self._deaf_until_s or not math.isfinite(lux):
            return None
        if lux <= 0 and self._history is None and now_s < self._deaf_until_s + _FIRST_ZERO_DOUBT_S:
            return None
        light = light_of(lux - self._glow.lux(now_s, screen_share))
        elapsed_s, self._now_s = now_s - self._now_s, now_s
        history = self._history
        if history is None or elapsed_s < 0:
            return self._first_move(light)
        history.add(now_s, self._gate.believe(now_s, light, elapsed_s))
        if self._lesson is not None:
            self._review(self._lesson, history)
        if self._move_next:
            self._move_next = False
            return self._move_to(self._present_light(history))
        return self._decide(history, elapsed_s)

    def teach(self, percent: float) -> None:
        """The user chose this level in the present light."""
        history, lesson = self._history, self._lesson
        if history is None:
            self._early_choice = percent
            return
        light = self._present_light(history)
        if self._gate.doubts_zero:
            # Someone who turns the lamp off and the screen down means the dark.
            light, self._gate = 0.0, ZeroGate(0.0)
        light_before = None
        if abs(light - history.median) >= SAME_LIGHT:
            light_before = history.median
            self._history = LightHistory(self._now_s, light)
        if lesson is not None and abs(light - lesson.light) < SAME_LIGHT:
            # Overshooting with a held key must not wipe out the choices for other light.
            lesson = lesson._replace(at_s=self._now_s, light=light)
        else:
            lesson = _Lesson(self._now_s, light, self._learned, light_before)
        self._apply(lesson, percent)

    def forget(self) -> None:
        """Drop what was learned. The next sample moves to the plain curve."""
        self._learn(())
        self._lesson = self._early_choice = None
        self._move_next = True

    def restart(self, now_s: float, settle_s: float = 0.0) -> None:
        """Reading resumes: drop the history, and move on the first sample after `settle_s`."""
        self._history = self._lesson = self._early_choice = None
        self._deaf_until_s = now_s + settle_s

    def _percent_at(self, light: float) -> float:
        return interpolate(self._corners, light)

    def _learn(self, learned: tuple[Point, ...]) -> None:
        self._learned = learned
        self._corners = preference.bend(self._curve, learned)

    def _begin(self, light: float) -> None:
        self._started_s = self._now_s
        self._second_look_s = self._now_s + HISTORY_S
        self._noise = 0.0
        self._gate = ZeroGate(light)
        self._rest_at(light, self._percent_at(light))

    def _rest_at(self, light: float, percent: float) -> None:
        self._light, self._percent = light, percent
        self._leap_since_s: float | None = None
        self._follow_up_until_s = -math.inf
        self._rise, self._step, self._drift = Wait(_RISE), Wait(_STEP), Wait(_DRIFT)
        self._trim, self._dark_trim = Wait(_TRIM), Wait(_TRIM_IN_DARKNESS)

    def _move_to(self, light: float) -> Move:
        percent = self._percent_at(light)
        fade_s = _BRIGHTEN_FADE_S if percent > self._percent else _DIM_FADE_S
        self._rest_at(light, percent)
        return Move(percent, fade_s)

    def _first_move(self, light: float) -> Move:
        self._history = LightHistory(self._now_s, light)
        self._move_next = False
        self._begin(light)
        if self._early_choice is not None:
            self.teach(self._early_choice)
            self._early_choice = None
        return Move(self._percent, _FIRST_FADE_S)

    def _decide(self, history: LightHistory, spacing_s: float) -> Move | None:
        now_s, noise = self._now_s, self._noise
        newest = self._percent_at(history.newest) - self._percent
        median = newest
        if history.median != history.newest:
            median = self._percent_at(history.median) - self._percent
        self._measure_noise(abs(newest - median), spacing_s)

        if self._leap_is_due(history, newest, spacing_s):
            move = self._start_afresh(history.newest)
            self._follow_up_until_s = now_s + _FOLLOW_UP_S
            return move
        if self._gate.just_proved_dark:
            return self._start_afresh(0.0)
        if self._rise.is_over(now_s, max(newest, 0.0), noise):
            return self._start_afresh(history.typical(self._rise.lasted_s))
        if self._step.is_over(now_s, newest, noise):
            return self._start_afresh(history.typical(self._step.lasted_s))
        if self._drift.is_over(now_s, median, noise):
            return self._move_to(history.typical(self._drift.lasted_s))
        dark_is_due = self._dark_trim.is_over(now_s, 0.0 if history.median else median, noise)
        if self._trim.is_over(now_s, median, noise) or dark_is_due:
            percent = self._percent + min(max(median, -_TRIM_POINTS), _TRIM_POINTS)
            self._rest_at(history.median, percent)
            return Move(percent, _DIM_FADE_S)
        return self._second_look(history)

    def _measure_noise(self, scatter: float, spacing_s: float) -> None:
        memory_s = min(max(self._now_s - self._started_s, MEDIAN_S), _NOISE_MEMORY_S)
        weight = min(spacing_s / memory_s, 0.25)
        self._noise += (min(scatter, _NOISE_CLIP_POINTS) - self._noise) * weight

    def _leap_is_due(self, history: LightHistory, distance: float, spacing_s: float) -> bool:
        now_s = self._now_s
        if now_s <= self._follow_up_until_s and distance >= _FOLLOW_UP_POINTS:
            return True
        # On a steep curve, mere noise can be many points.
        if distance < _LEAP_POINTS or history.newest - self._light < SAME_LIGHT:
            self._leap_since_s = None
            return False
        if self._leap_since_s is None:
            self._leap_since_s = now_s
        # The change may be a sample old already, and waiting would cost another.
        return now_s - self._leap_since_s + 2 * spacing_s > _LEAP_WITHIN_S

    def _start_afresh(self, light: float) -> Move:
        self._history = LightHistory(self._now_s, light)
        return self._move_to(light)

    def _second_look(self, history: LightHistory) -> Move | None:
        """The first level rested on one reading. Correct it once, so that noise never has to."""
        if self._now_s < self._second_look_s:
            return None
        self._second_look_s = math.inf
        light = history.typical(HISTORY_S)
        is_off = abs(self._percent_at(light) - self._percent) > _TRIM.points
        is_steady = self._agree(light, history.median, _DRIFT.points / 2)
        return self._move_to(light) if is_off and is_steady else None

    def _agree(self, light: float, other: float, points: float) -> bool:
        """Whether two lights are within `points` of each other, allowing for noise."""
        apart = abs(self._percent_at(light) - self._percent_at(other))
        # Where the curve is level, any two lights look alike.
        return apart <= points + 3 * self._noise and abs(light - other) < SAME_LIGHT

    def _present_light(self, history: LightHistory) -> float:
        """The best guess without waiting: an average, unless the light has just changed."""
        for light in (history.typical(HISTORY_S), history.median):
            if self._agree(light, history.newest, _TRIM.points):
                return light
        return history.newest

    def _apply(self, lesson: _Lesson, percent: float) -> None:
        self._lesson = lesson
        self._learn(preference.with_choice(lesson.learned_before, _lux_of(lesson.light), percent))
        self._rest_at(lesson.light, min(max(percent, 0.0), 100.0))
        self._second_look_s = math.inf
        self._move_next = False

    def _review(self, lesson: _Lesson, history: LightHistory) -> None:
        """The hand that reaches for the key can shade the sensor: learn for the real light."""
        before = lesson.light_before
        if self._now_s - lesson.at_s > _LESSON_S:
            self._lesson = None
        elif before is not None and abs(history.newest - before) < SAME_LIGHT / 2:
            self._history = LightHistory(self._now_s, before)
            self._apply(lesson._replace(light=before, light_before=None), self._percent)


def _lux_of(light: float) -> float:
    # Rounded, so that 100 lux does not come back from the logarithm as 100.00000000000003.
    return round(math.expm1(light), 6)
