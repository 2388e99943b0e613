"""Caps or darkens a backlight by the time of day."""

import asyncio
import logging
import math
from collections.abc import Callable
from typing import Protocol

from wledd.core._levels import cap_of
from wledd.core.backlight import Backlight
from wledd.core.caps import Cap
from wledd.host.attention import Attention
from wledd.policy.schedule import Verdict, verdict

__all__ = ["Clock", "Night"]

log = logging.getLogger(__name__)

_REASON = "schedule"


class Clock(Protocol):
    """The time of day, in seconds since 1970."""

    def now(self) -> float: ...

    def known(self) -> bool:
        """Whether `now` can be believed."""

    def set_alarm(self, at: float) -> None:
        """Call back at this time, in place of any earlier alarm."""

    def close(self) -> None: ...


class Night:
    """Applies a backlight's `schedule`: a cap, or darkness that a touch ends for a while.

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
        if self._verdict.dark:
            self._show()

    def _on_reasons(self, withdrawn: bool) -> None:
        # The loop's clock stands still in sleep, and the alarm may come only after the light.
        if self._backlight.asleep:
            self._backlight.memory.roused_at_s = -math.inf
        self._read_clock(fade_ms=0)

    def _read_clock(self, fade_ms: int | None = None) -> None:
        backlight, known = self._backlight, self._clock.known()
        if not known and "clock" not in backlight.failed_sensors:
            told = "%s: the time is not known; the schedule waits for NTP, or for it to be set"
            log.warning(told, backlight.name)
        found = verdict(backlight.settings.schedule, self._clock.now())
        self._clock.set_alarm(found.stale_at)
        self._verdict = found if known else Verdict()
        self._show(fade_ms)
        backlight.set_sensor_failed("clock", not known)

    def _show(self, fade_ms: int | None = None) -> None:
        """Give the backlight the present period's cap, and its darkness unless it is awake."""
        backlight, found = self._backlight, self._verdict
        if self._timer:
            self._timer.cancel()
        dark = found.dark and not backlight.kept_awake
        lit_for_s = round(backlight.memory.roused_at_s + found.wake_s - self._loop.time(), 2)
        if dark and lit_for_s <= 0 and not self._attention.darken(_REASON, found.until):
            lit_for_s = found.wake_s
        if dark and lit_for_s > 0:
            dark = False
            self._timer = self._loop.call_later(lit_for_s, self._show)
        # The cap stands in the dark too, so that waking never shows more.
        level = cap_of(backlight.settings, backlight.scale.curve, found.percent)
        cap = Cap(level, _REASON, until=found.until) if found.percent < 100 else None
        backlight.set_cap(_REASON, cap, fade_ms)
        if not dark:
            backlight.set_dark(_REASON, False)
