"""Turns a config into running backlights, at start and on every reload."""

import asyncio
import gc
import logging
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from wledd.chips.driver import Driver
from wledd.chips.settings import ChipSettings
from wledd.config import Config
from wledd.core.backlight import Backlight
from wledd.core.darkness import DelayedReason
from wledd.core.memory import Memory
from wledd.core.registry import Registry
from wledd.core.screen_settings import PresenceSettings
from wledd.core.settings import BacklightSettings
from wledd.core.state import Choices, StateStore
from wledd.core.worker import BusThreads, Submit, run_on
from wledd.frontends.keys import KeyActions
from wledd.frontends.mirror import KERNEL_BACKLIGHTS, Mirror
from wledd.host import sensors
from wledd.host.ambient import AutoBrightness
from wledd.host.connectors import connectors
from wledd.host.display import DisplayFollower, Screens
from wledd.host.limits import BatteryLimit, ThermalLimit
from wledd.host.presence import Proximity
from wledd.host.sensor_proxy import SensorProxy
from wledd.links.base import Hardware
from wledd.links.linux import LinuxHardware
from wledd.session import BusSession

log = logging.getLogger(__name__)

T = TypeVar("T")
Stop = Callable[[], None]

SENSOR_PROXY = "sensor-proxy"
_RELEASE_PATIENCE_S = 2.0


class Platform:
    """Where chips and sensors are found. The simulation is the other kind."""

    def __init__(self, trace: bool) -> None:
        self._trace = trace
        self.screens = Screens()

    def driver(self, title: str, chip: ChipSettings, backlight: BacklightSettings) -> Driver[Any]:
        hardware = self._hardware(title, chip, backlight)
        if self._trace:
            from wledd.chips.trace import traced

            hardware = traced(hardware, title, chip)
        return chip.driver(hardware, backlight.strobe)

    def sensor(self, kind: str, name: str) -> str:
        return name

    def switch(self, settings: PresenceSettings, on_away: Callable[[bool], None]) -> Stop:
        from wledd.frontends.switches import Switches

        assert settings.switch
        return Switches(settings.switch, settings.device, on_away).close

    def mirror(self, backlight: Backlight, name: str, submit: Submit | None) -> Stop:
        return Mirror(backlight, name, submit=submit).close

    def _hardware(self, title: str, chip: ChipSettings, backlight: BacklightSettings) -> Hardware:
        return LinuxHardware()


