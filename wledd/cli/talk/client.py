"""Talks to a running wledd from an event loop, for the commands that stay connected."""

import asyncio
from collections.abc import Awaitable
from typing import Any

from dbus_next.constants import MessageFlag, MessageType
from dbus_next.errors import DBusError
from dbus_next.message import Message
from dbus_next.signature import Variant

from wledd.base.errors import Failure, UsageError
from wledd.cli.talk.remote import NotRunning as NotRunning
from wledd.cli.talk.remote import buses_to_try, chosen, explained, unreachable
from wledd.dbus.connection import (
    BACKLIGHT,
    MANAGER,
    NAME,
    PROPERTIES,
    ROOT,
    SIMULATOR,
    Bus,
    connect,
    owner_rule,
)
from wledd.dbus.names import ERROR, object_path


class _Unsupported(Failure):
    """wledd answered NotSupported."""


class Client:
    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.names: list[str] = []

    @classmethod
    async def open(cls, which: str | None) -> "Client":
        failures = []
        for candidate in buses_to_try(which):
            try:
                client = cls(await connect(candidate))
                try:
                    await client.list_backlights()
                except Failure:
                    client.bus.close()
                    raise
            except NotRunning as error:
                failures.append(error)
            except UsageError:
                raise
            except Failure as error:
                failures.append(unreachable(error))
            else:
                return client
        raise failures[0]

    async def list_backlights(self) -> list[str]:
        reply = await self._call(ROOT, f"{PROPERTIES}.Get", "ss", MANAGER, "Backlights")
        self.names = list(reply.value)
        return self.names

    def choose(self, name: str | None) -> list[str]:
        """Deprecated: use `remote.chosen`."""
        return chosen([] if name is None else [name], self.names)

    async def properties(self, name: str) -> dict[str, Any]:
        variants = await self._call(object_path(name), f"{PROPERTIES}.GetAll", "s", BACKLIGHT)
        return {key: variant.value for key, variant in variants.items()}

    def set(self, name: str, key: str, signature: str, value: Any) -> Awaitable[Any]:
        body = (BACKLIGHT, key, Variant(signature, value))
        return self._call(object_path(name), f"{PROPERTIES}.Set", "ssv", *body)

    def call(self, name: str, member: str, signature: str = "", *body: Any) -> Awaitable[Any]:
        return self._call(object_path(name), f"{BACKLIGHT}.{member}", signature, *body)

    def reload(self) -> Awaitable[Any]:
        return self._call(ROOT, f"{MANAGER}.Reload")

    def simulator(self, member: str, signature: str = "", *body: Any) -> Awaitable[Any]:
        return self._call(ROOT, f"{SIMULATOR}.{member}", signature, *body)

    async def subscribe(self, news: asyncio.Event) -> None:
        """Set the event whenever wledd says something, starts or stops."""

        def on_message(message: Message) -> None:
            if message.message_type is MessageType.SIGNAL:
                news.set()

        self.bus.add_message_handler(on_message)
        try:
            for rule in (
                f"type='signal',sender='{NAME}',member='PropertiesChanged'",
                owner_rule(NAME),
            ):
                await self.bus.ask_broker("AddMatch", "s", rule)
        except DBusError as error:
            raise NotRunning(error.text) from None

    async def _call(self, path: str, method: str, signature: str = "", *body: Any) -> Any:
        flags = MessageFlag.ALLOW_INTERACTIVE_AUTHORIZATION
        try:
            reply = await self.bus.ask(NAME, path, method, signature, body, flags=flags)
        except DBusError as error:
            if error.type == f"{ERROR}NotSupported":
                raise _Unsupported(error.text) from None
            raise explained(str(error.type), error.text, method) from None
        return reply.body[0] if reply.body else None
