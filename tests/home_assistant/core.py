"""Runs Home Assistant's core with only its http and mqtt parts, in Home Assistant's own Python.

Usage: core.py FOLDER HTTP_PORT BROKER_PORT
Each line of input is a service call as JSON, or null. It is answered by a line with every state.
"""

import asyncio
import json
import logging
import sys
from unittest.mock import AsyncMock, patch

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component

LOOPBACK = "127.0.0.1"


def stay_on_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto"):
        address = arguments[1]
        # paho binds an outgoing connection to ("", 0), which leaves its source to the kernel.
        if isinstance(address, tuple) and address[0] != LOOPBACK and address != ("", 0):
            raise PermissionError(f"this test keeps to loopback, and not {address}")


async def start(folder, http_port, broker_port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    assert await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    config = {"http": {"server_host": [LOOPBACK], "server_port": http_port}}
    # It would look at the machine's network interfaces.
    with patch("homeassistant.components.http.async_get_source_ip", AsyncMock()):
        assert await async_setup_component(hass, "http", config)
    assert await async_setup_component(hass, "mqtt", config)
    if not hass.config_entries.async_entries("mqtt"):
        entry = config_entries.ConfigEntry(
            domain="mqtt",
            title="mosquitto",
            data={"broker": LOOPBACK, "port": broker_port, "protocol": "5"},
            options={},
            version=2,
            minor_version=1,
            source="user",
            unique_id=None,
            discovery_keys={},
            subentries_data=None,
        )
        await hass.config_entries.async_add(entry)
    await hass.async_start()
    return hass


async def main(folder, http_port, broker_port):
    hass = await start(folder, int(http_port), int(broker_port))
    while line := await asyncio.to_thread(sys.stdin.readline):
        if call := json.loads(line):
            await hass.services.async_call(*call, blocking=True)
        states = {s.entity_id: {"state": s.state, **s.attributes} for s in hass.states.async_all()}
        print(json.dumps(states), flush=True)
    await hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(stay_on_loopback)
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(*sys.argv[1:]))