class Board:
    def __init__(
        self,
        registry: Registry,
        platform: Platform,
        threads: BusThreads,
        state: StateStore,
        session: BusSession,
    ) -> None:
        self._registry, self._platform = registry, platform
        self._threads, self._state = threads, state
        self._proxy = SensorProxy(session)
        self._attachments: dict[str, ExitStack] = {}
        self._one_at_a_time = asyncio.Lock()
        self._hinted = False

    async def apply(self, config: Config) -> None:
        """Replace the backlights whose settings differ. The others are not touched."""
        async with self._one_at_a_time:
            old = self._registry.backlights
            kept = {n: b for n, b in old.items() if b.settings == config.backlights.get(n)}
            staying = {chip.place for each in config.backlights.values() for chip in each.chip}
            leaving = [backlight for name, backlight in old.items() if name not in kept]
            await self._stop(leaving, lambda chip: chip.place not in staying)
            backlights = {
                name: kept.get(name) or self._create(name, settings, leaving)
                for name, settings in config.backlights.items()
            }
            self._registry.replace_all(backlights)
            for name, backlight in backlights.items():
                if name not in kept:
                    self._start(backlight)
            self._hint_at_display(config)
            if leaving:
                # Their listeners form cycles, which hold a thread for each old bus and sensor.
                asyncio.get_running_loop().call_later(_RELEASE_PATIENCE_S, gc.collect)

    async def close(self) -> None:
        """Leave the chips as they are, so that a restart does not blink them."""
        await self._stop(self._registry.backlights.values(), lambda chip: False)

    async def _stop(
        self, backlights: Iterable[Backlight], orphan: Callable[[ChipSettings], bool]
    ) -> None:
        closing_down = []
        for backlight in backlights:
            self._attachments.pop(backlight.name, ExitStack()).close()
            backlight.close(switch_off=orphan)
            closing_down.append(backlight.supervisor.settled())
        with suppress(TimeoutError):
            async with asyncio.timeout(_RELEASE_PATIENCE_S):
                await asyncio.gather(*closing_down)

    def _create(
        self, name: str, settings: BacklightSettings, leaving: list[Backlight]
    ) -> Backlight:
        def wiring(label: str, chip: ChipSettings) -> tuple[Driver[Any], Submit]:
            driver = self._platform.driver(f"{name}/{label}", chip, settings)
            return driver, self._threads.for_bus(chip.bus)

        places = {chip.place for chip in settings.chip}
        predecessors = [
            old
            for old in leaving
            if old.name == name or any(chip.place in places for chip in old.settings.chip)
        ]
        memory = Memory.inherited([old.memory for old in predecessors], settings.chip)
        memory.dark &= settings.dark_reasons
        backlight = Backlight(name, settings, wiring, memory)
        if predecessors:
            # The longest duty errs on the dim side.
            source = max(predecessors, key=lambda old: (old.panel_duty, old.name == name))
            Choices.of(source).restore(backlight, timing_is_live=source.follows_panel)
        else:
            self._state.restore(backlight)
        self._state.follow(backlight)
        for caution in (*settings.cautions(), *settings.unsafe_findings()):
            log.warning("%s: %s", name, caution)
        return backlight

    def _start(self, backlight: Backlight) -> None:
        settings = backlight.settings
        stack = self._attachments[backlight.name] = ExitStack()
        if thermal := settings.thermal:
            read_heat = self._reader(sensors.read_celsius, "temperature", thermal.sensor)
            stack.callback(ThermalLimit(backlight, thermal, read_heat).close)
        if battery := settings.battery:
            read_charge = self._reader(sensors.read_battery, "battery", battery.supply or "")
            stack.callback(BatteryLimit(backlight, battery, read_charge).close)
        self._follow_screen(stack, backlight)
        backlight.start()

        if ambient := settings.ambient:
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
        if settings.keys and settings.keys.enabled:
            with _needing_evdev(backlight, "keys need"):
                from wledd.frontends.keyboards import Keyboards

                actions = KeyActions(backlight, settings.keys)
                stack.callback(Keyboards(actions, settings.keys.device).close)

    def _follow_screen(self, stack: ExitStack, backlight: Backlight) -> None:
        """Before the first light, since each of these may have a reason to be dark."""
        settings, platform = backlight.settings, self._platform
        if settings.display:
            stack.callback(DisplayFollower(backlight, settings.display, platform.screens).close)
        if name := settings.mirror:
            submit = self._threads.for_bus(f"mirror {name}") if backlight.scale.by_width else None
            stack.callback(platform.mirror(backlight, name, submit))
        if (presence := settings.presence) and presence.sensor:
            read = self._reader(sensors.read_proximity, "proximity", presence.sensor)
            stack.callback(Proximity(backlight, presence, read).close)
        elif presence:
            reason = DelayedReason(backlight, presence.dark_reason, presence.delay_ms)
            stack.callback(reason.close)
            with _needing_evdev(backlight, "a switch needs"):
                stack.callback(platform.switch(presence, reason.see))

    def _hint_at_display(self, config: Config) -> None:
        backlights = config.backlights.values()
        if self._hinted or any(each.display or _has_panel(each.mirror) for each in backlights):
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


def _has_panel(mirror: str | None) -> bool:
    """Whether the mirror is a placeholder that a devicetree panel switches."""
    return mirror is not None and (KERNEL_BACKLIGHTS / mirror / "device/blanked").exists()


@contextmanager
def _needing_evdev(backlight: Backlight, who_needs: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        log.error("%s: %s python3-evdev; install it, and restart wledd", backlight.name, who_needs)
