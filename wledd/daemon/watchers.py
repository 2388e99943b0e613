"""Gives a backlight the watchers that its tables ask for. A new one is added here.

Each is imported only then, so that a board pays in start time and memory for what it uses.
"""

import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TypeVar

from wledd.base.events import Event
from wledd.config import Config
from wledd.core.backlight import Backlight
from wledd.core.darkness import DelayedReason
from wledd.core.worker import BusThreads, run_on
from wledd.daemon.platform import Platform, Stop
from wledd.dbus.session import BusSession
from wledd.deprecated._members import OldWatchers
from wledd.host import sensors
from wledd.host.connectors import connectors
from wledd.host.display import DisplayFollower
from wledd.host.sensor_proxy import SensorProxy
from wledd.settings.ambient import AmbientSettings
from wledd.settings.backlight import (
    BacklightSettings,
    BatterySettings,
    KeySettings,
    ThermalSettings,
)
from wledd.settings.screen import DisplaySettings, PresenceSettings

__all__ = ["SENSOR_PROXY", "T", "Watchers"]

log = logging.getLogger(__name__)

T = TypeVar("T")

SENSOR_PROXY = "sensor-proxy"

_Attach = Callable[[Backlight], Stop]
"""Sets a watcher to work on a backlight, and returns what stops it. It must not fail."""


