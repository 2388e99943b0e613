"""Under Linux's driver: move as the manual says, and then install a new kernel. In order."""

import os
import shutil
from pathlib import Path

import pytest

from tests.system.guest import CHECKOUT, DEBS, output, run
from tests.system.moving.soc import follow
from tests.system.upgrading.boot import (
    ARCHIVE,
    CHIP,
    FLASHED,
    NAME,
    boot_next,
    get,
    install,
    panels_backlight_driver,
    states,
    versions,
)

pytestmark = pytest.mark.timeout(3600)

OLD = os.uname().release
STOCK = Path(f"/usr/lib/linux-image-{OLD}", NAME)
# depmod would unpack thousands of others, several times.
MODULES = (
    "fs/ext4 fs/jbd2 fs/mbcache fs/9p fs/netfs net/9p lib/ drivers/virtio drivers/block/virtio"
)
MODULES += " drivers/gpu/drm/drm drivers/gpu/drm/panel/panel-lvds drivers/video"


def test_linuxs_driver_has_the_chip_and_the_panel_starts():
    assert panels_backlight_driver() == "mp3309c"


def test_both_tools_install_the_stock_tree():
    STOCK.parent.mkdir()
    shutil.copy("/job/board.dtb", STOCK)
    # As Debian builds most trees, so that the overlay needs raw phandles.
    run("fdtput", "--remove", STOCK, "/__symbols__")
    Path("/etc/fstab").write_text("/dev/vda / ext4 defaults 0 0\n")
    Path("/etc/initramfs-tools/conf.d/quick").write_text("COMPRESSLEVEL=1\n")
    Path("/etc/flash-kernel").mkdir()
    Path("/etc/flash-kernel/machine").write_text("none\n")
    install("tools")
    Path("/etc/flash-kernel/machine").write_text("Test board\n")
    with Path("/etc/flash-kernel/db").open("a") as database:
        database.write(f"\nMachine: Test board\nDTB-Id: {NAME}\nBoot-DTB-Path: {FLASHED}\n")
    run("flash-kernel")
    assert states(OLD) == {"stock"}


def test_the_manuals_commands_move_both():
    (CHECKOUT / "dist").symlink_to(DEBS)
    print(said := follow("Move"))
    assert "to undo: wledctl import --undo" in said
    assert states(OLD) == {"moved"}


def test_the_move_outlives_a_new_initramfs_and_each_tools_own_run():
    for command in ("update-initramfs", "-u"), ("flash-kernel",), ("u-boot-update",):
        run(*command)
        assert states(OLD) == {"moved"}


def test_applying_again_changes_nothing():
    again = run("wledctl", "import", "--output", "/etc/wledd/wledd.toml", "--apply-to", FLASHED)
    assert "handed to wledd already" in again.stderr and "wrote" not in again.stderr


def add_the_board_to_the_new_kernel():
    """As its vendor would. In this build the pins have a new number, and another node the old."""
    (package,) = (ARCHIVE / "kernel").glob("linux-base-[0-9]*.deb")
    run("dpkg-deb", "--raw-extract", package, "/root/package")
    (folder,) = Path("/root/package/usr/lib").glob("linux-image-*")
    (tree := folder / NAME).parent.mkdir()
    shutil.copy(f"{STOCK}.before-wledd", tree)
    run("fdtput", "--auto-path", tree, "/other-pins", "phandle", get(tree, "/pins", "phandle"))
    run("fdtput", tree, "/pins", "phandle", 777)
    run("fdtput", tree, CHIP, "pinctrl-0", 777)
    # flash-kernel 3.110 fails on a kernel whose file in /boot is in no package, as this one's is.
    image = Path("/root/package/boot", folder.name.replace("linux-image", "vmlinuz"))
    image.parent.mkdir()
    (binary,) = (ARCHIVE / "kernel").glob("linux-binary-*.deb")
    run("dpkg-deb", "--extract", binary, "/root/binary")
    next(Path("/root/binary").rglob("vmlinuz")).rename(image)
    run("dpkg-deb", "-Znone", "--build", "/root/package", package)
    (ARCHIVE / "headers" / package.name).unlink()


def test_a_kernel_with_no_placeholder_is_installed_with_its_stock_tree_and_a_warning():
    add_the_board_to_the_new_kernel()
    rules = [f"path-include=*/modules/*/kernel/{each}*" for each in MODULES.split()]
    rules.insert(0, "path-exclude=*/modules/*/kernel/*.ko*")
    Path("/etc/dpkg/dpkg.cfg.d/few-modules").write_text("\n".join(rules) + "\n")
    said = install("kernel")
    new = versions()[-1]
    assert f"WARNING: Linux {new} keeps its stock tree" in said
    assert f"install wledd-dkms and linux-headers-{new}" in said
    assert (states(OLD), states(new)) == ({"moved"}, {"stock"})


def test_its_tree_is_moved_when_its_headers_come():
    install("headers")
    new = versions()[-1]
    assert (states(OLD), states(new)) == ({"moved"}, {"moved"})
    assert get(FLASHED, "/wledd-mp3309c", "pinctrl-0") == "777"
    assert "test-board.dtb.before-wledd" in output("dpkg-divert", "--list")
    boot_next(new, FLASHED)
