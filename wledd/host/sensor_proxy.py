"""Reads light from iio-sensor-proxy."""

import asyncio
import math
from contextlib import suppress
from typing import Any

from dbus_next.errors import DBusError

from wledd.base._lux import MOST_LUX, zero_if_dark
from wledd.dbus.connection import PROPERTIES
from wledd.dbus.session import BusSession
from wledd.host.sensors import SensorError

_PROXY = "net.hadess.SensorProxy"
_PATH = "/net/hadess/SensorProxy"
# The proxy shows 0 from a claim until its own first reading.
_FIRST_READING_S = 1.0
_BUS_PATIENCE_S = 30.0
# A "vendor" level is a percentage. It is spread over this range, evenly in log(1 + lux).
_VENDOR_TOP_LUX = 10_000


class SensorProxy:
    """Claims iio-sensor-proxy's light sensor over D-Bus, and reads it.

    All backlights share one, since a claim belongs to the connection.
    """

    def __init__(self, session: BusSession) -> None:
        self._session = session
        self._loop = asyncio.get_running_loop()
        self._bus_is_due_s = self._loop.time() + _BUS_PATIENCE_S
        self._readers: set[str] = set()
        self._claimed_from: tuple[object, str] | None = None
        """The connection on which the sensor is claimed, and the proxy's unique name there."""

    @property
    def patience_s(self) -> float:
        """How much longer a read may wait for the bus to be joined."""
        return 0 if self._session.bus else max(0, self._bus_is_due_s - self._loop.time())

    async def read(self, reader: str) -> float:
        """Return the light in lux, claiming the sensor first if need be. May raise SensorError.

        `reader` names who is asking. The claim is kept until each reader has called `release`.
        """
        self._readers.add(reader)
        # The light comes on before the bus is joined, and that is no outage.
        while self.patience_s:
            await asyncio.sleep(_FIRST_READING_S / 10)
        try:
            sender, values = await self._ask_all()
            # A new sender is a restarted proxy, which has forgotten the claim.
            if self._claimed_from != (self._session.bus, sender):
                await self._ask(f"{_PROXY}.ClaimLight")
                self._claimed_from = (self._session.bus, sender)
                await asyncio.sleep(_FIRST_READING_S)
                _, values = await self._ask_all()
        except DBusError as error:
            raise SensorError(f"iio-sensor-proxy: {error.text}") from None
        level = values.get("LightLevel")
        if not values.get("HasAmbientLight"):
            self._claimed_from = None
            raise SensorError("iio-sensor-proxy has no light sensor")
        if not isinstance(level, float) or not 0 <= (level := zero_if_dark(level)) <= MOST_LUX:
            raise SensorError(f"iio-sensor-proxy gives a level of {level}")
        if values.get("LightLevelUnit") == "vendor":
            return math.expm1(min(level, 100) / 100 * math.log1p(_VENDOR_TOP_LUX))
        return level

    def release(self, reader: str) -> None:
        """This reader needs no more readings. After the last one, give up the claim."""
        self._readers.discard(reader)
        if not self._readers:
            self._claimed_from = None
            self._session.spawn(self._release())

    async def _release(self) -> None:
        with suppress(DBusError, SensorError):
            await self._ask(f"{_PROXY}.ReleaseLight")

    async def _ask_all(self) -> tuple[str, dict[str, Any]]:
        """The proxy's unique bus name, and all of its properties."""
        reply = await self._ask(f"{PROPERTIES}.GetAll", "s", _PROXY)
        return reply.sender, {name: variant.value for name, variant in reply.body[0].items()}

    async def _ask(self, method: str, signature: str = "", *body: str) -> Any:
        """Call a method of the proxy. Raises DBusError, or SensorError if there is no bus."""
        if not self._session.bus:
            raise SensorError("iio-sensor-proxy is out of reach without the bus")
        return await self._session.bus.ask(_PROXY, _PATH, method, signature, body)
