"""Ties a backlight, both ways, to a kernel backlight.

Desktops find backlights through udev, so a placeholder is the only way that they can see one of
ours. Under width dimming the device is the panel driver's own, and its level is the pulse width.
"""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from wledd._input.uevents import Uevents
from wledd.base.events import Throttle, post
from wledd.core._causes import Cause
from wledd.core._dimming import WIDTH_UNSET, Width
from wledd.core._levels import level_of, share_asked
from wledd.core._stall_watch import PATIENCE_S
from wledd.core.backlight import Backlight
from wledd.core.request import Request
from wledd.core.worker import Submit
from wledd.frontends.kernel_backlight import KernelBacklight, News, Shown

log = logging.getLogger(__name__)

CAUSE = Cause.MIRROR
KERNEL_BACKLIGHTS = Path("/sys/class/backlight")
_WRITE_INTERVAL_S = 0.02
_POLL_S = 0.5
# At boot, udev may be yet to hand over the chip's bus.
_LOOKS_AT_A_SILENT_CHIP = 40


def _at_once(job: Callable[[], None]) -> None:
    job()


class _Slider:
    """The device is a placeholder. It shows the level that was asked for, as a slider does."""

    def __init__(self, backlight: Backlight) -> None:
        self._backlight = backlight
        self.events = [backlight.changed]
        """After which of the backlight's events the device may need writing."""

        self.makes_light = False
        """Whether the device's level reaches the LEDs, so that a failure to write it matters."""

        self.switches_power = True
        """Whether someone else's write to the device's bl_power is a request for `Power`."""

    def wanted(self) -> Shown:
        """What the device should hold now."""
        return Shown(self.share_for(self._backlight.brightness), self._backlight.power)

    def share_for(self, brightness: float) -> float:
        """The share of the device's maximum that stands for a brightness."""
        settings = self._backlight.settings
        return 0 if settings.is_dark(brightness) else brightness / settings.max_brightness

    def brightness_for(self, share: float) -> int:
        """The other way round. Only 0 becomes 0, so that a slider never seems to stick there."""
        return max(level_of(self._backlight.settings, share), int(share > 0))

    def take(self, brightness: int) -> None:
        """Someone else has written the device."""
        self._backlight.set_brightness(brightness, CAUSE)

    def touched(self) -> None:
        """The device has been written, by anyone, and perhaps with the level that it held."""

    def written(self, shown: Shown, maximum: int) -> None:
        """An exchange with the device, which was to leave it holding this, has ended."""


class _PulseWidth(_Slider):
    """The device is a panel driver's. It is given each frame that the flash limit lets through."""

    def __init__(self, backlight: Backlight) -> None:
        super().__init__(backlight)
        self.events.append(backlight.moved)
        self.makes_light = True
        # The kernel sets a panel's bl_power at each blank, unannounced. The connector shows that.
        self.switches_power = backlight.settings.display is None
        self._share_written = 1.0

    def wanted(self) -> Shown:
        renderer = self._backlight.renderer
        share = self.share_for(renderer.drawn)
        # A panel driver that is powered down makes no pulses, which would cut a fade out short.
        power = not self._backlight._is_switched_off
        return Shown(share, power, renderer.flash_limit.may_widen)

    def share_for(self, brightness: float) -> float:
        dark = self._backlight.settings.is_dark(brightness)
        return share_asked(self._backlight.scale.share(brightness), 1, dark)

    def brightness_for(self, share: float) -> int:
        scale = self._backlight.scale
        exact = scale.brightness_of(share)
        return super().brightness_for(share_asked(exact, scale.settings.max_brightness, not share))

    def take(self, brightness: int) -> None:
        self._backlight.take_runtime_width(brightness)

    def touched(self) -> None:
        self._backlight.renderer.note_runtime_is_busy()

    def written(self, shown: Shown, maximum: int) -> None:
        scale, limit = self._backlight.scale, self._backlight.renderer.flash_limit
        assert isinstance(scale.dimming, Width)
        scale.dimming.widths = maximum
        limit.note_width_written(scale.brightness_of(shown.share))
        share = shown.share if shown.power else 0.0
        if share <= self._share_written or shown.may_rise:
            if share > self._share_written:
                # A panel driver may be slow, and must not bunch flashes.
                limit.note_shown_late()
            self._share_written = share