class Watchers(OldWatchers):
    """Starts each watcher in two steps, so that a reload can be refused before it has begun.

    The method for a watcher does all that can fail: it imports, starts threads and opens what it
    needs. It returns the second step, an `_Attach`. A sensor or a device that is missing is no
    failure of either: its watcher says so in the status, and waits for it.
    """

    def __init__(self, platform: Platform, threads: BusThreads, session: BusSession) -> None:
        self._platform = platform
        self._threads = threads
        self._proxy = SensorProxy(session)
        self._hinted = False

    def prepare(
        self, name: str, settings: BacklightSettings, stack: ExitStack
    ) -> Callable[[Backlight], None]:
        """Take the first step for each, and return what takes the second and lights the backlight.

        Closing the stack stops them all, at either step.
        """
        self._platform.prepare(settings, stack)
        # Whatever may cap or darken the light comes before it.
        before_light = [
            self._thermal(settings.thermal) if settings.thermal else None,
            self._battery(settings.battery) if settings.battery else None,
            self._display(settings.display, stack) if settings.display else None,
            self._mirror(settings.mirror, settings) if settings.mirror else None,
            self._presence(settings.presence) if settings.presence else None,
            self._ambient(settings.ambient, name) if settings.ambient else None,
            self._rest(settings, stack) if settings.idle or settings.schedule else None,
        ]
        keys = self._keys(settings.keys) if settings.keys and settings.keys.enabled else None

        def start(backlight: Backlight) -> None:
            for attach in filter(None, before_light):
                stack.callback(attach(backlight))
            backlight.start()
            if keys:
                stack.callback(keys(backlight))

        return start

    def _thermal(self, settings: ThermalSettings) -> _Attach:
        from wledd.host.limits import ThermalLimit

        read = self._reader(sensors.read_celsius, "temperature", settings.sensor)
        return lambda backlight: ThermalLimit(backlight, settings, read).close

    def _battery(self, settings: BatterySettings) -> _Attach:
        from wledd.host.limits import BatteryLimit

        read = self._reader(sensors.read_battery, "battery", settings.supply or "")
        return lambda backlight: BatteryLimit(backlight, settings, read).close

    def _display(self, settings: DisplaySettings, stack: ExitStack) -> _Attach:
        screens = self._platform.screens
        # The poller's thread runs only while it has something to call. This starts it now.
        stack.callback(screens.poller.add(lambda: None))
        return lambda backlight: DisplayFollower(backlight, settings, screens).close

    def _mirror(self, name: str, settings: BacklightSettings) -> _Attach:
        # A panel driver talks to hardware, and so may block. A placeholder never does.
        of_panel_driver = settings.strobe and settings.strobe.dimming == "width"
        thread = self._threads.for_bus(f"mirror {name}") if of_panel_driver else None
        return lambda backlight: self._platform.mirror(backlight, name, thread)

    def _presence(self, settings: PresenceSettings) -> _Attach:
        if not settings.sensor:
            return partial(self._attach_switch, settings)
        from wledd.host.presence import Proximity

        measure = sensors.read_nearness if settings.threshold is None else sensors.read_proximity
        read = self._reader(measure, "proximity", settings.sensor)
        return lambda backlight: Proximity(backlight, settings, read).close

    def _attach_switch(self, settings: PresenceSettings, backlight: Backlight) -> Stop:
        stack = ExitStack()
        reason = DelayedReason(backlight, settings.dark_reason, settings.delay_ms)
        stack.callback(reason.close)
        with _needing_evdev(backlight, "a switch needs"):
            stack.callback(self._platform.switch(settings, reason.see))
        return stack.close

    def _ambient(self, settings: AmbientSettings, name: str) -> _Attach:
        from wledd.host.ambient import AutoBrightness

        if settings.sensor != SENSOR_PROXY:
            read = self._reader(sensors.read_lux, "light", settings.sensor)
            return lambda backlight: AutoBrightness(backlight, settings, read).close

        def attach(backlight: Backlight) -> Stop:
            proxy = self._proxy
            auto = AutoBrightness(
                backlight, settings, partial(proxy.read, name), partial(proxy.release, name)
            )
            auto.stuck_s += proxy.patience_s
            return auto.close

        return attach

    def _rest(self, settings: BacklightSettings, stack: ExitStack) -> _Attach:
        """Idleness and the schedule, which share what they know of input."""
        from wledd.host.attention import Attention
        from wledd.host.idle import Idle

        idle = settings.idle
        night = self._night(stack) if settings.schedule else None

        def attach(backlight: Backlight) -> Stop:
            parts = ExitStack()
            attention = Attention(backlight)
            parts.callback(attention.close)
            if idle or any(period._can_be_woken for period in settings.schedule):
                with _needing_evdev(backlight, "waking by input needs"):
                    attention.read(partial(self._platform.input, idle.device if idle else "*"))
            # The schedule hears first, so that the end of idleness cannot light a dark night.
            if night:
                parts.callback(night(backlight, attention))
            if idle:
                parts.callback(Idle(backlight, idle, attention).close)
            return parts.close

        return attach

    def _night(self, stack: ExitStack) -> Callable[..., Stop]:
        """Open the clock. The second step takes the backlight and its `Attention`."""
        from wledd.host.night import Clock, Night

        changed: Event[()] = Event()
        clock = self._platform.clock(changed.emit)
        # The clock is closed from here until a `Night` has taken it.
        untaken = stack.enter_context(ExitStack())
        untaken.callback(clock.close)

        def take_clock(on_change: Callable[[], None]) -> Clock:
            untaken.pop_all()
            changed.listen(on_change)
            return clock

        return lambda backlight, attention: Night(backlight, attention, take_clock).close

    def _keys(self, settings: KeySettings) -> _Attach:
        from wledd.frontends.keys import KeyActions

        def attach(backlight: Backlight) -> Stop:
            with _needing_evdev(backlight, "keys need"):
                from wledd.frontends.keyboards import Keyboards

                return Keyboards(KeyActions(backlight, settings), settings.device).close
            return lambda: None

        return attach

    def hint_at_display(self, config: Config) -> None:
        """Say once in the log if there is a built-in screen that no backlight follows."""
        backlights = config.backlights.values()
        if self._hinted or any(each.display for each in backlights):
            return
        with suppress(OSError):
            if any(_has_panel(each.mirror) for each in backlights if each.mirror):
                return
            if found := connectors(None, self._platform.screens.folder):
                self._hinted = True
                log.info(
                    "the LEDs stay lit when %s is blanked; "
                    "to follow it, add [backlight.%s.display]",
                    found[0].name,
                    next(iter(config.backlights)),
                )

    def _reader(self, read: Callable[[str], T], kind: str, name: str) -> Callable[[], Awaitable[T]]:
        """Return what reads a sensor, on a thread of its own that this starts."""
        source = self._platform.sensor(kind, name)
        return partial(run_on, self._threads.for_bus(f"{kind} {source}"), partial(read, source))


def _has_panel(mirror: str) -> bool:
    """Whether the mirror is a placeholder that a devicetree panel switches."""
    from wledd.frontends.mirror import KERNEL_BACKLIGHTS

    return (KERNEL_BACKLIGHTS / mirror / "device/blanked").exists()


@contextmanager
def _needing_evdev(backlight: Backlight, who_needs: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        log.error("%s: %s python3-evdev; install it, and restart wledd", backlight.name, who_needs)
