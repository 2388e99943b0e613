"""The names of the bridge's topics."""

import re
from dataclasses import dataclass
from enum import StrEnum, auto

from wledd.dbus.names import object_path

# As in a board file. None of these characters means anything in a topic or a template.
_BACKLIGHT = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}"


class State(StrEnum):
    """The last level of each retained topic that a backlight has."""

    LIGHT = auto()
    LIGHT_ATTRIBUTES = auto()
    AUTO = auto()
    LUX = auto()
    LUX_AVAILABILITY = auto()
    PROBLEM = auto()
    PROBLEM_ATTRIBUTES = auto()


@dataclass(frozen=True)
class Topics:
    """Makes one machine's topics, and takes them apart."""

    machine: str
    discovery_prefix: str

    @property
    def availability(self) -> str:
        return f"wledd/{self.machine}/availability"

    @property
    def home_assistant_status(self) -> str:
        return f"{self.discovery_prefix}/status"

    def device_id(self, backlight: str) -> str:
        """Home Assistant allows no dot here. D-Bus's escaping has none, and keeps names apart."""
        return f"wledd-{self.machine}-{object_path(backlight).rpartition('/')[2]}"

    def discovery(self, backlight: str) -> str:
        return f"{self.discovery_prefix}/device/{self.device_id(backlight)}/config"

    def state(self, backlight: str, state: str) -> str:
        return f"wledd/{self.machine}/{backlight}/{state}"

    def command(self, backlight: str, entity: str) -> str:
        return f"wledd/{self.machine}/{backlight}/{entity}/set"

    def backlight_of_state(self, topic: str) -> str | None:
        """The backlight's name, if `state` could have made this topic."""
        found = re.fullmatch(self.state(f"({_BACKLIGHT})", f"(?:{'|'.join(State)})"), topic)
        return found[1] if found else None

    def target_of_command(self, topic: str) -> tuple[str, str] | None:
        """The backlight and the entity, if `command` could have made this topic."""
        found = re.fullmatch(self.command("([^/]*)", "([^/]*)"), topic)
        return (found[1], found[2]) if found else None
