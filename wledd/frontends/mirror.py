"""Ties a backlight, both ways, to a kernel backlight.

Desktops find backlights through udev, so a placeholder is the only way that they can see one of
ours. Under width dimming the device is the panel driver's own, and its level is the pulse width.
"""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from pathlib import Path

from wledd.core.backlight import Backlight
from wledd.core.worker import Submit
from wledd.events import Throttle
from wledd.frontends.kernel_backlight import KernelBacklight, News, Shown
from wledd.frontends.uevents import Uevents

log = logging.getLogger(__name__)

CAUSE = "mirror"
KERNEL_BACKLIGHTS = Path("/sys/class/backlight")
_WRITE_INTERVAL_S = 0.02
_POLL_S = 0.5


class Mirror:
    def __init__(
        self,
        backlight: Backlight,
        name: str,
        folder: Path = KERNEL_BACKLIGHTS,
        submit: Submit | None = None,
    ) -> None:
        """`submit` is for a device whose driver talks to hardware, and so may block."""
        self._backlight, self._name, self._folder = backlight, name, folder / name
        self._by_width = backlight.scale.by_width
        self._loop, self._submit = asyncio.get_running_loop(), submit
        self._device = KernelBacklight(self._folder)
        self._sent: tuple[Shown, float] | None = None
        self._busy = self._stale = self._closed = False
        self._problem = ""
        self._timer: asyncio.TimerHandle | None = None
        self._uevents = Uevents("backlight", self._on_uevent)
        self._write_back = Throttle(self.sync, _WRITE_INTERVAL_S)
        self._stops = [e.listen(self._on_change) for e in (backlight.changed, backlight.moved)]
        self.sync()

    def close(self) -> None:
        self._closed = True
        for stop in self._stops:
            stop()
        self._uevents.close()
        self._write_back.cancel()
        if self._timer:
            self._timer.cancel()

    def sync(self) -> None:
        """Take what others have written to the device, and bring it up to date."""
        self._stale = self._busy
        if self._busy or self._closed:
            return
        self._busy, self._sent = True, self._state()
        if self._submit:
            self._submit(partial(self._exchange_on_thread, self._sent[0]))
        else:
            self._take(self._device.exchange(self._sent[0]))

    def _state(self) -> tuple[Shown, float]:
        """With the refresh rate, since a panel driver rescales its level, unannounced, for each."""
        backlight = self._backlight
        # A slider shows where a fade is going. A pulse width is the fade.
        level = backlight.position if self._by_width else backlight.brightness
        return self._shown(level), backlight.scale.refresh.rate_hz

    def _shown(self, brightness: float) -> Shown:
        backlight = self._backlight
        if not self._by_width:
            return Shown(brightness / backlight.settings.max_brightness, backlight.power)
        lit = not backlight.settings.is_dark(brightness)
        return Shown(max(backlight.scale.share(brightness), 1e-12 * lit), backlight.power)

    def _on_uevent(self, action: str, name: str) -> None:
        if name in (self._name, ""):
            self.sync()

    def _on_change(self) -> None:
        if not self._problem and self._state() != self._sent:
            self._write_back.request()

    def _exchange_on_thread(self, wanted: Shown) -> None:
        news = self._device.exchange(wanted)
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._take, news)

    def _take(self, news: News) -> None:
        if self._closed:
            return
        backlight = self._backlight
        if news.share is not None:
            top = backlight.settings.max_brightness
            exact = (
                backlight.scale.brightness_of(news.share) if self._by_width else news.share * top
            )
            # Only 0 becomes 0, since 0 may mean off.
            brightness = max(round(exact), int(news.share > 0))
            self._device.stands_for(self._shown(brightness).share)
            # The pulses already have their new width, so there is nothing to fade.
            backlight.set_brightness(brightness, CAUSE, 0 if self._by_width else None)
        if news.power is not None:
            backlight.set_power(news.power)
        if not backlight.settings.display:
            backlight.set_dark("display", news.blanked)
        if news.problem and news.problem != self._problem:
            log.warning("%s: cannot mirror %s: %s", backlight.name, self._folder, news.problem)
        self._problem, self._busy = news.problem, False
        backlight.set_sensor_failed("pulse width", self._by_width and bool(news.problem))
        if self._timer:
            self._timer.cancel()
        if self._stale or news.share is not None or news.power is not None:
            self.sync()
        elif not self._kernel_will_tell():
            self._timer = self._loop.call_later(_POLL_S, self.sync)

    def _kernel_will_tell(self) -> bool:
        """It announces levels and new devices, but neither permissions nor, as a rule, power."""
        if not self._uevents.working or self._folder.parent != KERNEL_BACKLIGHTS:
            return False
        if self._problem:
            return not self._folder.exists()
        # A panel driver acts on its own bl_power, and the connector shows its blanking.
        return self._device.announces_power or (
            self._by_width and self._backlight.settings.display is not None
        )
