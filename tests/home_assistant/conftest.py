import json
import re
import socket
import subprocess
from pathlib import Path

import pytest

from tests.live import eventually
from tests.mqtt.conftest import bus, daemon, folder, listen, mosquitto, start_bridge  # noqa: F401

PYTHON = Path(__file__).parents[2] / "build/home-assistant/venv/bin/python"
# A device is named after the machine and the backlight.
HOST = "".join(c if c.isalnum() else "_" for c in socket.gethostname().lower().partition(".")[0])


class HomeAssistant:
    """The real core, in a process. Entities are named without the machine, as `light.panel`."""

    def __init__(self, path, broker):
        (path / "configuration.yaml").touch()
        self._log = path / "home-assistant.log"
        ports = (str(broker.reserve_port()), str(broker.port))
        self._command = [PYTHON, Path(__file__).with_name("core.py"), path, *ports]
        self._process = None

    def start(self):
        with self._log.open("a") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._process = subprocess.Popen(self._command, stderr=log, text=True, **pipes)
        self.states()

    def stop(self):
        self._process.communicate(timeout=120)

    @property
    def log(self):
        return self._log.read_text()

    def states(self, call=None):
        print(json.dumps(call), file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        assert line, self.log
        return {key.replace(f".{HOST}_", "."): state for key, state in json.loads(line).items()}

    def call(self, entity, service, **data):
        domain, name = entity.split(".")
        self.states([domain, service, {"entity_id": f"{domain}.{HOST}_{name}", **data}])

    def shows(self, entity, state, **attributes):
        expected = {"state": state, **attributes}
        eventually(
            lambda: {key: self.states().get(entity, {}).get(key) for key in expected}, expected
        )


@pytest.fixture
def hass(tmp_path, mosquitto):  # noqa: F811
    """A running Home Assistant and its broker. It may not complain of anything that it is sent."""
    assert PYTHON.exists(), "run these tests with: make test-home-assistant"
    hass = HomeAssistant(tmp_path, mosquitto.start())
    hass.start()
    yield hass
    hass.stop()
    print(hass.log)
    complaints = re.findall(
        r"^(?:WARNING|ERROR):homeassistant\.(?!components\.http).*", hass.log, re.M
    )
    # Its client speaks of the broker's restart.
    assert [line for line in complaints if "mqtt.client:" not in line] == []
    assert "Traceback" not in hass.log
