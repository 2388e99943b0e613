"""The daemon's place on the bus, which it takes again whenever the bus comes back."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from dbus_next.constants import MessageType
from dbus_next.errors import DBusError
from dbus_next.message import Message

from wledd.base.errors import Failure
from wledd.base.events import Event
from wledd.dbus.connection import NAME, Bus, connect

log = logging.getLogger(__name__)

_DO_NOT_QUEUE = 4
_PRIMARY_OWNER = 1
_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 2.0


class NameTaken(Failure):
    pass


class BusSession:
    def __init__(self, which: str) -> None:
        self.which = which
        self.bus: Bus | None = None
        self.opened: Event[Bus] = Event()
        """A new connection, before it has the name, so that no call is missed."""

        self.closed: Event[()] = Event()
        self._broadcasts: Event[Message] = Event()
        self._tasks: set[asyncio.Task[None]] = set()

    async def join(self) -> None:
        bus = await connect(self.which)
        self.bus = bus
        bus.add_message_handler(self._on_message)
        self.opened.emit(bus)
        try:
            if await bus.ask_broker("RequestName", "su", NAME, _DO_NOT_QUEUE) != _PRIMARY_OWNER:
                raise NameTaken(
                    f"another wledd already has {NAME} on this bus; stop that one first"
                )
        except DBusError as error:
            self.close()
            raise Failure(
                f"cannot own {NAME}: {error.text}; `wledctl install` adds the bus policy, "
                "or use --bus session"
            ) from None
        except NameTaken:
            self.close()
            raise

    async def stay(self) -> None:
        """Rejoin for ever. The backlights do not depend on the bus."""
        while True:
            if self.bus:
                await self.bus.closed()
                log.warning("lost the bus; the backlights stay as they are until it returns")
                self.close()
            wait_s = _FIRST_RETRY_S
            while self.bus is None:
                await asyncio.sleep(wait_s)
                wait_s = min(2 * wait_s, _LAST_RETRY_S)
                with suppress(Failure):
                    await self.join()
            log.info("on the bus as %s", NAME)

    def close(self) -> None:
        bus, self.bus = self.bus, None
        if bus:
            bus.close()
            self.closed.emit()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run work in the background."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def on_signal(self, member: str, handler: Callable[..., None]) -> None:
        """Hear a signal that a match rule lets in."""
        self._broadcasts.listen(lambda m: handler(*m.body) if m.member == member else None)

    def _on_message(self, message: Message) -> None:
        # The bus checks a broadcast's sender against the match rule. Anyone can forge a direct one.
        if message.message_type is MessageType.SIGNAL and message.destination is None:
            self._broadcasts.emit(message)
