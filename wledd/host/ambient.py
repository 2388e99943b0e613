"""Runs the auto-brightness policy on a backlight."""

from collections.abc import Awaitable, Callable

from wledd.core.backlight import AUTO, Backlight
from wledd.core.settings import AmbientSettings
from wledd.host.sampler import Sampler
from wledd.policy.ambient import AmbientPolicy

# The first readings after resume are stale, or taken before the sensor has integrated.
_SETTLE_AFTER_SLEEP_S = 1.5
# After a shorter gap in the readings, the policy's history still describes the room.
_STALE_AFTER_S = 5.0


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
        self._policy = AmbientPolicy(settings.curve, backlight.learned, settings.screen_lux)
        backlight.learned = self._policy.learned
        self._release = release
        self._slept = self._chosen_while_off = False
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
        self._policy.restart(self._loop.time(), _SETTLE_AFTER_SLEEP_S if self._slept else 0)
        if self._chosen_while_off:
            self._teach()
        self._slept = self._chosen_while_off = False

    def on_stop(self) -> None:
        self._failing_since_s = None
        self._release()

    def on_failure(self) -> None:
        if self._failing_since_s is None:
            self._failing_since_s = self._loop.time()

    def on_value(self, value: float) -> None:
        backlight, now_s = self.backlight, self._loop.time()
        if self._stale:
            self._policy.restart(now_s)
        self._failing_since_s = None
        move = self._policy.sample(now_s, value, backlight.scale.share(backlight.actual_brightness))
        self._publish_lessons()
        if move:
            level = round(move.percent / 100 * backlight.settings.max_brightness)
            level = max(level, backlight.settings.lowest_auto_brightness)
            backlight.set_brightness(level, AUTO, round(move.fade_s * 1000))
        backlight.set_lux(value)

    def close(self) -> None:
        for stop in self._stops:
            stop()
        super().close()

    def _learn(self, brightness: int, cause: str) -> None:
        """Caps, holds and power make no request, so they cannot be learned."""
        if cause == AUTO:
            return
        if not self.backlight.lit:
            # Learned for the light that the screen comes on in.
            self._chosen_while_off = self.backlight.auto and not self._blanked
        elif self.needed and not self._stale:
            self._teach()

    def _teach(self) -> None:
        self._policy.teach(100 * self.backlight.brightness / self.backlight.settings.max_brightness)
        self._publish_lessons()

    def _publish_lessons(self) -> None:
        if self._policy.learned != self.backlight.learned:
            self.backlight.set_learned(self._policy.learned)

    def _watch(self) -> None:
        self._slept |= self.backlight.asleep
        self._chosen_while_off &= self.backlight.auto
        if self._policy.learned and not self.backlight.learned:
            self._policy.forget()
