"""The bridge under the real Home Assistant core. `make test-home-assistant` runs these."""

import signal

from tests.boards import MP3318, board
from tests.live import eventually
from tests.mqtt.bench import wait_until

SENSOR = {"sensor": "als", "interval_ms": 20, "auto": False}
WALL = board(ambient=SENSOR, idle={"off_after_s": 3600}, default_brightness=600)
COARSE = board(
    MP3318 | {"i2c_bus": 2}, name='"lid.0"', max_brightness=31, default_brightness=31, zero="off"
)
LIGHT, AUTO, WAKE = "light.panel", "switch.panel_auto_brightness", "button.panel_wake"
LUX, PROBLEM = "sensor.panel_illuminance", "binary_sensor.panel_problem"
OF_THE_LID = {"light.lid_0", "button.lid_0_wake", "binary_sensor.lid_0_problem"}
TRANSITION = 32  # LightEntityFeature


def test_discovery_states_and_service_calls(hass, daemon, start_bridge):
    daemon.start(WALL + COARSE), start_bridge()
    eventually(lambda: set(hass.states()), {LIGHT, AUTO, WAKE, LUX, PROBLEM, *OF_THE_LID})
    hass.shows(LIGHT, "on", brightness=153, supported_features=TRANSITION, dark_reason="")
    hass.shows(PROBLEM, "off")
    hass.shows(AUTO, "off")
    hass.shows(LUX, "unavailable")

    hass.call(LIGHT, "turn_on", brightness=255, transition=60)
    hass.shows(LIGHT, "on", brightness=255)
    wait_until(lambda: 600 < daemon.get("ActualBrightness") < 900)
    hass.call(LIGHT, "turn_off", transition=1)
    hass.shows(LIGHT, "off", dark_reason="idle")
    eventually(daemon.milliamps, [0, 0])
    hass.call(WAKE, "press")
    hass.shows(LIGHT, "on", brightness=255)
    hass.call(LIGHT, "turn_off")
    hass.shows(LIGHT, "off")
    hass.call(LIGHT, "turn_on", brightness_pct=40, transition=0.5)
    eventually(daemon.milliamps, [8, 8])
    daemon.ctl("set", "20%")
    hass.shows(LIGHT, "on", brightness=51)

    daemon.ctl("sim", "light", "250")
    hass.call(AUTO, "turn_on")
    hass.shows(AUTO, "on")
    hass.shows(LUX, "250.0", unit_of_measurement="lx")
    hass.call(AUTO, "turn_off")
    hass.shows(LUX, "unavailable")
    daemon.ctl("sim", "fault", "led-open")
    hass.shows(PROBLEM, "on")
    assert "led-open" in hass.states()[PROBLEM]["faults"]


def test_no_brightness_drifts_and_the_lowest_is_lit(hass, daemon, start_bridge):
    daemon.start(WALL + COARSE), start_bridge()
    hass.shows(LIGHT, "on")
    for brightness in range(1, 256):
        hass.call(LIGHT, "turn_on", brightness=brightness)
        hass.shows(LIGHT, "on", brightness=brightness)
    hass.call("light.lid_0", "turn_on", brightness=1)
    hass.shows("light.lid_0", "on", brightness=8)
    daemon.becomes("ActualBrightness", 1, name="lid_2e0")
    # As a scene does: what was shown is asked for again.
    for level in range(2, 32):
        daemon.ctl("-d", "lid.0", "set", level)
        hass.shows("light.lid_0", "on", brightness=(shown := round(level * 255 / 31)))
        hass.call("light.lid_0", "turn_off")
        hass.shows("light.lid_0", "off")
        hass.call("light.lid_0", "turn_on", brightness=shown)
        hass.shows("light.lid_0", "on")
        assert daemon.get("Brightness", "lid_2e0") == level


def test_restarts_and_unavailability(hass, daemon, start_bridge, mosquitto, listen):
    daemon.start(WALL)
    bridge = start_bridge()
    hass.shows(LIGHT, "on", brightness=153)
    entities = set(hass.states())

    # With its discovery gone from the broker, only the answer to its "online" can bring it back.
    hass.stop()
    listen().send("/homeassistant/device/wledd-wall-panel/config", "", retain=True)
    daemon.ctl("set", "40%")
    hass.start()
    hass.shows(LIGHT, "on", brightness=102)

    mosquitto.stop()
    hass.shows(LIGHT, "unavailable")
    mosquitto.start()
    hass.shows(LIGHT, "on", brightness=102)

    daemon.stop()
    eventually(lambda: {each["state"] for each in hass.states().values()}, {"unavailable"})
    daemon.start(WALL)
    hass.shows(LIGHT, "on", brightness=102)

    bridge.stop(signal.SIGKILL)
    eventually(lambda: {each["state"] for each in hass.states().values()}, {"unavailable"})
    start_bridge()
    hass.shows(LIGHT, "on")
    assert set(hass.states()) == entities


def test_what_a_reload_removes_goes(hass, daemon, start_bridge):
    daemon.start(WALL + COARSE), start_bridge()
    eventually(lambda: len(hass.states()), 8)
    hass.shows(LIGHT, "on", brightness=153)
    daemon.config.write_text(board(max_brightness=100, default_brightness=60))
    daemon.ctl("reload")
    eventually(lambda: set(hass.states()), {LIGHT, WAKE, PROBLEM})
    hass.shows(LIGHT, "on", brightness=153)
    hass.call(LIGHT, "turn_on", brightness=255)
    daemon.becomes("Brightness", 100)
    daemon.config.write_text(WALL)
    daemon.ctl("reload")
    hass.shows(AUTO, "off")
    hass.shows(LIGHT, "on", brightness=255)
