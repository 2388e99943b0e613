"""Dims a backlight that nobody uses, and darkens it then, or when it is told to go idle."""

import asyncio
import logging
import math
from functools import partial

from wledd.base.events import Throttle
from wledd.core._causes import is_users
from wledd.core._levels import cap_of
from wledd.core.backlight import Backlight
from wledd.core.caps import Cap
from wledd.core.refusals import NotNow, Unsupported
from wledd.core.request import Request
from wledd.host.attention import Attention
from wledd.settings.kiosk import IdleSettings

__all__ = ["Idle"]

log = logging.getLogger(__name__)

_REASON = "idle"
# A dimmed level follows the room and the other caps, slowly enough not to catch the eye.
_FOLLOW_FADE_MS = 5000


class Idle:
    """Applies a backlight's `idle` table. It stays lit if no input could wake it again."""

    def __init__(self, backlight: Backlight, settings: IdleSettings, attention: Attention) -> None:
        self._backlight = backlight
        self._settings = settings
        self._dim_s = settings.dim_after_s or math.inf
        self._off_s = settings.off_after_s or math.inf
        self._attention = attention
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._dim_ends_s = 0.0
        self._could_see = True
        self._locked_out = False
        """Whether another program holds the touch screen, so that wledd cannot."""

        self._follow = Throttle(self._follow_level, 0.1)
        self._stops = [
            attention.roused.listen(self._on_roused),
            attention.reasons_changed.listen(self._on_reasons),
            attention.devices_changed.listen(self._on_devices),
            backlight.asked.listen(self._on_request),
            backlight._switched_on.listen(partial(self._reach, 0)),
            backlight.changed.listen(self._on_changed),
            self._follow.cancel,
        ]
        backlight._go_idle = self._go_idle
        self._look()
        self._reach(math.inf if backlight.memory.sent_idle else backlight.memory.idle_s)

    def close(self) -> None:
        for stop in self._stops:
            stop()
        if self._timer:
            self._timer.cancel()

    def _go_idle(self, fade_ms: int) -> None:
        """Go dark now, as if every time had run out, or raise a `Refusal` that says why not."""
        if not self._could_see:
            name = self._settings.device
            raise Unsupported(f"nothing would wake it: no input device named {name!r} can be read")
        if self._backlight.kept_awake:
            raise NotNow("a client is keeping it awake")
        if not self._attention.darken(_REASON, fade_ms=fade_ms):
            raise NotNow("a finger is on the touch screen, or another program holds it")
        self._attention._pass_over_present_use()
        self._locked_out = False
        self._show(math.inf, 0)

    def _on_roused(self) -> None:
        self._locked_out = False
        self._reach(0)

    def _on_reasons(self, withdrawn: bool) -> None:
        if withdrawn:
            self._reach(0, fade_ms=0)

    def _on_request(self, request: Request) -> None:
        if is_users(request.cause) and self._settings.wake_on_request:
            self._reach(0, request.fade_ms)

    def _on_devices(self) -> None:
        if self._look():
            self._on_roused()

    def _look(self) -> bool:
        """Check whether any input can be read. Return whether the answer has changed."""
        before, self._could_see = self._could_see, self._attention.can_see
        if before and not self._could_see:
            told = "%s: staying lit: no input device named %r can be read; waiting for one"
            log.warning(told, self._backlight.name, self._settings.device)
        return before != self._could_see

    def _reach(self, idle_s: float, fade_ms: int | None = None) -> None:
        """Take it to have been idle for this long. For `GoIdle`, that is infinite."""
        idle_s = idle_s if self._is_counting else 0
        if idle_s >= self._off_s:
            # A program that has the screen to itself hides its use too, so dimming would be blind.
            self._locked_out = not self._attention.darken(_REASON)
            idle_s = 0 if self._locked_out else idle_s
        self._show(idle_s, fade_ms)

    def _show(self, idle_s: float, fade_ms: int | None) -> None:
        """Dim, undim or light it as goes with this time, and wait for the next stage."""
        backlight, memory = self._backlight, self._backlight.memory
        if self._dim_s <= idle_s < math.inf and not self._locked_out:
            if _REASON not in backlight.caps:
                self._dim_ends_s = self._loop.time() + backlight.settings.limit_fade_ms / 1000
            backlight.set_cap(_REASON, self._cap())
        else:
            undim_ms = backlight.settings.fade_ms if fade_ms is None else fade_ms
            backlight.set_cap(_REASON, None, undim_ms)
        if idle_s < self._off_s:
            backlight.set_dark(_REASON, False, fade_ms=fade_ms or 0)
        backlight.set_sensor_failed("input", self._locked_out or not self._could_see)
        state = (0.0, True) if idle_s == math.inf else (idle_s, False)
        if state != (memory.idle_s, memory.sent_idle):
            memory.idle_s, memory.sent_idle = state
            memory.noted.emit()
        if self._timer:
            self._timer.cancel()
        later = [each for each in (self._dim_s, self._off_s) if idle_s < each < math.inf]
        if later and self._is_counting:
            self._timer = self._loop.call_later(later[0] - idle_s, self._reach, later[0])

    @property
    def _is_counting(self) -> bool:
        return self._could_see and not self._backlight.kept_awake

    def _cap(self) -> Cap:
        """`dim_percent` of what would be shown without it."""
        backlight, curve = self._backlight, self._backlight.scale.curve
        shown = backlight.caps.target(backlight.brightness, without=_REASON)
        percent = curve.percent_at(min(shown, backlight.scale.peak_limit()))
        level = cap_of(backlight.settings, curve, percent * self._settings.dim_percent / 100)
        return Cap(max(level, backlight.settings.lowest_auto_brightness), _REASON, held=True)

    def _on_changed(self) -> None:
        if (cap := self._backlight.caps.get(_REASON)) and cap != self._cap():
            self._follow.request()

    def _follow_level(self) -> None:
        if _REASON in self._backlight.caps:
            # A dim that is still under way keeps its pace.
            left_ms = round((self._dim_ends_s - self._loop.time()) * 1000)
            fade_ms = left_ms if left_ms > 0 else _FOLLOW_FADE_MS
            self._backlight.set_cap(_REASON, self._cap(), fade_ms)
