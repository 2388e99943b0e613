"""Chip drivers. Each module here has a `Settings` table, which makes its driver."""

from importlib import import_module

from wledd.chips.settings import ChipSettings

MODELS = (
    "mp3314a",
    "mp3309c",
    "mp3318",
    "mp3312l",
    "mp3022",
)


def settings_class(model: str) -> type[ChipSettings]:
    """Import a chip's module on first use, so that a board pays only for the chips it has."""
    found: type[ChipSettings] = import_module(f"{__name__}.{model}").Settings
    return found
