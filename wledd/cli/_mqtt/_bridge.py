"""Joins the backlights to the broker, and connects again whenever the broker goes."""

import asyncio
import logging
import time
from contextlib import suppress

from paho.mqtt.client import MQTTMessage

from wledd.base._log_limit import LimitedLog
from wledd.cli._mqtt._backlights import Backlights
from wledd.cli._mqtt._commands import BadMessage
from wledd.cli._mqtt._connection import Connection, Lost
from wledd.cli._mqtt._entities import OFFLINE, ONLINE
from wledd.cli._mqtt._retained import Retained
from wledd.cli._mqtt._settings import Settings
from wledd.cli._mqtt._topics import Topics

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LAST_RETRY_S = 0.5, 10.0
# A connection that ends sooner than this did not work. Three in a row suggest a shared ID.
_STEADY_S = 30.0
_SHORT_IN_A_ROW = 3
_PAUSE_S = 0.05
_TOPIC_SHOWN = 200


async def bridge(settings: Settings) -> None:
    """Run for ever. Only a wrong --bus ends it."""
    news = asyncio.Event()
    backlights = Backlights(settings.bus, news.set)
    await asyncio.gather(backlights.run(), _Bridge(settings, backlights, news).run())


class _Bridge:
    """The bridge's side on MQTT: publishes the backlights' state, and passes commands to them."""

    def __init__(self, settings: Settings, backlights: Backlights, news: asyncio.Event) -> None:
        self._broker = settings.broker
        self._topics = Topics(settings.machine, settings.discovery_prefix)
        self._backlights = backlights
        self._news = news
        """Set when there may be something to publish."""

        self._retained: Retained | None = None
        # Apart, so that a flood of bad messages cannot hide the loss of the broker.
        self._connection_log = LimitedLog(log, {}, burst=10)
        self._refusal_log = LimitedLog(log, {}, burst=5)
        self._message_log = LimitedLog(log, {}, burst=20)

    async def run(self) -> None:
        """Never gives up: a refused password or certificate may be a broker or a clock starting."""
        wait_s, said, short_in_a_row = _FIRST_RETRY_S, None, 0
        while True:
            connection = Connection(self._broker, self._on_message, self._refusal_log)
            self._retained = Retained(self._topics, connection)
            since_s = None
            try:
                client_id = f"wledd-{self._topics.machine}"
                await connection.open(client_id, self._topics.availability, OFFLINE)
                since_s = time.monotonic()
                told = f"connected to {self._broker} as {self._topics.machine}"
                self._connection_log.say(logging.INFO, told)
                await self._serve(connection, self._retained)
            except Lost as error:
                reason = str(error)
            finally:
                connection.close()
            if since_s is None:
                problem = f"cannot connect to {self._broker}: {reason}; trying again"
            else:
                problem = f"lost {self._broker}: {reason}"
                short_in_a_row += 1
                if time.monotonic() - since_s > _STEADY_S:
                    wait_s, short_in_a_row = _FIRST_RETRY_S, 0
                if short_in_a_row >= _SHORT_IN_A_ROW:
                    problem += "; if another machine has this ID, as copies do, give each an --id"
            if since_s is not None or problem != said:
                self._connection_log.say(logging.WARNING, problem)
            said = problem
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LAST_RETRY_S)

    async def _serve(self, connection: Connection, retained: Retained) -> None:
        """Go on until the connection is Lost."""
        connection.lost.add_done_callback(lambda _: self._news.set())
        await connection.subscribe(self._topics.state("+", "+"))
        await connection.subscribe(self._topics.command("+", "+"), keep_retain_flag=True)
        await connection.subscribe(self._topics.home_assistant_status)
        while not connection.lost.done():
            self._news.clear()
            again_s = await retained.update(self._backlights.now)
            await asyncio.sleep(_PAUSE_S)
            with suppress(TimeoutError):
                async with asyncio.timeout(again_s):
                    await self._news.wait()
        raise Lost(connection.lost.result())

    def _on_message(self, message: MQTTMessage) -> None:
        assert self._retained
        topic = message.topic
        if target := self._topics.target_of_command(topic):
            self._on_command(*target, message)
        elif topic == self._topics.home_assistant_status and message.payload == ONLINE.encode():
            self._retained.send_all_again()
            self._news.set()
        elif message.retain and (name := self._topics.backlight_of_state(topic)):
            self._retained.note_leftover(name, topic)
            self._news.set()

    def _on_command(self, name: str, entity: str, message: MQTTMessage) -> None:
        if message.retain and not message.payload:
            return  # Someone has cleared a retained command.
        try:
            if message.retain:
                raise BadMessage("it is retained, and would come again at every connection")
            self._backlights.take(name, entity, bytes(message.payload))
        except BadMessage as error:
            told = f"ignored a message on {message.topic[:_TOPIC_SHOWN]}: {error}"
            self._message_log.say(logging.WARNING, told)
