"""Reads the brightness keys, and no others, from the input devices that have them."""

from evdev import InputEvent
from evdev.ecodes import EV_KEY

from wledd._input.devices import InputDevices
from wledd._input.devices import log as log
from wledd.frontends.keys import KeyActions

_RELEASE, _PRESS = 0, 1


class Keyboards(InputDevices):
    def __init__(self, actions: KeyActions, name_pattern: str) -> None:
        self._actions = actions
        super().__init__("brightness keys", "key", actions.codes, name_pattern)

    def _on_event(self, node: str, event: InputEvent) -> None:
        if event.type == EV_KEY and event.value == _PRESS:
            self._actions.press(node, event.code)
        elif event.type == EV_KEY and event.value == _RELEASE:
            self._actions.release(node, event.code)

    def _resync(self, node: str) -> None:
        self._actions.release(node)
