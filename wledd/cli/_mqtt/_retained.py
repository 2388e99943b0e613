"""Keeps the broker's retained messages the same as the backlights' state."""

import math
import time
from collections.abc import Mapping

from wledd.cli._mqtt import _entities
from wledd.cli._mqtt._connection import Connection
from wledd.cli._mqtt._entities import OFFLINE, ONLINE, Properties
from wledd.cli._mqtt._topics import State, Topics

# Home Assistant stores each reading, and a sensor gives several a second.
_LUX_EVERY_S = 2.0
_UNKNOWN = "?"


class Retained:
    """Sends only what differs from the present state, so no change ever waits in a queue."""

    def __init__(self, topics: Topics, connection: Connection) -> None:
        self._topics = topics
        self._connection = connection
        self._held: dict[str, str] = {}
        """What the broker holds, by topic."""

        self._lux_due_s = -math.inf

    def note_leftover(self, backlight: str, topic: str) -> None:
        """The broker still has this state topic from an earlier connection."""
        self._held.setdefault(self._topics.discovery(backlight), _UNKNOWN)
        self._held[topic] = _UNKNOWN

    def send_all_again(self) -> None:
        """Make the next update repeat everything."""
        self._held = dict.fromkeys(self._held, _UNKNOWN)

    async def update(self, backlights: Mapping[str, Properties] | None) -> float | None:
        """Publish what has changed; None means that wledd is gone.

        Return in how many seconds to update again even if nothing more changes, or None.
        """
        if backlights is None:
            await self._publish(self._topics.availability, OFFLINE)
            return None
        wanted = self._wanted(backlights)
        # This order keeps a backlight's states, by which a leftover is found, until its discovery
        # has gone. An empty message clears a topic.
        cleared = {topic: "" for topic in self._held if topic not in wanted}
        lux_topics = {self._topics.state(name, State.LUX) for name in backlights}
        now_s = time.monotonic()
        lux_is_due = now_s >= self._lux_due_s
        for topic, payload in (wanted | cleared).items():
            held = self._held.get(topic, _UNKNOWN)
            if topic in lux_topics and payload and held not in (payload, _UNKNOWN):
                if not lux_is_due:
                    continue
                self._lux_due_s = now_s + _LUX_EVERY_S
            await self._publish(topic, payload)
        if self._wanted(backlights) == self._held:
            return None
        return max(self._lux_due_s - time.monotonic(), 0)

    def _wanted(self, backlights: Mapping[str, Properties]) -> dict[str, str]:
        topics, wanted = self._topics, {}
        for name, now in backlights.items():
            had_light_sensor = topics.state(name, State.AUTO) in self._held
            wanted[topics.discovery(name)] = _entities.discovery(
                topics, name, now, had_light_sensor
            )
            for state, payload in _entities.states(now).items():
                wanted[topics.state(name, state)] = payload
        # Last, so that an old state is never shown as the present one.
        return wanted | {topics.availability: ONLINE}

    async def _publish(self, topic: str, payload: str) -> None:
        if self._held.get(topic) == payload:
            return
        if payload:
            self._held[topic] = payload
        else:
            del self._held[topic]
        await self._connection.publish(topic, payload)
