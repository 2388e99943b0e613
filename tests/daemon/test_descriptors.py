"""A descriptor that arrives over D-Bus is closed, unless it was asked for.

Each test hands over the writing end of a pipe, which ends when the last copy is closed.
"""

import asyncio
import os
import select

import pytest
from dbus_next import DBusError, Message, MessageType, Variant

from tests.live import NAME, ROOT


class Pipe:
    def __init__(self):
        self._reader, self.writer = os.pipe()

    async def send(self, bus, message):
        message.unix_fds = [self.writer]
        await bus.send(message)
        os.close(self.writer)

    def ended(self):
        return bool(select.select([self._reader], [], [], 0)[0])


@pytest.fixture
def pipe():
    pipe = Pipe()
    yield pipe
    os.close(pipe._reader)


@pytest.fixture
async def question(peer):
    """Returns the asker, its task, the one who is asked, and the call as it arrived there."""

    async def ask(how):
        asker, asked, calls = await peer(False), await peer(False), asyncio.Queue()
        asked.bus.add_message_handler(
            lambda m: m.message_type is MessageType.METHOD_CALL and not calls.put_nowait(m)
        )
        task = asyncio.create_task(getattr(asker.bus, how)(asked.bus.unique_name, "/", "a.b.Give"))
        return asker, task, asked.bus, await calls.get()

    return ask


async def test_a_descriptor_that_was_asked_for_stays_open(question, pipe):
    asker, task, other, call = await question("ask")
    await pipe.send(other, Message.new_method_return(call, "h", [0]))
    (fd,) = (await task).unix_fds
    assert not pipe.ended()
    os.close(fd)
    await asker.until(pipe.ended)


@pytest.mark.parametrize(
    ("how", "signature", "value"),
    [("ask", "a{sv}", {"ProcessFD": Variant("h", 0)}), ("ask", "u", 0), ("fetch", "h", 0)],
)
async def test_one_that_rides_on_a_reply_is_closed(question, pipe, how, signature, value):
    asker, task, other, call = await question(how)
    await pipe.send(other, Message.new_method_return(call, signature, [value]))
    await task
    await asker.until(pipe.ended)


async def test_one_in_an_error_is_closed(question, pipe):
    asker, task, other, call = await question("ask")
    error = Message.new_error(call, "a.b.No", "no")
    await pipe.send(other, error)
    with pytest.raises(DBusError):
        await task
    await asker.until(pipe.ended)


async def test_one_in_a_late_reply_is_closed(question, pipe):
    asker, task, other, call = await question("ask")
    task.cancel()
    await pipe.send(other, Message.new_method_return(call, "h", [0]))
    await asker.until(pipe.ended)


async def test_one_whose_asker_is_cancelled_as_it_arrives_is_closed(question, pipe):
    asker, task, other, call = await question("ask")
    receive = asker.bus._receive
    asker.bus._receive = lambda message: (receive(message), task.cancel())
    await pipe.send(other, Message.new_method_return(call, "h", [0]))
    await asker.until(pipe.ended)
    assert task.cancelled()


@pytest.mark.parametrize(
    "kind", [MessageType.METHOD_CALL, MessageType.SIGNAL, MessageType.METHOD_RETURN]
)
async def test_the_daemon_closes_what_it_is_sent(running, peer, pipe, kind):
    client = await peer()
    message = Message(NAME, ROOT, NAME, "Take", kind, reply_serial=1, signature="h", body=[0])
    await pipe.send(client.bus, message)
    await client.until(pipe.ended)
    assert running.get("Health") == "ok"
