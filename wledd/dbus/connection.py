"""A dbus-next connection that survives a busy bus."""

import asyncio
import os
import socket
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from dbus_next.aio.message_bus import MessageBus
from dbus_next.constants import BusType, MessageFlag, MessageType
from dbus_next.errors import AuthError, DBusError, InvalidAddressError
from dbus_next.message import Message

from wledd.base.errors import Failure, UsageError
from wledd.dbus.names import BACKLIGHT as BACKLIGHT
from wledd.dbus.names import BROKER as BROKER
from wledd.dbus.names import BROKER_PATH as BROKER_PATH
from wledd.dbus.names import ERROR as ERROR
from wledd.dbus.names import MANAGER as MANAGER
from wledd.dbus.names import NAME as NAME
from wledd.dbus.names import OBJECT_MANAGER as OBJECT_MANAGER
from wledd.dbus.names import PROPERTIES as PROPERTIES
from wledd.dbus.names import ROOT as ROOT
from wledd.dbus.names import SIMULATOR as SIMULATOR

_MESSAGES_PER_TURN = 32
_TIMEOUT_S = 25.0


def owner_rule(name: str) -> str:
    """Match NameOwnerChanged for one name, since all of them would wake an idle process."""
    return f"type='signal',sender='{BROKER}',member='NameOwnerChanged',arg0='{name}'"


def _close_all(fds: list[int]) -> None:
    while fds:
        os.close(fds.pop())


class _PatientSocket:
    """dbus-next takes a full socket for a fatal error. Told that 0 bytes went, it waits."""

    def __init__(self, sock: socket.socket) -> None:
        self._sock = sock
        self.sendmsg = sock.sendmsg

    def send(self, data: memoryview) -> int:
        try:
            return self._sock.send(data)
        except BlockingIOError:
            return 0


