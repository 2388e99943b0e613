"""Gives a backlight the watchers that its tables ask for. A new one is added here.

Each is imported only then, so that a board pays in start time and memory for what it uses.
"""

import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TypeVar

from wledd.config import Config
from wledd.core.backlight import Backlight
from wledd.core.darkness import DelayedReason
from wledd.core.worker import BusThreads, run_on
from wledd.daemon.platform import Platform
from wledd.dbus.session import BusSession
from wledd.host import sensors
from wledd.host.connectors import connectors
from wledd.host.display import DisplayFollower
from wledd.host.sensor_proxy import SensorProxy

__all__ = ["SENSOR_PROXY", "T", "Watchers"]

log = logging.getLogger(__name__)

T = TypeVar("T")

SENSOR_PROXY = "sensor-proxy"


class Watchers:
    def __init__(self, platform: Platform, threads: BusThreads, session: BusSession) -> None:
        self._platform, self._threads = platform, threads
        self._proxy = SensorProxy(session)
        self._hinted = False

    def start(self, backlight: Backlight, stack: ExitStack) -> None:
        """Whatever may cap or darken the light comes before it. The stack stops them all."""
        settings = backlight.settings
        if thermal := settings.thermal:
            from wledd.host.limits import ThermalLimit

            read_heat = self._reader(sensors.read_celsius, "temperature", thermal.sensor)
            stack.callback(ThermalLimit(backlight, thermal, read_heat).close)
        if battery := settings.battery:
            from wledd.host.limits import BatteryLimit

            read_charge = self._reader(sensors.read_battery, "battery", battery.supply or "")
            stack.callback(BatteryLimit(backlight, battery, read_charge).close)
        self._follow_screen(stack, backlight)
        if ambient := settings.ambient:
            from wledd.host.ambient import AutoBrightness

            if ambient.sensor == SENSOR_PROXY:
                read = partial(self._proxy.read, backlight.name)
                release = partial(self._proxy.release, backlight.name)
                auto = AutoBrightness(backlight, ambient, read, release)
                auto.stuck_s += self._proxy.patience_s
            else:
                auto = AutoBrightness(
                    backlight, ambient, self._reader(sensors.read_lux, "light", ambient.sensor)
                )
            stack.callback(auto.close)
        if settings.idle or settings.schedule:
            self._rest_when_unused(stack, backlight)
        backlight.start()
        if settings.keys and settings.keys.enabled:
            with _needing_evdev(backlight, "keys need"):
                from wledd.frontends.keyboards import Keyboards
                from wledd.frontends.keys import KeyActions

                actions = KeyActions(backlight, settings.keys)
                stack.callback(Keyboards(actions, settings.keys.device).close)

    def _follow_screen(self, stack: ExitStack, backlight: Backlight) -> None:
        settings, platform = backlight.settings, self._platform
        if settings.display:
            stack.callback(DisplayFollower(backlight, settings.display, platform.screens).close)
        if name := settings.mirror:
            submit = self._threads.for_bus(f"mirror {name}") if backlight.scale.by_width else None
            stack.callback(platform.mirror(backlight, name, submit))
        if (presence := settings.presence) and presence.sensor:
            from wledd.host.presence import Proximity

            measure = (
                sensors.read_nearness if presence.threshold is None else sensors.read_proximity
            )
            read = self._reader(measure, "proximity", presence.sensor)
            stack.callback(Proximity(backlight, presence, read).close)
        elif presence:
            reason = DelayedReason(backlight, presence.dark_reason, presence.delay_ms)
            stack.callback(reason.close)
            with _needing_evdev(backlight, "a switch needs"):
                stack.callback(platform.switch(presence, reason.see))

    def _rest_when_unused(self, stack: ExitStack, backlight: Backlight) -> None:
        from wledd.host.attention import Attention

        idle, schedule = backlight.settings.idle, backlight.settings.schedule
        attention = Attention(backlight)
        stack.callback(attention.close)
        if idle or any(period.percent == 0 for period in schedule):
            with _needing_evdev(backlight, "waking by input needs"):
                attention.read(partial(self._platform.input, idle.device if idle else "*"))
        # The schedule hears first, so that the end of idleness cannot light a dark night.
        if schedule:
            from wledd.host.night import Night

            stack.callback(Night(backlight, attention, self._platform.clock).close)
        if idle:
            from wledd.host.idle import Idle

            stack.callback(Idle(backlight, idle, attention).close)

    def hint_at_display(self, config: Config) -> None:
        backlights = config.backlights.values()
        if self._hinted or any(each.display for each in backlights):
            return
        if any(_has_panel(each.mirror) for each in backlights if each.mirror):
            return
        if found := connectors(None, self._platform.screens.folder):
            self._hinted = True
            log.info(
                "the LEDs stay lit when %s is blanked; to follow it, add [backlight.%s.display]",
                found[0].name,
                next(iter(config.backlights)),
            )

    def _reader(self, read: Callable[[str], T], kind: str, name: str) -> Callable[[], Awaitable[T]]:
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
