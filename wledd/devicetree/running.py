"""What the running kernel knows, and its tree does not."""

from contextlib import suppress
from pathlib import Path

from wledd.devicetree.binding import Chip
from wledd.devicetree.tree import TreeError
from wledd.links.linux.adapters import node_path

__all__ = ["follow_kernel", "sensor_names", "tree_folder"]


def tree_folder(sysfs: Path) -> Path:
    return sysfs / "firmware/devicetree/base"


def follow_kernel(chips: list[Chip], sysfs: Path) -> None:
    """Give each chip that a driver holds the name, scale and level that it has now."""
    for folder in sorted(sysfs.glob("class/backlight/*")):
        chip = next((c for c in chips if c.node.path == node_path(folder / "device")), None)
        if chip is None:
            continue
        if (top := int((folder / "max_brightness").read_text())) != chip.top:
            raise TreeError(
                folder,
                f"its levels go to {top}, where mainline's driver has {chip.top}, so this kernel "
                f"has another; for mainline's levels, run `wledctl import {tree_folder(sysfs)}`",
            )
        for other in chips:
            if other.name == folder.name:
                other.name = chip.name
        chip.name = folder.name
        with suppress(FileNotFoundError):  # Before Linux 5.4.
            chip.scale = (folder / "scale").read_text().strip()
        # A screen that is dark for the moment should not boot dark.
        if (level := int((folder / "brightness").read_text())) not in (0, chip.default):
            chip.notes.append(f"It starts at {level}, its level now; the tree has {chip.default}.")
            chip.default = level


def sensor_names(sysfs: Path) -> dict[str, str]:
    """The IIO name of each light sensor that has a driver, by devicetree path."""
    return {
        path: (folder / "name").read_text(errors="replace").strip()
        for folder in sorted(sysfs.glob("bus/iio/devices/iio:device*"))
        if any(folder.glob("in_illuminance*")) and (path := node_path(folder))
    }
