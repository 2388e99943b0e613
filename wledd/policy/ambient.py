"""Auto-brightness: decide when the light has changed enough, for long enough, to move.

A large change is a *jump*, followed as soon as it cannot be a flash or a shadow. Anything less
is a *drift*: its distance beyond a dead band adds up over time, so the smaller it is the longer
it must last. All distances are in points (percent) of perceived brightness.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wledd.policy import preference
from wledd.policy.curves import interpolate
from wledd.policy.light import HISTORY_S, MEDIAN_S, LightHistory, ScreenGlow, light_of
from wledd.policy.preference import SAME_LIGHT, Point

SAMPLE_INTERVAL_S = 0.5
DEFAULT_CURVE: tuple[Point, ...] = ((0, 10), (10, 25), (100, 45), (1000, 70), (10000, 100))

_JUMP_UP_POINTS = 20.0
_JUMP_DOWN_POINTS = 15.0
_BRIGHTEN_WITHIN_S = 1.6
_LONGEST_SHADOW_S = 4.0
# A sensor caught half way through a change reports the rest of it a little later.
_FOLLOW_UP_S = 3.0
_FOLLOW_UP_POINTS = 2.5

_STEADY_BAND_POINTS = 0.5
_BAND_PER_NOISE = 1.2
_NOISE_MEMORY_S = 60.0
_NOISE_CLIP_POINTS = 5.0
_POWER = 2.0
# The sum, of squared points beyond the band times seconds, that earns a move.
_EVIDENCE_UP = 400.0
_EVIDENCE_DOWN = 600.0
_EVIDENCE_MEMORY_S = 30.0
_LEAD = 0.5
_LEAD_MAX = 1.5
_LEAD_AFTER_S = 120.0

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
        self._percent = 0.0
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
        light = light_of(lux - self._glow.lux(now_s, screen_share))
        elapsed_s, self._now_s = now_s - self._now_s, now_s
        history = self._history
        if history is None or elapsed_s < 0:
            return self._first_move(light)
        history.add(now_s, light)
        if self._lesson is not None:
            self._review(self._lesson, history)
        if self._move_next:
            self._move_next = False
            return self._move_to(self._present_light(history))
        distance = self._percent_at(history.newest) - self._percent
        return (
            self._jump(history, distance, elapsed_s)
            or self._drift(history, distance, min(elapsed_s, MEDIAN_S))
            or self._second_look(history)
        )

    def teach(self, percent: float) -> None:
        """The user chose this level in the present light."""
        history, lesson = self._history, self._lesson
        if history is None:
            self._early_choice = percent
            return
        light = self._present_light(history)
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
        self._history = self._lesson = None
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
        self._rest_at(light, self._percent_at(light))

    def _rest_at(self, light: float, percent: float) -> None:
        self._light, self._percent = light, percent
        self._evidence = 0.0
        self._drift_since_s = self._far_since_s = self._now_s
        self._far_side = self._jump_side = self._drift_side = 0
        self._follow_up_until_s = -math.inf

    def _move_to(self, light: float, lead: float = 0.0) -> Move:
        percent = self._percent_at(light) + lead
        percent = min(max(percent, self._corners[0][1]), self._corners[-1][1])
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

    def _jump(self, history: LightHistory, distance: float, spacing_s: float) -> Move | None:
        now_s = self._now_s
        side = 1 if distance > 0 else -1
        following_up = side == self._jump_side and now_s <= self._follow_up_until_s
        if following_up and abs(distance) >= _FOLLOW_UP_POINTS:
            return self._jump_to(history.newest, side)
        far = distance >= _JUMP_UP_POINTS or distance <= -_JUMP_DOWN_POINTS
        # On a steep curve, mere noise can be many points.
        if not far or abs(history.newest - self._light) < SAME_LIGHT:
            self._far_side = 0
            return None
        if side != self._far_side:
            self._far_side, self._far_since_s = side, now_s
        lasted_s = now_s - self._far_since_s
        if side > 0:
            # The change may be a sample old already, and waiting would cost another.
            due = lasted_s + 2 * spacing_s > _BRIGHTEN_WITHIN_S
        else:
            due = max(lasted_s, history.dark_for_s(now_s)) > _LONGEST_SHADOW_S
        return self._jump_to(history.typical(lasted_s / 2), side) if due else None

    def _jump_to(self, light: float, side: int) -> Move:
        self._history = LightHistory(self._now_s, light)
        move = self._move_to(light)
        self._jump_side, self._follow_up_until_s = side, self._now_s + _FOLLOW_UP_S
        return move

    def _drift(self, history: LightHistory, newest_distance: float, step_s: float) -> Move | None:
        now_s = self._now_s
        distance = self._percent_at(history.median) - self._percent
        scatter = min(abs(newest_distance - distance), _NOISE_CLIP_POINTS)
        memory_s = min(max(now_s - self._started_s, MEDIAN_S), _NOISE_MEMORY_S)
        self._noise += (scatter - self._noise) * step_s / memory_s
        band = _STEADY_BAND_POINTS + _BAND_PER_NOISE * self._noise

        excess = abs(distance) - band
        if excess <= 0:
            self._evidence *= 1 - step_s / _EVIDENCE_MEMORY_S
            return None
        if self._evidence * distance <= 0 or abs(self._evidence) < 1e-3:
            self._evidence, self._drift_since_s = 0.0, now_s
        self._evidence += math.copysign(excess**_POWER * step_s, distance)
        if -_EVIDENCE_DOWN < self._evidence < _EVIDENCE_UP:
            return None
        lasted_s = now_s - self._drift_since_s
        light = history.typical(max(MEDIAN_S, min(lasted_s / 2, 20)))
        change = self._percent_at(light) - self._percent
        side = 1 if distance > 0 else -1
        if min(change * side, newest_distance * side) <= band:
            return None
        lead = 0.0
        if side == self._drift_side and lasted_s > _LEAD_AFTER_S:
            lead = side * min(_LEAD * abs(change), _LEAD_MAX)
        move = self._move_to(light, lead)
        self._drift_side = side
        return move

    def _second_look(self, history: LightHistory) -> Move | None:
        """The first level rested on one reading. Correct it once, so that noise never has to."""
        if self._now_s < self._second_look_s:
            return None
        self._second_look_s = math.inf
        light = history.typical(HISTORY_S)
        percent = self._percent_at(light)
        steady = abs(light - history.median) < SAME_LIGHT
        return self._move_to(light) if steady and abs(percent - self._percent) >= 1 else None

    def _present_light(self, history: LightHistory) -> float:
        """The best guess without waiting: an average, unless the light has just changed."""
        for light in (history.typical(HISTORY_S), history.median):
            if abs(self._percent_at(light) - self._percent_at(history.newest)) <= (
                _STEADY_BAND_POINTS + 3 * self._noise
            ):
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
