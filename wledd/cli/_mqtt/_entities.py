"""What Home Assistant is told of one backlight, from its D-Bus properties."""

import json
import socket
from collections.abc import Mapping
from typing import Any

from wledd import __version__
from wledd.cli._mqtt._topics import State, Topics

Properties = Mapping[str, Any]

ONLINE, OFFLINE = "online", "offline"


def discovery(topics: Topics, name: str, now: Properties, had_light_sensor: bool) -> str:
    """Describe a backlight as a device, with its entities."""
    components: dict[str, dict[str, Any]] = {
        "light": {
            "platform": "light",
            "name": None,  # So it has the device's own.
            "schema": "json",
            "command_topic": topics.command(name, "light"),
            "state_topic": topics.state(name, State.LIGHT),
            "json_attributes_topic": topics.state(name, State.LIGHT_ATTRIBUTES),
            "supported_color_modes": ["brightness"],
            # Levels pass through unchanged, so only Home Assistant ever rounds one.
            "brightness_scale": now["MaxBrightness"],
            "transition": True,
            "flash": False,
        },
        "wake": {
            "platform": "button",
            "name": "Wake",
            "command_topic": topics.command(name, "wake"),
        },
        "problem": {
            "platform": "binary_sensor",
            "device_class": "problem",
            "entity_category": "diagnostic",
            "state_topic": topics.state(name, State.PROBLEM),
            "json_attributes_topic": topics.state(name, State.PROBLEM_ATTRIBUTES),
        },
    }
    if now["HasLightSensor"]:
        components["auto"] = {
            "platform": "switch",
            "name": "Auto brightness",
            "icon": "mdi:brightness-auto",
            "command_topic": topics.command(name, "auto"),
            "state_topic": topics.state(name, State.AUTO),
        }
        components["lux"] = {
            "platform": "sensor",
            "device_class": "illuminance",
            "state_class": "measurement",
            "unit_of_measurement": "lx",
            "state_topic": topics.state(name, State.LUX),
            "availability": [
                {"topic": topics.availability},
                {"topic": topics.state(name, State.LUX_AVAILABILITY)},
            ],
            "availability_mode": "all",
        }
    for entity, component in components.items():
        component["unique_id"] = f"{topics.device_id(name)}-{entity}"
        if "availability" not in component:
            component["availability_topic"] = topics.availability
    if had_light_sensor and not now["HasLightSensor"]:
        # Home Assistant keeps an entity that is merely left out, and removes one that is empty.
        components |= {"auto": {"platform": "switch"}, "lux": {"platform": "sensor"}}
    device = {
        "identifiers": [topics.device_id(name)],
        "name": f"{socket.gethostname().partition('.')[0]} {name}",
        "model": ", ".join(now["Chips"]).upper(),
        "sw_version": __version__,
    }
    origin = {"name": "wledd", "sw_version": __version__}
    return json.dumps({"device": device, "origin": origin, "components": components})


def states(now: Properties) -> dict[State, str]:
    """The payload of each state topic, in the order in which to send them."""
    light = {
        "state": _on_or_off(not now["DarkReason"]),
        # Level 0 may be lit, and Home Assistant ignores a brightness of 0.
        "brightness": max(now["Brightness"], 1),
        "color_mode": "brightness",
    }
    why = {"dark_reason": now["DarkReason"], "limit_reason": now["LimitReason"]}
    problem = {
        "health": now["Health"],
        "faults": now["Faults"],
        "faults_known": now["FaultsKnown"],
        "failed_sensors": now["FailedSensors"],
        "calibration_error": now["CalibrationError"],
    }
    payloads = {
        State.LIGHT: json.dumps(light),
        State.LIGHT_ATTRIBUTES: json.dumps(why),
        State.PROBLEM_ATTRIBUTES: json.dumps(problem),
        State.PROBLEM: _on_or_off(now["Health"] != "ok"),
    }
    if now["HasLightSensor"]:
        payloads[State.AUTO] = _on_or_off(now["Auto"])
        if now["LuxIsCurrent"]:
            payloads[State.LUX] = f"{now['Lux']:.1f}"
        payloads[State.LUX_AVAILABILITY] = ONLINE if now["LuxIsCurrent"] else OFFLINE
    return payloads


def _on_or_off(on: bool) -> str:
    return "ON" if on else "OFF"
