"""The bridge's side on D-Bus: follows wledd's backlights, and hands them commands."""

import asyncio
import logging
from collections.abc import Callable

from wledd.base._log_limit import LimitedLog
from wledd.base.errors import Failure, UsageError
from wledd.cli._mqtt._commands import BadMessage, Command, merged, parse
from wledd.cli._mqtt._entities import Properties
from wledd.cli._mqtt._obey import obey
from wledd.cli.talk.client import Client, NotRunning

log = logging.getLogger(__name__)

_RETRY_S = 1.0
# Between one round of commands and readings and the next, so that a flood cannot busy wledd.
_PAUSE_S = 0.05


class Backlights:
    """Outlives the daemon and the bus."""

    def __init__(self, bus: str | None, on_change: Callable[[], None]) -> None:
        self.now: dict[str, Properties] | None = None
        """Each backlight's properties, by name. None while wledd is out of reach."""

        self._bus = bus
        self._on_change = on_change
        self._work = asyncio.Event()
        self._waiting: dict[tuple[str, str], Command] = {}
        """At most one for each backlight and entity, oldest first."""

        self._last_lit_share: dict[str, float] = {}
        self._absence_log = LimitedLog(log, {}, burst=10)
        self._refusal_log = LimitedLog(log, {}, burst=10)

    def take(self, name: str, entity: str, payload: bytes) -> None:
        """Accept a message to an entity, or raise BadMessage."""
        if self.now is None:
            raise BadMessage("wledd is not running")
        if name not in self.now:
            raise BadMessage(f"the backlights are: {', '.join(self.now)}")
        command = parse(entity, payload, self.now[name]["MaxBrightness"])
        self._waiting[name, entity] = merged(self._waiting.pop((name, entity), None), command)
        self._work.set()

    async def run(self) -> None:
        said = None
        while True:
            try:
                client = await Client.open(self._bus)
                try:
                    await self._serve(client)
                finally:
                    client.bus.close()
            except UsageError:
                raise
            except Failure as error:
                if self.now is not None or str(error) != said:
                    said = str(error)
                    self._absence_log.say(logging.WARNING, f"waiting for wledd: {error}")
            self._waiting.clear()
            self._show(None)
            await asyncio.sleep(_RETRY_S)

    async def _serve(self, client: Client) -> None:
        """Go on until a Failure says that wledd is out of reach."""
        await client.subscribe(self._work)
        closed = asyncio.create_task(client.bus.closed())
        closed.add_done_callback(lambda _: self._work.set())
        while True:
            self._work.clear()
            await self._obey_waiting(client)
            backlights = await self._read(client)
            if self.now is None or list(self.now) != list(backlights):
                self._absence_log.say(logging.INFO, f"wledd has: {', '.join(backlights)}")
            self._show(backlights)
            await asyncio.sleep(_PAUSE_S)
            await self._work.wait()

    async def _obey_waiting(self, client: Client) -> None:
        commands, self._waiting = self._waiting, {}
        for (name, _), command in commands.items():
            if not self.now or name not in self.now:
                continue  # A reload has removed it since.
            level = round(self._last_lit_share.get(name, 0.5) * self.now[name]["MaxBrightness"])
            try:
                await obey(client, name, command, level)
            except NotRunning:
                raise
            except Failure as error:
                self._refusal_log.say(logging.WARNING, f"{name}: {error}")

    async def _read(self, client: Client) -> dict[str, Properties]:
        while True:
            names = await client.list_backlights()
            try:
                backlights = {name: await client.properties(name) for name in names}
            except Failure:
                # A reload may have removed one between the two calls.
                if await client.list_backlights() == names:
                    raise
            else:
                if not all("HasIdle" in each for each in backlights.values()):
                    raise Failure("the one that runs is older than this bridge; restart it")
                return dict(backlights)

    def _show(self, backlights: dict[str, Properties] | None) -> None:
        self.now = backlights
        for name, now in (backlights or {}).items():
            if now["Brightness"] >= now["LowestLit"]:
                self._last_lit_share[name] = now["Brightness"] / now["MaxBrightness"]
        self._on_change()
