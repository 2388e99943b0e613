"""Ties a backlight, both ways, to a kernel backlight.

Desktops find backlights through udev, so a placeholder is the only way that they can see one of
ours. Under width dimming the device is the panel driver's own, and its level is the pulse width.
"""

import asyncio
import logging
from functools import partial
from pathlib import Path

from wledd._input.uevents import Uevents
from wledd.base.events import Throttle, post
from wledd.core.backlight import Backlight
from wledd.core.request import MIRROR
from wledd.core.worker import Submit
from wledd.frontends.kernel_backlight import KernelBacklight, News, Shown

log = logging.getLogger(__name__)

CAUSE = MIRROR
KERNEL_BACKLIGHTS = Path("/sys/class/backlight")
_WRITE_INTERVAL_S = 0.02
_POLL_S = 0.5
# At boot, udev may be yet to hand over the chip's bus.
_LOOKS_AT_A_SILENT_CHIP = 40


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
        linear = backlight.settings.linear_in_light
        self._device = KernelBacklight(self._folder, "linear" if linear else "non-linear")
        self._sent: tuple[Shown, float] | None = None
        self._busy = self._stale = self._closed = False
        self._problem = ""
        self._timer: asyncio.TimerHandle | None = None
        self._look: asyncio.Task[None] | None = None
        self._uevents = Uevents("backlight", self._on_uevent)
        self._write_back = Throttle(self.sync, _WRITE_INTERVAL_S)
        events = (backlight.changed, backlight.moved) if self._by_width else (backlight.changed,)
        self._stops = [event.listen(self._on_change) for event in events]
        self.sync()

    def close(self) -> None:
        self._closed = True
        for stop in self._stops:
            stop()
        self._uevents.close()
        self._write_back.cancel()
        for pending in (self._timer, self._look):
            if pending:
                pending.cancel()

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
        level = backlight.renderer.drawn if self._by_width else backlight.brightness
        return self._shown(level), backlight.scale.refresh.rate_hz

    def _shown(self, brightness: float) -> Shown:
        backlight = self._backlight
        if not self._by_width:
            return Shown(brightness / backlight.settings.max_brightness, backlight.power)
        lit = not backlight.settings.is_dark(brightness)
        share = max(backlight.scale.share(brightness), 1e-12 * lit)
        return Shown(share, backlight.power, backlight.renderer.flash_limit.may_widen)

    def _on_uevent(self, action: str, name: str) -> None:
        if name in (self._name, ""):
            self.sync()

    def _on_change(self) -> None:
        if not self._problem and self._state() != self._sent:
            self._write_back.request()

    def _exchange_on_thread(self, wanted: Shown) -> None:
        post(self._loop, self._take, self._device.exchange(wanted))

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
            self._follow_panel(news)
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

    def _follow_panel(self, news: News) -> None:
        if not news.awaits_panel:
            if self._look:
                self._look.cancel()
                self._look = None
            self._show_panel(lit=not news.blanked)
        elif not self._look:
            self._backlight.await_cap(self, True)
            self._look = self._loop.create_task(self._keep_as_found())

    def _show_panel(self, lit: bool) -> None:
        self._backlight.set_dark("display", not lit)
        self._backlight.await_cap(self, False)

    async def _keep_as_found(self) -> None:
        """Until the panel speaks, a lit chip means that the boot loader has a picture up."""
        supervisor = self._backlight.supervisor
        for _ in range(_LOOKS_AT_A_SILENT_CHIP):
            lit = await supervisor.found_lit()
            lit |= any(chip.runner.darkened_for for chip in supervisor.chips)
            if lit or all(chip.online is not False for chip in supervisor.chips):
                break
            await asyncio.sleep(_POLL_S)
        self._show_panel(lit)
        if lit:
            self._device.stop_awaiting_panel()

    def _kernel_will_tell(self) -> bool:
        """It announces levels and new devices, but neither permissions nor, as a rule, power."""
        if not self._uevents.working or self._folder.parent != KERNEL_BACKLIGHTS:
            return False
        if self._problem:
            return not self._folder.exists()
        if self._device.owes_scale:
            return False
        # A panel driver acts on its own bl_power, and the connector shows its blanking.
        return self._device.announces_power or (
            self._by_width and self._backlight.settings.display is not None
        )
