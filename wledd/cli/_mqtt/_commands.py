"""The three commands that the broker can give, and the checks on their messages."""

import json
from dataclasses import dataclass, replace
from typing import Any

from wledd.base._fade_limit import MAX_FADE_MS

_MOST_BYTES = 1024


class BadMessage(Exception):
    """Its text says why the message is ignored."""


@dataclass(frozen=True)
class SetLight:
    """Switch the light on or off, perhaps to a level, and perhaps over a fade."""

    on: bool
    level: int | None
    fade_ms: int | None


@dataclass(frozen=True)
class SetAuto:
    """Switch auto-brightness on or off."""

    on: bool


@dataclass(frozen=True)
class Wake:
    """The wake button was pressed."""


Command = SetLight | SetAuto | Wake


def parse(entity: str, payload: bytes, max_brightness: int) -> Command:
    """Read a message to one of a backlight's entities, or raise BadMessage."""
    if len(payload) > _MOST_BYTES:
        raise BadMessage(f"it is too large: {len(payload)} bytes, and the limit is {_MOST_BYTES}")
    match entity, payload:
        case "light", _:
            return _light(payload, max_brightness)
        case "auto", b"ON" | b"OFF":
            return SetAuto(payload == b"ON")
        case "auto", _:
            raise BadMessage("it must be ON or OFF")
        case "wake", b"PRESS":
            return Wake()
        case "wake", _:
            raise BadMessage("it must be PRESS")
    raise BadMessage("only light, auto and wake take commands")


def merged(earlier: Command | None, later: Command) -> Command:
    """One command that ends as these two to one entity would, one after the other."""
    if isinstance(earlier, SetLight) and isinstance(later, SetLight) and later.level is None:
        return replace(later, level=earlier.level)
    return later


def _light(payload: bytes, max_brightness: int) -> SetLight:
    try:
        fields = json.loads(payload.decode())
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise BadMessage('it must be a JSON object, such as {"state": "ON"}')
    if fields.keys() - {"state", "brightness", "transition"}:
        raise BadMessage("only state, brightness and transition are allowed in it")
    if fields.get("state") not in ("ON", "OFF"):
        raise BadMessage('its state must be "ON" or "OFF"')
    level = fade_ms = None
    if "brightness" in fields:
        level = fields["brightness"]
        if not (_is_number(level) and 0 <= level <= max_brightness and level == int(level)):
            raise BadMessage(f"its brightness must be a whole number, 0 to {max_brightness}")
        level = int(level)
    if "transition" in fields:
        seconds = fields["transition"]
        if not (_is_number(seconds) and 0 <= seconds < float("inf")):
            raise BadMessage("its transition must be a number of seconds, 0 or more")
        # Home Assistant allows longer ones, and a sunrise that is too quick beats none.
        fade_ms = round(min(seconds * 1000, MAX_FADE_MS))
    return SetLight(fields["state"] == "ON", level, fade_ms)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
