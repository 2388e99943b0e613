"""Follows a lid or proximity switch."""

import fcntl
import logging
from collections.abc import Callable
from pathlib import Path

from evdev import InputEvent
from evdev.ecodes import EV_SW, SW_FRONT_PROXIMITY, SW_LID

from wledd._input.devices import InputDevices
from wledd.base.seen import Seen

__all__ = ["Switches"]

log = logging.getLogger(__name__)

# Each switch's code, and the value at which nobody is looking.
_AWAY = {"lid": (SW_LID, 1), "proximity": (SW_FRONT_PROXIMITY, 0)}
_GET_SWITCHES = 0x8008451B  # EVIOCGSW(8)


class Switches(InputDevices):
    """Nobody is there only if a switch says so and none says otherwise."""

    def __init__(
        self,
        switch: str,
        name_pattern: str,
        on_away: Callable[[bool], None],
        seen: Seen | None = None,
    ) -> None:
        (self._code, self._away_value), self._on_away = _AWAY[switch], on_away
        self._seen = seen or Seen()
        self._away: dict[str, bool] = {}
        super().__init__(f"{switch} switch", "sw", {self._code}, name_pattern)
        self._tell()

    def close(self) -> None:
        self._on_away = lambda away: None
        super().close()

    def _on_event(self, node: str, event: InputEvent) -> None:
        if (event.type, event.code) == (EV_SW, self._code):
            self._note(node, event.value == self._away_value)
            self._tell()

    def _resync(self, node: str) -> None:
        try:
            state = fcntl.ioctl(self._open[node].fd, _GET_SWITCHES, bytes(8))
        except (KeyError, OSError):
            self._away.pop(node, None)
        else:
            bits = int.from_bytes(state, "little")
            self._note(node, bits >> self._code & 1 == self._away_value)
        self._tell()

    def _note(self, node: str, away: bool) -> None:
        """Some firmware says that a lid is shut until it first moves. A pin is read as it is."""
        if self._code == SW_LID and not self._open[node].phys.startswith("gpio-keys"):
            # Unlike a node's number, that of its device is not used twice in a boot.
            opened = f"open-{Path('/sys/class/input', node, 'device').resolve().name}"
            if not away:
                self._seen.add(opened)
            elif opened not in self._seen:
                log.info("the lid at %s reads shut, but has not been seen open; ignoring it", node)
                self._away.pop(node, None)
                return
        self._away[node] = away

    def _tell(self) -> None:
        self._on_away(bool(self._away) and all(self._away.values()))
