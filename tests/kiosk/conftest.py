import os
import time

import pytest

from tests.kiosk.clock import FakeClock
from wledd.daemon.simulation import Simulation


@pytest.fixture
def zone():
    """Sets this process's time zone: central Europe's, until it is called with another."""
    before = os.environ.get("TZ")

    def set_zone(name):
        os.environ["TZ"] = name
        time.tzset()

    set_zone("CET-1CEST,M3.5.0,M10.5.0/3")
    yield set_zone
    os.environ.pop("TZ") if before is None else set_zone(before)
    time.tzset()


@pytest.fixture
async def clock(monkeypatch):
    clock = FakeClock()
    monkeypatch.setattr(Simulation, "clock", lambda self, on_change: clock.open(on_change))
    return clock
