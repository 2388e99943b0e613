"""Serves each module that has moved under its old name too, as the very same module."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

__all__ = ["MOVED", "old_spec"]

MOVED = {
    "bus": "dbus.connection",
    "chips.doubts": "deprecated._doubts",
    "cli.check": "cli.bringup.check",
    "cli.client": "cli.talk.client",
    "cli.control": "cli.talk.control",
    "cli.display": "cli.talk.display",
    "cli.generated": "cli.setup.generated",
    "cli.install": "cli.setup.install",
    "cli.keypress": "cli.talk.keypress",
    "cli.levels": "cli.talk.levels",
    "cli.plot": "cli.bringup.plot",
    "cli.probe": "cli.bringup.probe",
    "cli.remote": "cli.talk.remote",
    "cli.replay": "cli.bringup.replay",
    "cli.replay_command": "cli.bringup.replay_command",
    "cli.trace_layout": "recordings.layout",
    "cli.trace_values": "recordings.values",
    "cli.traces": "recordings.traces",
    "cli.watch": "cli.talk.watch",
    "core.ambient_settings": "settings.ambient",
    "core.deprecated": "deprecated._members",
    "core.playback": "deprecated._playback",
    "core.screen_settings": "settings.screen",
    "core.settings": "settings.backlight",
    "errors": "base.errors",
    "events": "base.events",
    "frontends.activity": "_input.activity",
    "frontends.input_devices": "_input.devices",
    "frontends.switches": "_input.switches",
    "frontends.touch_screen": "_input.touch_screen",
    "frontends.uevents": "_input.uevents",
    "host.first_light": "deprecated._first_light",
    "inotify": "base.inotify",
    "names": "dbus.names",
    "policy.drops": "deprecated.drops",
    "policy.patience": "deprecated.patience",
    "resources": "base.resources",
    "session": "dbus.session",
    "tables": "base.tables",
    "text": "base.text",
}
"""From the old name to the new, below `wledd`."""


class _Alias:
    def __init__(self, new_name: str) -> None:
        self._new_name = new_name

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._new_name)

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        spec: Any = find_spec(self._new_name)
        code: CodeType = spec.loader.get_code(self._new_name)
        return code


def old_spec(name: str) -> ModuleSpec | None:
    if (new_name := MOVED.get(name.removeprefix("wledd."))) is None:
        return None
    loader: Any = _Alias(f"wledd.{new_name}")
    return ModuleSpec(name, loader, origin=name)
