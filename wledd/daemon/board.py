"""Turns a config into running backlights, at start and on every reload."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any, TypeVar

from wledd.chips.driver import Driver
from wledd.chips.settings import ChipSettings
from wledd.config import Config
from wledd.core.backlight import Backlight
from wledd.core.registry import Registry
from wledd.core.settings import BacklightSettings, KeySettings
from wledd.core.state import Choices, StateStore
from wledd.core.worker import BusThreads, Submit, run_on
from wledd.frontends.keys import KeyActions
from wledd.frontends.mirror import Mirror
from wledd.host import sensors
from wledd.host.ambient import AutoBrightness
from wledd.host.limits import BatteryLimit, ThermalLimit
from wledd.host.sensor_proxy import SensorProxy
from wledd.links.base import Hardware
from wledd.links.linux import LinuxHardware
from wledd.session import BusSession

log = logging.getLogger(__name__)

T = TypeVar("T")

SENSOR_PROXY = "sensor-proxy"
_RELEASE_PATIENCE_S = 2.0


class Platform:
    """Where chips and sensors are found. The simulation is the other kind."""

    def __init__(self, trace: bool) -> None:
        self._trace = trace

    def driver(self, title: str, chip: ChipSettings, backlight: BacklightSettings) -> Driver[Any]:
        hardware = self._hardware(title, chip, backlight)
        if self._trace:
            from wledd.chips.trace import traced

            hardware = traced(hardware, title, chip)
        return chip.driver(hardware, backlight.strobe)

    def sensor(self, kind: str, name: str) -> str:
        return name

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

        backlight = Backlight(name, settings, wiring)
        places = {chip.place for chip in settings.chip}
        predecessors = [
            old
            for old in leaving
            if old.name == name or any(chip.place in places for chip in old.settings.chip)
        ]
        if predecessors:
            # The longest duty errs on the dim side.
            source = max(predecessors, key=lambda old: (old.panel_duty, old.name == name))
            Choices.of(source).restore(backlight, timing_is_live=source.follows_panel)
        else:
            self._state.restore(backlight)
        for old in predecessors:
            backlight.take_over(old)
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
        backlight.start()

        if ambient := settings.ambient:
            if ambient.sensor == SENSOR_PROXY:
                read = partial(self._proxy.read, backlight.name)
                release = partial(self._proxy.release, backlight.name)
                auto = AutoBrightness(backlight, ambient, read, release)
            else:
                auto = AutoBrightness(
                    backlight, ambient, self._reader(sensors.read_lux, "light", ambient.sensor)
                )
            stack.callback(auto.close)
        if settings.mirror:
            stack.enter_context(closing(Mirror(backlight, settings.mirror)))
        if settings.keys and settings.keys.enabled:
            _attach_keys(stack, backlight, settings.keys)

    def _reader(self, read: Callable[[str], T], kind: str, name: str) -> Callable[[], Awaitable[T]]:
        source = self._platform.sensor(kind, name)
        return partial(run_on, self._threads.for_bus(f"{kind} {source}"), partial(read, source))


def _attach_keys(stack: ExitStack, backlight: Backlight, settings: KeySettings) -> None:
    try:
        from wledd.frontends.keyboards import Keyboards
    except ImportError:
        log.error("%s: keys need python3-evdev; install it, and restart wledd", backlight.name)
    else:
        stack.enter_context(closing(Keyboards(KeyActions(backlight, settings), settings.device)))
