import asyncio
import tempfile
from pathlib import Path

import pytest
from dbus_next import Message, MessageType

from tests.boards import board
from tests.live import NAME, ROOT, Daemon, PrivateBus
from wledd.dbus.connection import connect


@pytest.fixture
def folder():
    """Short enough for a socket's path, and open to other users."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture
def bus(folder):
    bus = PrivateBus(folder)
    yield bus
    bus.stop()


@pytest.fixture
def daemon(folder, bus):
    daemon = Daemon(folder, bus)
    yield daemon
    if daemon.process:
        if daemon.process.poll() is None:
            assert daemon.stop() == 0
        assert "Traceback" not in daemon.log, daemon.log


@pytest.fixture
def running(daemon):
    return daemon.start(board())


class Peer:
    """A client that hears every signal of wledd."""

    def __init__(self, bus):
        self.bus, self.signals = bus, []
        bus.add_message_handler(self._hear)

    def _hear(self, message):
        if message.message_type is MessageType.SIGNAL:
            self.signals.append(message)

    def heard(self, member):
        return [signal.body for signal in self.signals if signal.member == member]

    def values(self, key):
        return [
            changed[key].value
            for _, changed, _ in self.heard("PropertiesChanged")
            if key in changed
        ]

    def call(self, member, signature="", *body, path=f"{ROOT}/panel", interface=NAME):
        return self.bus.call(
            Message(NAME, path, interface, member, signature=signature, body=[*body])
        )

    async def call_ok(self, *message, **where):
        """Make a call that must succeed. `call` returns an error like any other reply."""
        reply = await self.call(*message, **where)
        assert reply.message_type is MessageType.METHOD_RETURN, (reply.error_name, reply.body)
        return reply

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.005)


@pytest.fixture
async def peer(bus):
    """Makes peers."""
    peers = []

    async def make(listening=True):
        peers.append(Peer(await connect(bus.address)))
        if listening:
            await peers[-1].bus.ask_broker("AddMatch", "s", f"type='signal',sender='{NAME}'")
        return peers[-1]

    yield make
    for each in peers:
        each.bus.close()
