"""`wledctl watch`: a line now, and one at every change."""

import asyncio
from contextlib import suppress

from wledd.base.errors import Failure
from wledd.cli.talk import display
from wledd.cli.talk.client import Client
from wledd.cli.talk.remote import NotRunning, chosen

__all__ = ["watch"]

_RETRY_S = 1.0


def watch(bus: str | None, devices: list[str], as_json: bool) -> None:
    asyncio.run(_Watch(bus, devices, as_json).run())


class _Watch:
    def __init__(self, bus: str | None, devices: list[str], as_json: bool) -> None:
        self._bus, self._devices, self._as_json = bus, devices, as_json
        self._printed: dict[str, str] = {}

    async def run(self) -> None:
        """Outlives the daemon and the bus, since a status bar starts it only once."""
        client = await Client.open(self._bus)
        chosen(self._devices, client.names)
        while True:
            with suppress(NotRunning):
                await self._print_changes(client)
            client.bus.close()
            self._print_absence()
            while not client.bus.connected:
                await asyncio.sleep(_RETRY_S)
                with suppress(Failure):
                    client = await Client.open(self._bus)

    async def _print_changes(self, client: Client) -> None:
        news = asyncio.Event()
        await client.subscribe(news)
        closed = asyncio.create_task(client.bus.closed())
        closed.add_done_callback(lambda _: news.set())
        while not closed.done():
            news.clear()
            try:
                for name in chosen(self._devices, await client.list_backlights()):
                    state = display.record(name, await client.properties(name))
                    line = display.watch_json(state) if self._as_json else display.headline(state)
                    if self._printed.get(name) != line:
                        self._printed[name] = line
                        print(line, flush=True)
            except NotRunning:
                self._print_absence()
            except Failure:
                pass  # A reload may have taken the backlight away, and may bring it back.
            await news.wait()

    def _print_absence(self) -> None:
        if self._printed:
            self._printed.clear()
            print(display.watch_absent(self._as_json), flush=True)