class Bus(MessageBus):
    _on_message: Any
    _unmarshaller: Any
    _writer: Any

    def __init__(self, which: str) -> None:
        kind = {"system": BusType.SYSTEM, "session": BusType.SESSION}.get(which)
        address: Any = None if kind else which
        super().__init__(address, kind or BusType.SESSION, negotiate_unix_fd=True)
        self._writer.sock = _PatientSocket(self._sock)
        self._awaited: dict[int, asyncio.Future[Message]] = {}
        self._which = which

    @property
    def is_private(self) -> bool:
        """Whether only this user and root can join it."""
        if self._which == "session":
            return True
        with suppress(OSError):
            if isinstance(path := self._sock.getpeername(), str) and path.startswith("/"):
                folder = Path(path).resolve().parent.stat()
                return folder.st_uid == os.getuid() and not folder.st_mode & 0o011
        return False

    async def _auth_readline(self) -> str:
        """dbus-next's own spins for ever on a bus that hangs up during the handshake."""
        line = b""
        while not line.endswith(b"\r\n"):
            if not (more := await self._loop.sock_recv(self._sock, 256)):
                raise EOFError("it hung up")
            line += more
        return line[:-2].decode(errors="replace")

    def _message_reader(self) -> None:
        """Take a bounded batch, or a flood of calls would starve fades and the watchdog."""
        untyped: Any = self
        try:
            for _ in range(_MESSAGES_PER_TURN):
                if not (message := self._unmarshaller.unmarshall()):
                    break
                self._unmarshaller = untyped._create_unmarshaller()
                self._receive(message)
        except Exception as error:
            self._finalize(error)

    def _receive(self, message: Message) -> None:
        kind = message.message_type
        is_reply = kind in (MessageType.METHOD_RETURN, MessageType.ERROR)
        waiter = self._awaited.pop(message.reply_serial, None) if is_reply else None
        if waiter and waiter.cancelled():
            waiter = None
        # One inside a variant is not asked for: newer buses add one to a caller's credentials.
        if not (waiter and kind is MessageType.METHOD_RETURN and "h" in message.signature):
            _close_all(message.unix_fds)
        if waiter:
            waiter.set_result(message)
        else:
            self._on_message(message)

    def _finalize(self, err: Exception | None = None) -> None:
        super()._finalize(err)  # type: ignore[no-untyped-call]
        _close_all(self._unmarshaller.unix_fds)  # Of a message that came only in part.
        for waiter in self._awaited.values():
            if not waiter.done():
                waiter.set_exception(err or EOFError())

    def post(self, message: Message) -> None:
        """Send without a future, whose error nobody would collect if the bus went away."""
        if self.connected:
            message.serial = self.next_serial()
            self._writer.schedule_write(message)

    def send(self, msg: Message) -> Any:
        sent: asyncio.Future[None] = super().send(msg)
        sent.add_done_callback(lambda future: future.cancelled() or future.exception())
        return sent

    async def call(self, msg: Message) -> Message | None:
        """The caller must close the descriptors that the reply's signature declares."""
        if (
            msg.flags & MessageFlag.NO_REPLY_EXPECTED
            or msg.message_type is not MessageType.METHOD_CALL
        ):
            await self.send(msg)
            return None
        if not self.connected:
            raise EOFError
        self.post(msg)
        waiter: asyncio.Future[Message] = self._loop.create_future()
        self._awaited[msg.serial] = waiter
        try:
            return await waiter
        except asyncio.CancelledError:
            if waiter.done() and not waiter.cancelled() and not waiter.exception():
                _close_all(waiter.result().unix_fds)
            raise
        finally:
            self._awaited.pop(msg.serial, None)

    async def ask(
        self,
        destination: str,
        path: str,
        method: str,
        signature: str = "",
        body: Sequence[Any] = (),
        timeout_s: float = _TIMEOUT_S,
        **options: Any,
    ) -> Message:
        """Call `interface.Member`. Every failure is a DBusError.

        The reply may hold descriptors to close. Where none is wanted, use `fetch`.
        """
        interface, _, member = method.rpartition(".")
        request = Message(
            destination, path, interface, member, signature=signature, body=[*body], **options
        )
        try:
            async with asyncio.timeout(timeout_s):
                reply = await self.call(request)
        except TimeoutError:
            raise DBusError(ERROR + "NoReply", f"{destination} did not answer") from None
        except (OSError, EOFError):
            reply = None
        if reply is None:
            raise DBusError(ERROR + "Disconnected", "the bus went away")
        if reply.message_type is MessageType.ERROR:
            raise DBusError(
                reply.error_name, str(reply.body[0]) if reply.body else reply.error_name
            )
        return reply

    async def fetch(self, *call: Any, **options: Any) -> Any:
        """`ask`, and return the reply's first value, if it has one."""
        reply = await self.ask(*call, **options)
        _close_all(reply.unix_fds)
        return reply.body[0] if reply.body else None

    async def ask_broker(self, member: str, signature: str, *body: Any) -> Any:
        return await self.fetch(BROKER, BROKER_PATH, f"{BROKER}.{member}", signature, body)

    async def closed(self) -> None:
        try:
            await asyncio.shield(self._disconnect_future)
        except (OSError, EOFError):
            return

    def close(self) -> None:
        self._user_disconnect = True
        self._finalize()
        if not self._disconnect_future.cancelled():
            self._disconnect_future.exception()
        self._stream.close()
        self._sock.close()


async def connect(which: str) -> Bus:
    """Connect to "system", "session" or an address."""
    title = f"the {which} bus" if which in ("system", "session") else f"the bus at {which}"
    try:
        bus = Bus(which)
    except (InvalidAddressError, KeyError, ValueError) as error:
        if which in ("system", "session"):
            raise Failure(
                f"cannot find {title}: DBUS_{which.upper()}_BUS_ADDRESS is unset or wrong"
            ) from None
        raise UsageError(
            f"--bus {which}: {error}; give system, session or unix:path=FILE"
        ) from None
    except OSError as error:
        raise Failure(f"cannot reach {title}: {error.strerror or error}") from None
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            await bus.connect()
    except (OSError, EOFError, AuthError, DBusError) as error:
        bus.close()
        raise Failure(f"cannot join {title}: {str(error) or 'no answer'}") from None
    except asyncio.CancelledError:
        bus.close()
        raise
    return bus
