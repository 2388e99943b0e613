"""What sysfs says of the display's connectors. It keeps these values, so reading never blocks."""

import os
import re
from pathlib import Path
from typing import NamedTuple

__all__ = ["DRM", "Connector", "connectors"]

DRM = Path("/sys/class/drm")
_BUILT_IN = r"(?:eDP|LVDS|DSI|DPI|SPI)-\d+"


class Connector(NamedTuple):
    card: str
    name: str
    on: bool


def connectors(name: str | None, folder: Path = DRM) -> list[Connector]:
    """The plugged-in connectors of this name on any card, or with None, the built-in ones."""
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
        if status != b"disconnected":
            found.append(Connector(match[1], match[2], enabled == b"enabled" and dpms == b"On"))
    return found


_FILES = ("status", "enabled", "dpms")


def _word(path: str) -> bytes:
    file = os.open(path, os.O_RDONLY)
    try:
        return os.read(file, 64).strip()
    finally:
        os.close(file)
