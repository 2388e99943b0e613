"""What flash-kernel and u-boot-menu have left for the boot loader, which QEMU plays."""

import re
import shutil
from pathlib import Path

from tests.system.guest import BACKLIGHTS, apt, output, run, wait_for
from tests.system.moving.soc import PANEL

ARCHIVE = Path("/share/archive")
BOOTS = Path("/root/boots")
NAME = "wledd/test-board.dtb"
CHIP, PLACEHOLDER = "/i2c1/backlight@17", "/wledd-mp3309c"
FLASHED = Path("/boot/board.dtb")
"""flash-kernel's copy of the newest kernel's tree."""


def install(folder):
    """Returns all that was said."""
    debs = (ARCHIVE / folder).glob("*.deb")
    done = run("apt-get", "install", "--yes", "--no-install-recommends", *debs, timeout_s=3000)
    print(said := done.stdout + done.stderr)
    return said


def remove(pattern):
    print(apt("purge", pattern))


def versions():
    return output("sh", "-c", "linux-version list | linux-version sort").split()


def trees(version):
    """The tree that each tool would have this kernel boot."""
    entries = Path("/boot/extlinux/extlinux.conf").read_text().split("\nlabel ")
    folders = {re.search(r"fdtdir (\S+)", each)[1] for each in entries if version in each}
    (folder,) = folders
    newest = [FLASHED] if version == versions()[-1] else []
    return [Path(folder, NAME), Path("/boot/dtbs", version, NAME), *newest]


def get(tree, node, name):
    return output("fdtget", "--default", "", tree, node, name)


def states(version):
    """Of its trees, "moved", "stock", or both. A moved one must name its own nodes."""
    found = set()
    for tree in trees(version):
        light = PLACEHOLDER if get(tree, CHIP, "status") == "disabled" else CHIP
        assert get(tree, "/panel", "backlight") == get(tree, light, "phandle") != ""
        assert get(tree, light, "pinctrl-0") == get(tree, "/pins", "phandle") != ""
        found.add("moved" if light == PLACEHOLDER else "stock")
    return found


def boot_next(version, tree):
    shutil.copy(f"/boot/vmlinuz-{version}", "/job/kernel")
    shutil.copy(f"/boot/initrd.img-{version}", "/job/initrd")
    shutil.copy(tree, "/job/board.dtb")
    BOOTS.write_text(str(boot_number() + 1))
    Path("/job/again").touch()


def boot_number():
    return int(BOOTS.read_text()) if BOOTS.exists() else 1


def panels_backlight_driver():
    """Waits for the panel to start.

    Its link is there during a probe too, which is put off for as long as it has no backlight.
    """
    driver = BACKLIGHTS / "mp3309c/device/driver"
    try:
        wait_for(lambda: driver.exists() and PANEL.exists(), 300)
    finally:
        print(output("journalctl", "--dmesg", "--lines=30"))
    return driver.resolve().name
