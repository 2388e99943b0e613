"""The bridge outlives everything around it, and says when it or the daemon is gone."""

import signal

from tests.boards import board
from tests.live import Daemon, PrivateBus
from tests.mqtt.bench import wait_until


def test_it_may_start_before_the_broker_and_the_daemon(mosquitto, daemon, listen, start_bridge):
    bridge = start_bridge()
    bridge.says(f"cannot connect to mqtt://127.0.0.1:{mosquitto.port}: Connection refused")
    bridge.says("waiting for wledd")
    mosquitto.start()
    home = listen()
    home.hears("availability", "offline")
    daemon.start(board())
    home.hears("availability", "online")
    assert home.topics()[-1] == "wledd/wall/availability"
    assert (bridge.log.count("cannot connect"), bridge.log.count("waiting")) == (1, 1)


def test_a_broker_that_has_forgotten_everything_is_told_again(bridged, daemon, mosquitto, listen):
    bridge, _ = bridged(board())
    mosquitto.stop()
    bridge.says("lost mqtt://")
    daemon.set("Brightness", "u", 410)
    mosquitto.start()
    home = listen()
    home.hears("availability", "online")
    assert home.discovery()
    assert [each["brightness"] for each in home.all("panel/light")] == [410]
    home.light(state="OFF")
    daemon.becomes("Power", False)


def test_home_assistants_start_is_answered(bridged):
    _, home = bridged(board())
    home.send("/homeassistant/status", "online")
    wait_until(lambda: home.all("availability").count("online") == 2)
    assert len(home.all("/homeassistant/device/wledd-wall-panel/config")) == 2


def test_it_is_unavailable_without_the_daemon_the_bus_or_itself(bridged, daemon, bus, listen):
    bridge, home = bridged(board())
    daemon.stop(signal.SIGKILL)
    home.hears("availability", "offline")
    home.light(state="OFF")
    bridge.says("light/set: wledd is not running")
    assert listen().discovery()
    daemon.start(board())
    home.hears("availability", "online")
    home.shows("ON", 300)

    bus.stop()
    home.hears("availability", "offline")
    bus.start()
    home.hears("availability", "online")
    home.light(state="ON", brightness=20)
    home.shows("ON", 20)
    assert "OFF" not in [each["state"] for each in home.all("panel/light")]

    bridge.stop(signal.SIGKILL)
    home.hears("availability", "offline")
    assert listen().last("availability") == "offline"


def test_two_machines_share_a_broker(bridged, daemon, folder, start_bridge):
    _, home = bridged(board())
    (folder / "door").mkdir()
    door = Daemon(folder / "door", PrivateBus(folder / "door")).start(board())
    try:
        start_bridge(machine="door", bus=door.bus)
        home.hears("/wledd/door/availability", "online")
        home.send("/wledd/door/panel/light/set", {"state": "OFF"})
        door.becomes("Power", False)
    finally:
        door.stop(), door.bus.stop()
    home.hears("/wledd/door/availability", "offline")
    assert (daemon.get("Power"), home.last("availability")) == (True, "online")
    theirs = home.last("/homeassistant/device/wledd-door-panel/config")["components"]["light"]
    assert theirs["unique_id"] != home.discovery()["components"]["light"]["unique_id"]


def test_two_machines_with_one_id_are_told_what_to_do(mosquitto, start_bridge):
    mosquitto.start()
    both = start_bridge(), start_bridge()
    wait_until(lambda: any("give each an --id" in each.log for each in both))
