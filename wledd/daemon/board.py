"""Turns a config into running backlights, at start and on every reload."""

import asyncio
import gc
import logging
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from typing import Any

from wledd.chips.driver import Driver
from wledd.chips.settings import ChipSettings
from wledd.config import Config
from wledd.core.backlight import Backlight
from wledd.core.linked import Links
from wledd.core.memory import Memory
from wledd.core.registry import Registry
from wledd.core.state import Choices, StateStore
from wledd.core.this_boot import ThisBoot
from wledd.core.worker import BusThreads, Submit
from wledd.daemon.platform import Platform as Platform
from wledd.daemon.platform import Stop as Stop
from wledd.daemon.watchers import SENSOR_PROXY as SENSOR_PROXY
from wledd.daemon.watchers import T as T
from wledd.daemon.watchers import Watchers
from wledd.dbus.session import BusSession
from wledd.settings.backlight import BacklightSettings

log = logging.getLogger(__name__)

_RELEASE_PATIENCE_S = 2.0


class Board:
    def __init__(
        self,
        registry: Registry,
        platform: Platform,
        threads: BusThreads,
        state: StateStore,
        session: BusSession,
        this_boot: ThisBoot | None = None,
    ) -> None:
        self._registry, self._platform = registry, platform
        self._threads, self._state, self._this_boot = threads, state, this_boot
        self._links = Links()
        self._watchers = Watchers(platform, threads, session)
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
            self._links.tie(backlights)
            self._registry.replace_all(backlights)
            for name, backlight in backlights.items():
                if name not in kept:
                    self._watchers.start(backlight, self._attachments.setdefault(name, ExitStack()))
            self._watchers.hint_at_display(config)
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
        if self._this_boot and not predecessors:
            memory = self._this_boot.recall(name, settings)
        memory.dark &= settings.dark_reasons
        memory.overridden &= settings.dark_reasons
        memory.idle_s = memory.idle_s if settings.idle else 0.0
        backlight = Backlight(name, settings, wiring, memory)
        if self._this_boot:
            self._this_boot.follow(name, settings, memory)
        if predecessors:
            # The longest duty errs on the dim side.
            source = max(predecessors, key=lambda old: (old.scale.panel_duty, old.name == name))
            Choices.of(source).restore(backlight, timing_is_live=source.settings.follows_panel)
        else:
            self._state.restore(backlight)
        self._state.follow(backlight)
        for caution in (*settings.cautions(), *backlight.unsafe):
            log.warning("%s: %s", name, caution)
        return backlight
