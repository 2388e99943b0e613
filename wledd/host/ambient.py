"""Runs the auto-brightness policy on a backlight."""

import math
from collections.abc import Awaitable, Callable

from wledd.core.backlight import Backlight
from wledd.core.request import AUTO, Request
from wledd.host.first_light import FirstLight
from wledd.host.sampler import Sampler
from wledd.policy.ambient import AmbientPolicy, Move
from wledd.policy.dims import Dims
from wledd.policy.waking import Waking
from wledd.settings.ambient import AmbientSettings

# After a shorter gap in the readings, the policy's history still describes the room.
_STALE_AFTER_S = 5.0
_WAKING_INTERVAL_S = 0.1
# Some sensors jam at 0 if they are read within a second of resume, until they are left unread.
_QUIET_AFTER_RESUME_S = 1.25
_RESTS_S = (5.0, 10.0)


class AutoBrightness(Sampler[float]):
    kind = "light"
    consequence = "holding the level"

    def __init__(
        self,
        backlight: Backlight,
        settings: AmbientSettings,
        read: Callable[[], Awaitable[float]],
        release: Callable[[], None] = lambda: None,
    ) -> None:
        self._settings, self._release = settings, release
        self._zero_patience_s = settings.zero_patience_ms / 1000
        self._policy = AmbientPolicy(
            settings.curve, backlight.learned, settings.screen_lux, self._zero_patience_s
        )
        backlight.learned = self._policy.learned
        self._dims = Dims(backlight.memory.dims)
        self._policy.taught.listen(self._dims.note)
        self._first_light = FirstLight(
            backlight, lambda lux: self._level_of(self._policy.percent_for(lux))
        )
        self._waking: Waking | None = None
        self._asleep, self._chosen_while_off = backlight.asleep, False
        self._failing_since_s: float | None = None
        self._quiet_until_s = -math.inf
        self._rests_s: list[float] = []
        # Before the sampler's own listener, which must know of a resume when it starts.
        self._stops = [backlight.changed.listen(self._watch), backlight.asked.listen(self._learn)]
        self._starting = True
        super().__init__(backlight, read, settings.interval_ms)
        self._starting = False
        self._watch()

    @property
    def needed(self) -> bool:
        # Auto must not light a screen that the user blanked by way of 0.
        return self.backlight.lit and self.backlight.auto and not self._blanked

    @property
    def _blanked(self) -> bool:
        return self.backlight.settings.is_dark(self.backlight.brightness)

    @property
    def _stale(self) -> bool:
        since_s = self._failing_since_s
        return since_s is not None and self._loop.time() - since_s > _STALE_AFTER_S

    def pause_s(self, usual_s: float) -> float:
        now_s = self._loop.time()
        if self._waking and not self._waking.is_overdue(now_s):
            usual_s = min(usual_s, _WAKING_INTERVAL_S)
        return max(usual_s, self._quiet_until_s - now_s)

    def on_start(self) -> None:
        self._restart()
        if self._chosen_while_off:
            self._chosen_while_off = False
            self._first_light.end(0)
            self._teach()
        else:
            self._first_light.begin(patient=not self.pause_s(0), starting=self._starting)

    def on_stop(self) -> None:
        self._failing_since_s = None
        self._release()

    def on_failure(self) -> None:
        if self._failing_since_s is None:
            self._failing_since_s = self._loop.time()
        self._first_light.admit()
        if self._waking and self._waking.is_overdue(self._loop.time()):
            self._first_light.end()

    def on_value(self, value: float) -> None:
        backlight = self.backlight
        if self._stale:
            self._restart()
        self._failing_since_s = None
        if value:
            self._rests_s.clear()
        share = backlight.scale.share(backlight.status.actual_brightness)
        if self._waking and self._is_believed(self._waking, value, share):
            self._waking = None
        if not self._waking:
            move = self._policy.sample(self._loop.time(), value, share)
            self._dims.stay_lit(self._interval_s)
            self._publish_lessons()
            self._make(move)
        backlight.set_lux(value)

    def close(self) -> None:
        for stop in self._stops:
            stop()
        self._first_light.close()
        super().close()

    # Waking.

    def _restart(self) -> None:
        self._policy.restart(self._loop.time())
        self._waking = Waking(self._loop.time(), self._zero_patience_s)

    def _is_believed(self, waking: Waking, value: float, share: float) -> bool:
        now_s = self._loop.time()
        over = waking.is_over(now_s, max(value - self._settings.screen_lux * share, 0))
        if over and not self._rests_s:
            return True
        self._show_first_light(waking)
        if self._rests_s and waking.is_overdue(now_s):
            self._quiet_until_s = now_s + self._rests_s.pop(0)
            self._waking = Waking(self._quiet_until_s)
            self._release()
        return False

    def _show_first_light(self, waking: Waking) -> None:
        if waking.agreed:
            # A cap stops the keys, so even 0 is taken at its word before long.
            believed = waking.safe_lux > 0 or waking.is_overdue(self._loop.time())
            self._first_light.show(waking.safe_lux, believed)

    def _watch(self) -> None:
        backlight, was_asleep = self.backlight, self._asleep
        self._asleep = backlight.asleep
        if was_asleep and not self._asleep:
            self._quiet_until_s = self._loop.time() + _QUIET_AFTER_RESUME_S
            self._rests_s = list(_RESTS_S)
        if not backlight.auto:
            self._chosen_while_off = False
            self._first_light.end()
        elif not self.needed:
            self._first_light.expect()
        if self._policy.learned and not backlight.learned:
            self._policy.forget()
            self._dims.forget()
            self._publish_lessons()

    # Learning.

    def _learn(self, request: Request) -> None:
        """Caps, holds and power make no request, so they cannot be learned."""
        if request.cause == AUTO:
            return
        backlight, policy = self.backlight, self._policy
        old, new = map(backlight.scale.percent_at, (request.previous, request.brightness))
        verdict = self._dims.judge(
            self._loop.time(), request.cause, request.stepped, old, new, policy.learned, policy.lux
        )
        if verdict.learned is not None:
            policy.relearn(verdict.learned)
        if verdict.restores:
            self._chosen_while_off = False
            # Not from here, or later listeners would hear of the two requests in the wrong order.
            self._loop.call_soon(self._take_over, request.brightness)
        elif backlight.auto and new != old:
            # Learned for the light that the screen comes on in.
            self._chosen_while_off = not (backlight.lit or self._blanked)
            if self.needed:
                self._first_light.end(request.fade_ms)
                if not self._stale:
                    self._teach()
        self._publish_lessons()

    def _take_over(self, restored: int) -> None:
        backlight = self.backlight
        if self._task is None or backlight.brightness != restored or self._stale:
            return
        if self._waking:
            self._first_light.ceiling = restored
            self._show_first_light(self._waking)
        else:
            self._make(self._policy.take_over(backlight.scale.percent_at(restored)))

    def _teach(self) -> None:
        self._policy.teach(self.backlight.scale.percent_at(self.backlight.brightness))

    def _publish_lessons(self) -> None:
        backlight, ledger = self.backlight, self._dims.ledger
        saved, backlight.memory.dims = backlight.memory.dims, ledger
        if (self._policy.learned, ledger.changes) != (backlight.learned, saved.changes):
            backlight.set_learned(self._policy.learned)

    def _make(self, move: Move | None) -> None:
        if move:
            level = self._level_of(move.percent)
            self.backlight.set_brightness(level, AUTO, round(move.fade_s * 1000))
            self._first_light.end()

    def _level_of(self, percent: float) -> int:
        backlight = self.backlight
        return max(backlight.scale.level_at(percent), backlight.settings.lowest_auto_brightness)
