"""What sysfs says of the display's connectors. It keeps these values, so reading never blocks."""

import os
import re
from pathlib import Path
from typing import NamedTuple

__all__ = ["DRM", "Connector", "Reading", "connectors", "on_pci", "readings"]

DRM = Path("/sys/class/drm")
_BUILT_IN = r"(?:eDP|LVDS|DSI|DPI|SPI)-\d+"


class Connector(NamedTuple):
    card: str
    name: str
    on: bool


class Reading(NamedTuple):
    connector: Connector
    plugged: bool
    enabled: bool
    """Whether it has a source. For a moment in a commit, one that has may read as if not."""


def connectors(name: str | None, folder: Path = DRM) -> list[Connector]:
    """Those of the `readings` that are plugged in."""
    return [each.connector for each in readings(name, folder) if each.plugged]


def readings(name: str | None, folder: Path = DRM) -> list[Reading]:
    """Of the connectors of this name on any card, or with None, of the built-in ones."""
    pattern = rf"(card\d+)-({re.escape(name) if name else _BUILT_IN})"
    try:
        entries = sorted(os.listdir(folder))  # noqa: PTH208
    except OSError:
        return []
    found = []
    for entry in entries:
        if not (match := re.fullmatch(pattern, entry, re.IGNORECASE)):
            continue
        try:
            status, enabled, dpms = (_word(f"{folder}/{entry}/{file}") for file in _FILES)
        except OSError:
            continue
        connector = Connector(match[1], match[2], enabled == b"enabled" and dpms == b"On")
        found.append(Reading(connector, status != b"disconnected", enabled == b"enabled"))
    return found


def on_pci(card: str, folder: Path = DRM) -> bool:
    return (folder / card / "device/subsystem").resolve().name == "pci"


_FILES = ("status", "enabled", "dpms")


def _word(path: str) -> bytes:
    file = os.open(path, os.O_RDONLY)
    try:
        return os.read(file, 64).strip()
    finally:
        os.close(file)
