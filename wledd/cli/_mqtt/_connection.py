"""One connection to the broker: paho-mqtt, driven by the event loop."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from wledd.base._log_limit import LimitedLog
from wledd.cli._mqtt._settings import Broker

# The broker takes one and a half times this much silence for the bridge's end.
_KEEPALIVE_S = 30
_TICK_S = 2
_ANSWER_S = 30
# paho reads a whole message into memory, so the broker is told to drop larger ones itself.
_LARGEST_PACKET_BYTES = 2**24
_LOGIN = 0  # In place of a message ID, which is never 0.


class Lost(Exception):
    """The connection could not be made, or has ended. Its text says why."""


class Connection:
    """It is used once, with no session, so neither side keeps a message for the next one."""

    def __init__(
        self, broker: Broker, on_message: Callable[[MQTTMessage], None], refusals: LimitedLog
    ) -> None:
        self._broker = broker
        self._on_message = on_message
        self._refusals = refusals
        self._loop = asyncio.get_running_loop()
        self._answers: dict[int, asyncio.Future[ReasonCode]] = {}
        self._next_read: asyncio.Handle | None = None
        self._next_tick: asyncio.Handle | None = None
        self._client: Client | None = None
        self._logged_in = False
        self.lost: asyncio.Future[str] = self._loop.create_future()
        """Gives the reason, once the connection has ended."""

    async def open(self, client_id: str, will_topic: str, will: str) -> None:
        """Connect and log in. The broker retains the will when the connection ends."""
        broker = self._broker
        client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=MQTTProtocolVersion.MQTTv5)
        client.will_set(will_topic, will, qos=1, retain=True)
        client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = _LARGEST_PACKET_BYTES
        try:
            await asyncio.to_thread(
                client.connect,
                broker.host,
                broker.port,
                _KEEPALIVE_S,
                clean_start=True,
                properties=limits,
            )
        except OSError as error:
            raise Lost(_why_unreachable(broker, error)) from None
        self._attach(client)
        if (answer := await self._answer(_LOGIN)).is_failure:
            raise Lost(_why_refused(broker, answer))
        self._logged_in = True

    async def subscribe(self, topic: str, keep_retain_flag: bool = False) -> None:
        """Without `keep_retain_flag`, only a message that the broker had stored has that flag."""
        assert self._client
        options = SubscribeOptions(noLocal=True, retainAsPublished=keep_retain_flag)
        _, message_id = self._client.subscribe(topic, options=options)
        if (answer := await self._answer(message_id)).is_failure:
            self._refusals.say(logging.WARNING, f"may not subscribe to {topic}: {answer}")

    async def publish(self, topic: str, payload: str) -> None:
        """Have a message retained, and wait until the broker has it."""
        assert self._client
        sent = self._client.publish(topic, payload, qos=1, retain=True)
        if (answer := await self._answer(sent.mid)).is_failure:
            self._refusals.say(logging.WARNING, f"may not publish to {topic}: {answer}")

    def close(self) -> None:
        """Hang up with no farewell, which would make the broker drop the will."""
        self._end("closed")
        if self._client and (sock := self._client.socket()):
            self._forget(sock)
            self._client.on_socket_close = self._client.on_socket_unregister_write = None
            sock.close()

    def _attach(self, client: Client) -> None:
        """From here on, paho runs on the loop's thread alone."""
        if not (sock := client.socket()):
            raise Lost(self._why_ended(None))
        self._client, loop = client, self._loop
        client.on_connect = lambda _c, _u, _flags, code, _p: self._on_answer(_LOGIN, code)
        client.on_subscribe = lambda _c, _u, mid, codes, _p: self._on_answer(mid, codes[0])
        client.on_publish = lambda _c, _u, mid, code, _p: self._on_answer(mid, code)
        client.on_message = lambda _c, _u, message: self._on_message(message)
        client.on_disconnect = lambda _c, _u, _flags, code, _p: self._end(self._why_ended(code))
        client.on_socket_close = lambda *_: self._forget(sock)
        client.on_socket_register_write = lambda *_: loop.add_writer(sock, client.loop_write)
        client.on_socket_unregister_write = lambda *_: loop.remove_writer(sock)  # type: ignore[assignment]
        loop.add_reader(sock, self._read, client)
        client.loop_write()
        self._tick(client)

    def _forget(self, sock: Any) -> None:
        self._loop.remove_reader(sock)
        self._loop.remove_writer(sock)
        for handle in (self._next_read, self._next_tick):
            if handle:
                handle.cancel()

    def _read(self, client: Client) -> None:
        if self._next_read:
            self._next_read.cancel()
        try:
            client.loop_read()
        except Exception as error:  # paho has no one exception for bytes that it cannot decode.
            self._end(f"it sent something that is not MQTT 5: {error!r}")
        # What TLS has already decrypted does not make the socket readable.
        if isinstance(sock := client.socket(), ssl.SSLSocket) and sock.pending():
            self._next_read = self._loop.call_soon(self._read, client)

    def _tick(self, client: Client) -> None:
        """Let paho send its pings, and notice that they go unanswered."""
        self._next_tick = self._loop.call_later(_TICK_S, self._tick, client)
        client.loop_misc()

    async def _answer(self, message_id: int | None) -> ReasonCode:
        """Wait for the broker's answer. A message that could not be sent has no ID."""
        answer: asyncio.Future[ReasonCode] = self._loop.create_future()
        if message_id is not None:
            self._answers[message_id] = answer
        either: list[asyncio.Future[Any]] = [answer, self.lost]
        await asyncio.wait(either, timeout=_ANSWER_S, return_when=asyncio.FIRST_COMPLETED)
        if answer.done():
            return answer.result()
        self._end("it does not answer")
        raise Lost(self.lost.result())

    def _on_answer(self, message_id: int, code: ReasonCode) -> None:
        if answer := self._answers.pop(message_id, None):
            answer.set_result(code)

    def _end(self, reason: str) -> None:
        if not self.lost.done():
            self.lost.set_result(reason)

    def _why_ended(self, code: ReasonCode | None) -> str:
        if not self._logged_in:
            wants = "a client's certificate" if self._broker.tls else "mqtts://"
            return f"it hung up at once; it may want {wants}, or not be an MQTT 5 broker"
        if code is None or code.getName() in ("Unspecified error", "Normal disconnection"):
            return "it hung up"
        return str(code).lower()


def _why_unreachable(broker: Broker, error: OSError) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return (
                f"its certificate is not trusted: {error.verify_message.rstrip('.')}; it must name "
                f"{broker.host}, and be signed by a CA of the system's or by that in --ca-file"
            )
        case ssl.SSLError() | ConnectionResetError() if broker.tls:
            return "the TLS handshake failed; that port may want mqtt://"
        case socket.gaierror():
            return f"cannot look up {broker.host}: {error.strerror}"
    return error.strerror or "it does not answer"


def _why_refused(broker: Broker, answer: ReasonCode) -> str:
    if answer.getName() not in ("Not authorized", "Bad user name or password"):
        return f"it refused the connection: {str(answer).lower()}"
    if broker.password is None:
        return "it wants a user and a password, and no password was given"
    return f"it refused the user {broker.user!r} or the password"
