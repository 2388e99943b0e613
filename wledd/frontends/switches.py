"""Follows a lid or proximity switch."""

import fcntl
from collections.abc import Callable

from evdev import InputEvent
from evdev.ecodes import EV_SW, SW_FRONT_PROXIMITY, SW_LID

from wledd.frontends.input_devices import InputDevices

__all__ = ["Switches"]

# Each switch's code, and the value at which nobody is looking.
_AWAY = {"lid": (SW_LID, 1), "proximity": (SW_FRONT_PROXIMITY, 0)}
_GET_SWITCHES = 0x8008451B  # EVIOCGSW(8)


class Switches(InputDevices):
    """Nobody is there only if a switch says so and none says otherwise."""

    def __init__(self, switch: str, name_pattern: str, on_away: Callable[[bool], None]) -> None:
        (self._code, self._away_value), self._on_away = _AWAY[switch], on_away
        self._away: dict[str, bool] = {}
        super().__init__(f"{switch} switch", "sw", {self._code}, name_pattern)
        self._tell()

    def close(self) -> None:
        self._on_away = lambda away: None
        super().close()

    def _on_event(self, node: str, event: InputEvent) -> None:
        if (event.type, event.code) == (EV_SW, self._code):
            self._away[node] = event.value == self._away_value
            self._tell()

    def _resync(self, node: str) -> None:
        try:
            state = fcntl.ioctl(self._open[node].fd, _GET_SWITCHES, bytes(8))
        except (KeyError, OSError):
            self._away.pop(node, None)
        else:
            bits = int.from_bytes(state, "little")
            self._away[node] = bits >> self._code & 1 == self._away_value
        self._tell()

    def _tell(self) -> None:
        self._on_away(bool(self._away) and all(self._away.values()))
