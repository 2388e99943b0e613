"""Runs the auto-brightness policy on a backlight."""

from collections.abc import Awaitable, Callable

from wledd.core.backlight import AUTO, Backlight, Cap
from wledd.core.settings import AmbientSettings
from wledd.host.sampler import Sampler
from wledd.policy.ambient import AmbientPolicy
from wledd.policy.drops import Drops
from wledd.policy.waking import Waking

# After a shorter gap in the readings, the policy's history still describes the room.
_STALE_AFTER_S = 5.0
_UNCAP_FADE_MS = 500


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
        self._zero_patience_s = settings.zero_patience_ms / 1000
        self._policy = AmbientPolicy(
            settings.curve, backlight.learned, settings.screen_lux, self._zero_patience_s
        )
        backlight.learned = self._policy.learned
        self._release = release
        self._drops = Drops()
        self._waking: Waking | None = None
        self._level = backlight.brightness
        self._asleep = self._chosen_while_off = False
        self._failing_since_s: float | None = None
        super().__init__(backlight, read, settings.interval_ms)
        self._stops = [
            backlight.requested.listen(self._learn),
            backlight.changed.listen(self._watch),
        ]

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

    def on_start(self) -> None:
        self._restart()
        if self._chosen_while_off:
            self._chosen_while_off = False
            self._teach()

    def on_stop(self) -> None:
        self._failing_since_s = None
        self._release()

    def on_failure(self) -> None:
        if self._failing_since_s is None:
            self._failing_since_s = self._loop.time()
        if self._waking and self._waking.is_overdue(self._loop.time()):
            self._cap_for(None)

    def on_value(self, value: float) -> None:
        backlight, now_s = self.backlight, self._loop.time()
        if self._stale:
            self._restart()
        self._failing_since_s = None
        if self._waking and not self._waking.is_over(now_s, value):
            if self in backlight.caps:
                self._cap_for(self._waking.safe_lux)
        else:
            self._waking = None
            share = backlight.scale.share(backlight.actual_brightness)
            move = self._policy.sample(now_s, value, share)
            self._publish_lessons()
            if move:
                backlight.set_brightness(
                    self._level_of(move.percent), AUTO, round(move.fade_s * 1000)
                )
                self._cap_for(None)
        backlight.set_lux(value)

    def close(self) -> None:
        for stop in self._stops:
            stop()
        super().close()

    def _restart(self) -> None:
        self._policy.restart(self._loop.time())
        self._waking = Waking(self._loop.time(), self._zero_patience_s)

    def _level_of(self, percent: float) -> int:
        settings = self.backlight.settings
        return max(round(percent / 100 * settings.max_brightness), settings.lowest_auto_brightness)

    def _cap_for(self, lux: float | None) -> None:
        """The level from before a sleep may be meant for sunlight, and the device now in a bed."""
        cap = None if lux is None else Cap(self._level_of(self._policy.percent_for(lux)), "waking")
        self.backlight.set_cap(self, cap, _UNCAP_FADE_MS)

    def _learn(self, brightness: int, cause: str) -> None:
        """Caps, holds and power make no request, so they cannot be learned."""
        backlight, old = self.backlight, self._level
        self._level = brightness
        if cause == AUTO or not backlight.auto:
            return
        to_percent = 100 / backlight.settings.max_brightness
        before = self._drops.undone(
            self._loop.time(), old * to_percent, brightness * to_percent, self._policy.learned
        )
        if before is not None:
            self._chosen_while_off = False
            self._policy.relearn(before)
            self._publish_lessons()
            return
        self._cap_for(None)
        if not backlight.lit:
            # Learned for the light that the screen comes on in.
            self._chosen_while_off = not self._blanked
        elif self.needed and not self._stale:
            self._teach()

    def _teach(self) -> None:
        self._policy.teach(100 * self.backlight.brightness / self.backlight.settings.max_brightness)
        self._publish_lessons()

    def _publish_lessons(self) -> None:
        if self._policy.learned != self.backlight.learned:
            self.backlight.set_learned(self._policy.learned)

    def _watch(self) -> None:
        backlight, was_asleep = self.backlight, self._asleep
        self._asleep = backlight.asleep
        if not backlight.auto:
            self._chosen_while_off = False
            self._drops.clear()
            self._cap_for(None)
        elif self._asleep and not was_asleep:
            self._cap_for(0)
        if self._policy.learned and not backlight.learned:
            self._drops.clear()
            self._policy.forget()