class Mirror:
    """Keeps a kernel backlight and one of wledd's at the same level and power."""

    def __init__(
        self,
        backlight: Backlight,
        name: str,
        folder: Path = KERNEL_BACKLIGHTS,
        submit: Submit | None = None,
        device: KernelBacklight | None = None,
    ) -> None:
        """`submit` is for a device whose driver talks to hardware, and so may block."""
        self._backlight = backlight
        self._name = name
        self._folder = folder / name
        self._submit = submit
        self._loop = asyncio.get_running_loop()
        by_width = isinstance(backlight.scale.dimming, Width)
        self._role = _PulseWidth(backlight) if by_width else _Slider(backlight)
        scale = "linear" if backlight.settings.linear_in_light else "non-linear"
        self._device = device or KernelBacklight(self._folder, scale)
        self._sent: tuple[Shown, float] | None = None
        self._busy = self._stale = self._closed = False
        self._problem = ""
        self._timer: asyncio.TimerHandle | None = None
        self._look: asyncio.Task[None] | None = None
        self._uevents = Uevents("backlight", self._on_uevent)
        self._write_back = Throttle(self.sync, _WRITE_INTERVAL_S)
        self._stops = [event.listen(self._on_change) for event in self._role.events]
        self._stops.append(backlight.asked.listen(self._on_request))
        self._was_zeroed = False
        """Whether the device holds a 0 that someone else wrote."""

        self._picture_was_up = backlight.memory.has_been_lit
        """Whether the LEDs were lit earlier in this boot. If so, they need not wait for a panel."""

        self._device.was_left_down(backlight.memory.mirror_down)
        if earlier := backlight.memory.mirrors.pop(name, None):
            # On the thread, where it comes after the earlier mirror's last exchange.
            (submit or _at_once)(partial(self._device.go_on_from, *earlier))
        self.sync()

    def close(self) -> None:
        self._backlight.memory.mirrors[self._name] = (self._device, self._busy)
        self._closed = True
        for stop in self._stops:
            stop()
        self._uevents.close()
        self._write_back.cancel()
        for pending in (self._timer, self._look):
            if pending:
                pending.cancel()

    def on_written(self) -> None:
        """The kernel has announced a write to the device."""
        self._role.touched()
        # A write that is refused is announced too, so its retry must wait for the timer.
        if not self._device.refused:
            self.sync()

    def sync(self) -> None:
        """Take what others have written to the device, and bring it up to date."""
        self._stale = self._busy
        if self._busy or self._closed:
            return
        self._busy, self._sent = True, self._state()
        if self._submit:
            self._submit(partial(self._exchange_on_thread, self._sent[0]))
            self._set_timer(PATIENCE_S, self._on_stall)
        else:
            self._take(self._device.exchange(self._sent[0]))

    def _state(self) -> tuple[Shown, float]:
        """With the refresh rate, since a panel driver rescales its level, unannounced, for each."""
        return self._role.wanted(), self._backlight.scale.refresh.rate_hz

    def _on_uevent(self, action: str, name: str) -> None:
        if name in (self._name, ""):
            self.on_written()

    def _on_request(self, request: Request) -> None:
        # A lit level 0 has a width, so to ask for it must end the dark of a runtime's 0.
        if self._was_zeroed:
            self._was_zeroed = False
            self._device.stands_for(0)
            self._write_back.request()

    def _on_change(self) -> None:
        if not self._problem and self._state() != self._sent:
            self._write_back.request()

    def _exchange_on_thread(self, wanted: Shown) -> None:
        post(self._loop, self._take, self._device.exchange(wanted))

    def _take(self, news: News) -> None:
        if self._closed:
            return
        backlight = self._backlight
        if self._sent and not news.problem and news.share is None:
            self._role.written(self._sent[0], self._device.maximum)
        if news.share is not None:
            brightness = self._role.brightness_for(news.share)
            self._device.stands_for(self._role.share_for(brightness))
            self._was_zeroed = False
            self._role.take(brightness)
            self._was_zeroed = news.share == 0
        self._take_power(news.power)
        self._follow_panel(news)
        if news.problem and news.problem != self._problem:
            log.warning("%s: cannot mirror %s: %s", backlight.name, self._folder, news.problem)
        self._problem, self._busy = news.problem, False
        backlight.set_sensor_failed(WIDTH_UNSET, self._role.makes_light and bool(news.problem))
        if self._timer:
            self._timer.cancel()
        if self._stale or news.share is not None or news.power is not None:
            self.sync()
        elif not self._kernel_will_tell():
            self._set_timer(_POLL_S, self.sync)

    @property
    def _hears_power(self) -> bool:
        """Whether bl_power is a request. A device that switched `Power` off may always undo it."""
        return self._role.switches_power or bool(self._backlight.memory.mirror_down)

    def _take_power(self, news: bool | None) -> None:
        """Act on someone else's write to bl_power, and remember if that switched `Power` off."""
        backlight, memory = self._backlight, self._backlight.memory
        down = memory.mirror_down
        if news is not None and self._hears_power:
            if backlight.power:
                down = self._device.powered_down
            backlight.set_power(news, CAUSE)
        elif news is not None and self._sent:
            self._device.power_stands_for(self._sent[0].power)
        if backlight.power:
            down = 0
        if down != memory.mirror_down:
            memory.mirror_down = down
            memory.noted.emit()

    def _set_timer(self, delay_s: float, action: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(delay_s, action)

    def _on_stall(self) -> None:
        log.warning("%s: cannot mirror %s: its driver is stuck", self._backlight.name, self._folder)
        self._backlight.set_sensor_failed(WIDTH_UNSET, self._role.makes_light)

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
        self._backlight.set_panel_blanked(not lit)
        self._backlight.await_cap(self, False)

    async def _keep_as_found(self) -> None:
        """Until the panel speaks, a lit chip means that the boot loader has a picture up."""
        supervisor = self._backlight.supervisor
        for _ in range(_LOOKS_AT_A_SILENT_CHIP):
            lit = self._picture_was_up or await supervisor.found_lit()
            lit |= any(chip.runner.darkened_for for chip in supervisor.chips)
            # To light the LEDs too early is better than to put out a picture for good.
            lit |= not all(chip.runner.driver.tells_showing for chip in supervisor.chips)
            if lit or all(
                chip.online is not False and not chip.stalled for chip in supervisor.chips
            ):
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
        return self._device.announces_power or not self._hears_power
