from contextlib import ExitStack

import pytest

from tests.daemon.conftest import bus, daemon, folder  # noqa: F401
from tests.mqtt.bench import Bridge, Listener, Mosquitto


@pytest.fixture
def mosquitto(tmp_path):
    """Not yet started."""
    mosquitto = Mosquitto(tmp_path)
    yield mosquitto
    mosquitto.close()


@pytest.fixture
def listen(mosquitto):
    """Makes listeners. A new one has heard only what the broker retains."""
    made = []

    def listen():
        made.append(Listener(mosquitto.port))
        return made[-1]

    yield listen
    for each in made:
        each.close()


@pytest.fixture
def start_bridge(tmp_path, mosquitto, bus):  # noqa: F811
    """Starts bridges. None may end by itself, or print a traceback."""
    made = []

    def start(*options, address=None, machine="wall", bus=bus, env=None):
        address = address or f"mqtt://127.0.0.1:{mosquitto.port}"
        options = ("--bus", bus.address, *(("--id", machine) if machine else ()), *options)
        made.append(Bridge(tmp_path / f"bridge{len(made)}.log", address, *options, env=env))
        return made[-1]

    yield start
    with ExitStack() as stops:
        for each in made:
            print(each.log)
            if not each.stopped:
                stops.callback(each.stop)
    assert not [each.log for each in made if "Traceback" in each.log]


@pytest.fixture
def bridged(daemon, mosquitto, start_bridge, listen):  # noqa: F811
    """Starts everything on a board, and returns the bridge and a listener."""

    def bridged(text, **how):
        mosquitto.start()
        home = listen()
        daemon.start(text, **how)
        bridge = start_bridge()
        home.hears("availability", "online")
        return bridge, home

    return bridged
