"""What Home Assistant is shown, and how that follows the daemon."""

import re
import time
from pathlib import Path

from tests.boards import MP3318, board
from tests.live import eventually
from tests.mqtt.bench import wait_until

SENSOR = {"sensor": "als", "interval_ms": 20}


def second(name, **settings):
    return board(MP3318 | {"i2c_bus": 2}, name=name, **settings)


def reload(daemon, text):
    daemon.config.write_text(text)
    daemon.ctl("reload")


def test_each_backlight_is_a_device_with_the_entities_that_it_can_have(bridged, listen):
    bridged(board(ambient=SENSOR) + second('"lid.0-b"', max_brightness=31, default_brightness=9))
    home = listen()
    panel, lid = home.discovery(), home.discovery("lid_2e0_2db")
    platforms = [sorted(c["platform"] for c in d["components"].values()) for d in (panel, lid)]
    assert platforms == [
        ["binary_sensor", "button", "light", "sensor", "switch"],
        ["binary_sensor", "button", "light"],
    ]
    ids = [c["unique_id"] for device in (panel, lid) for c in device["components"].values()]
    assert len(set(ids)) == 8
    assert panel["origin"]["name"] == "wledd"
    assert panel["device"]["identifiers"] != lid["device"]["identifiers"]
    light = lid["components"]["light"]
    wanted = {"schema": "json", "brightness_scale": 31, "transition": True, "flash": False}
    assert light.items() >= wanted.items()
    assert home.last("/" + light["availability_topic"]) == "online"
    assert home.last("/" + light["state_topic"])["brightness"] == 9
    home.send("/" + light["command_topic"], {"state": "ON", "brightness": 20})
    home.shows("ON", 20, name="lid.0-b")


def test_changes_from_anywhere_are_followed(bridged, daemon):
    _, home = bridged(board())
    home.shows("ON", 300)
    (daemon.tree / "panel/brightness").write_text("0")
    home.shows("ON", 1)  # Level 0 is lit on this board.
    daemon.set("Brightness", "u", 640)
    home.shows("ON", 640)
    daemon.set("Power", "b", "false")
    home.shows("OFF", 640)
    home.hears("panel/light_attributes", {"dark_reason": "power", "limit_reason": ""})
    daemon.set("Power", "b", "true")
    assert home.last("panel/problem") == "OFF"
    daemon.ctl("sim", "fault", "led-open")
    home.hears("panel/problem", "ON")
    assert "led-open" in home.last("panel/problem_attributes")["faults"]


def test_lux_is_unavailable_while_it_is_not_read(bridged, daemon, listen):
    _, home = bridged(board(ambient=SENSOR))
    daemon.ctl("sim", "light", "120")
    home.hears("panel/lux", "120.0")
    assert (home.last("panel/lux_availability"), home.last("panel/auto")) == ("online", "ON")
    home.send("panel/auto/set", "OFF")
    home.hears("panel/auto", "OFF")
    home.hears("panel/lux_availability", "offline")
    home.hears("panel/lux", "")
    assert daemon.get("Auto") is False
    assert listen().last("panel/lux") is None
    daemon.ctl("sim", "light", "7")
    seen = len(home.all("panel/lux"))
    home.send("panel/auto/set", "ON")
    home.hears("panel/lux_availability", "online")
    assert home.all("panel/lux")[seen:] == ["7.0"]


def test_flickering_light_is_thinned_out_and_its_last_value_is_sent(bridged, daemon):
    _, home = bridged(board(ambient=SENSOR))
    home.hears("panel/lux_availability", "online")
    began, before = time.monotonic(), len(home.all("panel/lux"))
    for lux in range(100, 108):
        daemon.ctl("sim", "light", lux)
    home.hears("panel/lux", "107.0")
    assert len(home.all("panel/lux")) - before <= 1 + (time.monotonic() - began) / 2


def test_a_reload_adds_renames_and_removes_backlights(bridged, daemon, listen):
    _, home = bridged(board())
    reload(daemon, board(max_brightness=500) + second("hall"))
    wait_until(lambda: home.discovery("hall"))
    assert home.discovery()["components"]["light"]["brightness_scale"] == 500
    reload(daemon, second("porch"))
    home.hears("hall/problem", "")
    home.hears("panel/problem", "")
    assert {topic for topic in listen().topics() if "porch" not in topic} == {
        "wledd/wall/availability"
    }
    assert set(home.all("availability")[home.all("availability").index("online") :]) == {"online"}


def test_what_went_while_the_bridge_was_stopped_is_cleared(bridged, daemon, listen, start_bridge):
    bridge, home = bridged(board(ambient=SENSOR) + second("hall"))
    others = ["wledd/door/hall/light", "homeassistant/device/wledd-door-hall/config"]
    for topic in [*others, "wledd/wall/hall/note"]:
        home.send(f"/{topic}", "another's", retain=True)
    bridge.stop()
    reload(daemon, board())
    start_bridge()
    eventually(lambda: home.discovery("hall"), "")
    eventually(lambda: set(home.discovery()["components"]), {"light", "wake", "problem"})
    # Home Assistant removes an entity only on seeing it emptied.
    sent = home.all("/homeassistant/device/wledd-wall-panel/config")
    assert {"platform": "sensor"} in [each["components"].get("lux") for each in sent]
    left = {topic for topic in listen().topics() if re.search("hall|lux|auto", topic)}
    assert left == {*others, "wledd/wall/hall/note"}


def test_the_id_is_stable_and_is_not_the_machines_own(mosquitto, daemon, listen, start_bridge):
    mosquitto.start(), daemon.start(board())
    home, ids = listen(), []
    for _ in range(2):
        bridge = start_bridge("--discovery-prefix", "our/home", machine=None)
        bridge.says("connected")
        ids.append(re.search(r"as (\w+)", bridge.log)[1])
        home.hears(f"/wledd/{ids[0]}/availability", "online")
        bridge.stop()
        home.hears(f"/wledd/{ids[0]}/availability", "offline")
    assert ids[0] == ids[1]
    assert ids[0] not in Path("/etc/machine-id").read_text()
    assert home.last(f"/our/home/device/wledd-{ids[0]}-panel/config")
