"""Finds the files that ship with wledd: boards, units, bus policy and the kernel module."""

from pathlib import Path


def shipped(relative: str) -> Path:
    """Return a path such as `config/headset.toml`, from the wheel or else from the checkout."""
    package = Path(__file__).parents[1]
    in_wheel = package / "data"
    return (in_wheel if in_wheel.is_dir() else package.parent) / relative
