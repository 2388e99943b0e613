"""Caps or darkens a backlight by the time of day."""

import asyncio
import logging
import math
from collections.abc import Callable
from typing import Protocol

from wledd.core._causes import is_users
from wledd.core._levels import cap_of, level_of, share_of
from wledd.core._steps import PassingCap
from wledd.core.backlight import Backlight
from wledd.core.caps import Cap
from wledd.core.memory import _NightStep
from wledd.core.request import Request
from wledd.host.attention import Attention
from wledd.policy.schedule import Verdict, verdict

__all__ = ["Clock", "Night"]

log = logging.getLogger(__name__)

_REASON = "schedule"
_LOWER = "schedule, resting or stepped"


class Clock(Protocol):
    """The time of day, in seconds since 1970."""

    def now(self) -> float: ...

    def known(self) -> bool:
        """Whether `now` can be believed."""

    def set_alarm(self, at: float) -> None:
        """Call back at this time, in place of any earlier alarm."""

    def close(self) -> None: ...


class Night:
    """Applies a backlight's `schedule`: a cap or darkness, which a touch may lift for a while.

    `open_clock` takes what to call at the alarm, and whenever the time is set.
    """

    def __init__(
        self,
        backlight: Backlight,
        attention: Attention,
        open_clock: Callable[[Callable[[], None]], Clock],
    ) -> None:
        self._backlight = backlight
        self._attention = attention
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._verdict = Verdict()
        self._clock = open_clock(self._read_clock)
        self._stops = [
            attention.roused.listen(self._on_roused),
            attention.reasons_changed.listen(self._on_reasons),
            backlight.asked.listen(self._on_request),
            self._clock.close,
        ]
        self._read_clock()

    def close(self) -> None:
        for stop in self._stops:
            stop()
        if self._timer:
            self._timer.cancel()

    def _on_roused(self) -> None:
        self._backlight.memory.roused_at_s = self._loop.time()
        if self._verdict.wake_s:
            self._show(self._backlight.settings.fade_ms)

    def _on_reasons(self, withdrawn: bool) -> None:
        # The loop's clock stands still in sleep, and the alarm may come only after the light.
        if self._backlight.asleep:
            self._backlight.memory.roused_at_s = -math.inf
        self._read_clock(fade_ms=0)

    def _on_request(self, request: Request) -> None:
        """A request for a level ends the night's steps, and so does a step from below them."""
        step = self._backlight.memory.night_step
        if not (step and is_users(request.cause)):
            return
        stepped_to = level_of(self._backlight.settings, step.share)
        # A step from above them was taken on a panel that is tied to this one.
        if not request.stepped or request.previous <= stepped_to:
            self._remember(None)
            self._show(request.fade_ms)

    def _step_to(self, level: int, fade_ms: int) -> None:
        """Take a step under the cap. One that reaches the cap or `Brightness` undoes the others."""
        backlight = self._backlight
        top = min(self._level_of(self._verdict.woken_percent), backlight.brightness)
        step = _NightStep(share_of(backlight.settings, level), self._verdict.lifts_at)
        self._remember(step if level < top else None)
        self._show(fade_ms)

    def _remember(self, step: _NightStep | None) -> None:
        self._backlight.memory.night_step = step
        self._backlight.memory.noted.emit()

    def _read_clock(self, fade_ms: int | None = None) -> None:
        backlight, known = self._backlight, self._clock.known()
        if not known and "clock" not in backlight.failed_sensors:
            told = "%s: the time is not known; the schedule waits for NTP, or for it to be set"
            log.warning(told, backlight.name)
        now = self._clock.now()
        found = verdict(backlight.settings.schedule, now)
        self._clock.set_alarm(found.stale_at)
        self._verdict = found if known else Verdict()
        step = backlight.memory.night_step
        if step and (now >= step.until or not self._verdict.lifts_at):
            self._remember(None)
        self._show(fade_ms)
        backlight.set_sensor_failed("clock", not known)

    def _show(self, fade_ms: int | None = None) -> None:
        """Give the backlight the present period's caps, and its darkness unless it is awake."""
        backlight, found = self._backlight, self._verdict
        if self._timer:
            self._timer.cancel()
        awake = bool(backlight.kept_awake)
        if not awake:
            awake_s = round(backlight.memory.roused_at_s + found.wake_s - self._loop.time(), 2)
            if found.dark and awake_s <= 0 and not self._attention.darken(_REASON, found.until):
                awake_s = found.wake_s
            if awake := awake_s > 0:
                self._timer = self._loop.call_later(awake_s, self._show)
        # The caps stand in the dark too, so that waking never shows more.
        self._set_caps(awake, fade_ms)
        if awake or not found.dark:
            backlight.set_dark(_REASON, False)

    def _set_caps(self, awake: bool, fade_ms: int | None) -> None:
        """Set the cap that bounds the keys, and below it the one for resting and for steps."""
        backlight, found = self._backlight, self._verdict
        top = self._level_of(found.woken_percent)
        step = backlight.memory.night_step
        stepped = min(top, level_of(backlight.settings, step.share)) if step else top
        resting = min(stepped, self._level_of(found.percent))
        shown = stepped if awake else resting
        passing = PassingCap(stepped, resting, self._step_to)
        backlight._passing_cap = passing if found.lifts_at else None
        caps = {
            _REASON: Cap(top, _REASON, until=found.until) if found.woken_percent < 100 else None,
            _LOWER: Cap(shown, _REASON, held=True, until=found.until) if shown < top else None,
        }
        # A cap is set before one is lifted, so that the light never rises in between.
        for holder in sorted(caps, key=lambda holder: self._rise(holder, caps[holder])):
            backlight.set_cap(holder, caps[holder], fade_ms)

    def _rise(self, holder: str, cap: Cap | None) -> int:
        """By how many levels this would lift a holder's present cap."""
        none = Cap(self._backlight.settings.max_brightness, "")
        return (cap or none).brightness - self._backlight.caps.get(holder, none).brightness

    def _level_of(self, percent: float) -> int:
        return cap_of(self._backlight.settings, self._backlight.scale.curve, percent)
