"""Runs auto-brightness on a backlight. The decisions are made in `wledd.policy`."""

import asyncio
from collections.abc import Awaitable, Callable

from wledd.core._causes import Cause
from wledd.core.backlight import Backlight, Cap
from wledd.core.request import AUTO, Request
from wledd.host.sampler import Sampler
from wledd.policy._waking_sequence import Screen, State, Step, WakingSequence
from wledd.policy.ambient import AmbientPolicy, Move
from wledd.policy.dims import Dims
from wledd.settings.ambient import AmbientSettings
from wledd.settings.backlight import MAX_FADE_MS


class AutoBrightness(Sampler[float]):
    """Tells three pure objects of the backlight and its light sensor, and does what they say.

    `WakingSequence` rules the screen until the sensor is believed, and `AmbientPolicy` from then
    on. `Dims` tells a user's choice, which is learned, from a dim that is later restored.
    """

    kind = "light"
    consequence = "holding the level"

    def __init__(
        self,
        backlight: Backlight,
        settings: AmbientSettings,
        read: Callable[[], Awaitable[float]],
        release: Callable[[], None] = lambda: None,
    ) -> None:
        """`read` gives lux. `release` lets go of the sensor until it is next read."""
        self._settings = settings
        self._release = release
        zero_patience_s = settings.zero_patience_ms / 1000
        self._policy = AmbientPolicy(
            settings.curve, backlight.learned, settings.screen_lux, zero_patience_s
        )
        backlight.learned = self._policy.learned
        self._dims = Dims(backlight.memory.dims)
        self._policy.taught.listen(self._dims.note)
        self._waking = WakingSequence(self._level_for, zero_patience_s, MAX_FADE_MS)
        self._wait_timer: asyncio.TimerHandle | None = None
        self._stop_learning = backlight.asked.listen(self._learn)
        super().__init__(backlight, read, settings.interval_ms)

    @property
    def needed(self) -> bool:
        return self._waking.reads_sensor

    def pause_s(self, usual_s: float) -> float:
        return self._waking.pause_s(self._loop.time(), usual_s)

    def on_start(self) -> None:
        self._policy.restart(self._loop.time())

    def on_stop(self) -> None:
        self._release()
        self.backlight._note_lux_is_stale()

    def on_failure(self) -> None:
        self._take(self._waking.fail(self._loop.time()))
        self.backlight._note_lux_is_stale()

    def on_value(self, value: float) -> None:
        backlight = self.backlight
        now_s = self._loop.time()
        if self._waking.is_stale(now_s):
            self._policy.restart(now_s)
        share = backlight.scale.share(backlight.status.actual_brightness)
        step = self._waking.read(now_s, value, glow_lux=self._settings.screen_lux * share)
        if self._waking.state is State.FOLLOWING:
            # Before the step lifts the cap, or the screen would head for the old level.
            move = self._policy.sample(now_s, value, share)
            self._dims.stay_lit(self._interval_s)
            self._publish_lessons()
            self._make(move)
        self._take(step)
        backlight.set_lux(value)

    def close(self) -> None:
        self._stop_learning()
        self._set_wait_timer(None)
        super().close()

    # Waking.

    def _follow_backlight(self) -> None:
        """Catch up with the backlight. With nothing new to see, this does nothing."""
        backlight = self.backlight
        if self._policy.learned and not backlight.learned:
            self._forget()
        screen = Screen(
            auto=backlight.auto,
            lit=backlight.lit,
            blanked=backlight.blanked,
            asleep=backlight.asleep,
            level=backlight.brightness,
        )
        step = self._waking.see(self._loop.time(), screen)
        super()._follow_backlight()
        if step:
            self._take(step)

    def _take(self, step: Step) -> None:
        """Take a step of the waking sequence, and bring the backlight into line with its state.

        Each call to the backlight runs its listeners, which may move the sequence on. So the state
        is read afresh for each.
        """
        backlight, waking = self.backlight, self._waking
        # Light that is held back does not fade. So for a fade, let go first, and otherwise last.
        if waking.holds_light_back or step.fade_ms:
            backlight.await_cap(self, waking.holds_light_back)
        if step.level is not None:
            backlight.set_brightness(step.level, AUTO, step.fade_ms)
        cap = None if waking.cap is None else Cap(waking.cap, "waking", brief=True)
        backlight.set_cap(self, cap, step.fade_ms)
        backlight.await_cap(self, waking.holds_light_back)
        self._set_wait_timer(waking.wait_ends_s)
        if step.teach:
            self._policy.teach(backlight.scale.percent_at(backlight.brightness))
        if step.release_sensor:
            self._release()

    def _set_wait_timer(self, when_s: float | None) -> None:
        if self._wait_timer:
            self._wait_timer.cancel()
        self._wait_timer = None if when_s is None else self._loop.call_at(when_s, self._time_out)

    def _time_out(self) -> None:
        self._take(self._waking.time_out())

    # Learning.

    def _learn(self, request: Request) -> None:
        """Take a request as a choice or as a restore. Caps, holds and power make no request."""
        if request.cause in (AUTO, Cause.SELFTEST):
            return
        # So that it does not matter whether `changed` has told of the new level yet.
        self._follow_backlight()
        policy = self._policy
        now_s = self._loop.time()
        old, new = map(self.backlight.scale.percent_at, (request.previous, request.brightness))
        verdict = self._dims.judge(
            now_s, request.cause, request.stepped, old, new, policy.learned, policy.lux
        )
        if verdict.learned is not None:
            policy.relearn(verdict.learned)
        if verdict.restores:
            self._waking.drop_choice()
            # Not from here, or later listeners would hear of the two requests in the wrong order.
            self._loop.call_soon(self._take_over, request.brightness)
        elif new != old:
            self._take(self._waking.choose(now_s, request.fade_ms))
        self._publish_lessons()

    def _take_over(self, restored: int) -> None:
        """Move from a level that a dimmer has restored to the one for the present light."""
        backlight = self.backlight
        now_s = self._loop.time()
        if self._task is None or backlight.brightness != restored or self._waking.is_stale(now_s):
            return
        if self._waking.state is State.FOLLOWING:
            self._make(self._policy.take_over(backlight.scale.percent_at(restored)))
        else:
            self._take(self._waking.restore(now_s))

    def _forget(self) -> None:
        """Drop what was learned, since the user has reset it on the backlight."""
        self._policy.forget()
        self._dims.forget()
        self._publish_lessons()

    def _publish_lessons(self) -> None:
        """Hand the learned choices and the open dims to the backlight, which has them saved."""
        backlight = self.backlight
        saved = backlight.memory.dims
        ledger = self._dims.ledger
        backlight.memory.dims = ledger
        if self._policy.learned != backlight.learned or ledger.changes != saved.changes:
            backlight.set_learned(self._policy.learned)

    # Levels.

    def _make(self, move: Move | None) -> None:
        """Fade to the level that the policy asks for, if it asks."""
        if move:
            level = self._level_of(move.percent)
            self.backlight.set_brightness(level, AUTO, round(move.fade_s * 1000))

    def _level_for(self, lux: float) -> int:
        """The level for this light, on the curve as the user has bent it."""
        return self._level_of(self._policy.percent_for(lux))

    def _level_of(self, percent: float) -> int:
        """The level for a percent of the curve. It is never one that means off."""
        backlight = self.backlight
        return max(backlight.scale.level_at(percent), backlight.settings.lowest_auto_brightness)
