"""A reading just under zero is dark, on the ways in that do not start at a watcher's file."""

import asyncio
from types import SimpleNamespace

import pytest
from dbus_next import Variant

from wledd.cli.selftest.run import _read_in_time
from wledd.host.sensor_proxy import SensorProxy
from wledd.host.sensors import SensorError


async def read_proxy(level, unit):
    values = {
        "HasAmbientLight": Variant("b", True),
        "LightLevel": Variant("d", level),
        "LightLevelUnit": Variant("s", unit),
    }

    class Bus:
        async def ask(self, *call):
            await asyncio.sleep(0)
            return SimpleNamespace(sender=":1.7", body=[values])

    return await SensorProxy(SimpleNamespace(bus=Bus())).read("panel")


@pytest.mark.looptime
@pytest.mark.parametrize("unit", ["lux", "vendor"])
async def test_from_the_sensor_proxy(unit):
    assert await read_proxy(-0.3, unit) == 0
    with pytest.raises(SensorError, match="a level of -1"):
        await read_proxy(-1.0, unit)


def test_in_the_self_test(shine):
    assert _read_in_time(shine(-0.3)) == 0
