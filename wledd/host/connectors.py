"""Reads the state of display connectors from sysfs.

The kernel answers from values that it has stored, so no read here waits for hardware.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple

__all__ = ["DRM", "Connector", "Reading", "connectors", "on_pci", "readings"]

DRM = Path("/sys/class/drm")
_BUILT_IN = r"(?:eDP|LVDS|DSI|DPI|SPI)-\d+"
# Allwinner's parallel panels have no type. Nor has simpledrm's, which may linger beside a real one.
_UNTYPED = r"Unknown-\d+"


class Connector(NamedTuple):
    """One output of a graphics card, such as "DSI-1" of "card0"."""

    card: str
    name: str
    on: bool
    """Whether it is enabled, with DPMS on. False in panel self refresh too."""

    @property
    def has_a_type(self) -> bool:
        """If not, it may be simpledrm's, which says 60 Hz whatever the screen does."""
        return not re.fullmatch(_UNTYPED, self.name)


class Reading(NamedTuple):
    """What sysfs said of one connector at one moment."""

    connector: Connector
    plugged: bool
    enabled: bool
    """Whether the card routes a picture to it. It may read False for a moment in a DRM commit."""


def connectors(name: str | None, folder: Path = DRM) -> list[Connector]:
    """The connectors that `readings` finds, less those that are unplugged."""
    return [each.connector for each in readings(name, folder) if each.plugged]


def readings(name: str | None, folder: Path = DRM) -> list[Reading]:
    """Read the connectors of this name on every card, or with None, the built-in ones.

    If there is none of a built-in type, one of no type is taken for it. A connector that cannot be
    read is left out.
    """
    if name:
        return _matching(re.escape(name), folder)
    return _matching(_BUILT_IN, folder) or _matching(_UNTYPED, folder)


def _matching(names: str, folder: Path) -> list[Reading]:
    pattern = rf"(card\d+)-({names})"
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
        is_enabled = enabled == b"enabled"
        connector = Connector(card=match[1], name=match[2], on=is_enabled and dpms == b"On")
        found.append(Reading(connector, plugged=status != b"disconnected", enabled=is_enabled))
    return found


def on_pci(card: str, folder: Path = DRM) -> bool:
    """Whether this card is a PCI device."""
    return (folder / card / "device/subsystem").resolve().name == "pci"


_FILES = ("status", "enabled", "dpms")


def _word(path: str) -> bytes:
    """The content of a short sysfs file, stripped."""
    file = os.open(path, os.O_RDONLY)
    try:
        return os.read(file, 64).strip()
    finally:
        os.close(file)
