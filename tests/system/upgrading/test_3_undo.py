"""On the first kernel, with u-boot-menu's tree: remove the new kernel, and undo. In order."""

import os
from pathlib import Path

import pytest

from tests.system.guest import Daemon, output, run, wait_for
from tests.system.moving.soc import DISPLAY, PANEL, follow
from tests.system.upgrading.boot import FLASHED, NAME, boot_next, remove, states, versions

pytestmark = pytest.mark.timeout(3600)

OLD = os.uname().release


def test_wledd_drives_the_chip():
    wait_for(lambda: PANEL.exists() and DISPLAY.exists(), 300)
    DISPLAY.write_text("1")
    daemon = Daemon()
    daemon.wait_on_bus()
    wait_for(lambda: daemon.get("ActualBrightness", "mp3309c") == 13, 300)
    assert daemon.get("Health", "mp3309c") == "ok"


def test_removing_a_kernel_leaves_nothing_of_its_tree():
    new = versions()[-1]
    remove(f"~i~n^linux-.*{new.partition('+')[0]}")
    assert new not in output("dpkg-divert", "--list")
    assert not Path("/usr/lib/modules", new, "dtb").exists()
    assert (versions(), states(OLD)) == ([OLD], {"moved"})


def test_the_manuals_commands_undo_it_for_good():
    stock = Path(f"/usr/lib/linux-image-{OLD}/{NAME}.before-wledd").read_bytes()
    print(follow("Undo"))
    run("update-initramfs", "-u")
    assert (states(OLD), FLASHED.read_bytes()) == ({"stock"}, stock)
    assert "wledd" not in output("dpkg-divert", "--list")
    folders = "/boot", "/etc/kernel", "/etc/initramfs"
    assert output("find", *folders, "-type", "f", "-name", "*wledd") == ""


def test_the_owner_leaves_wledd_enabled_and_linuxs_driver_is_slow():
    run("systemctl", "enable", "wledd")
    started = "until [ -e /run/wledd/backlight/mp3309c ]; do sleep 1; done; sleep 15"
    rule = f"install mp3309c {started}; modprobe --ignore-install mp3309c\n"
    Path("/etc/modprobe.d/slow.conf").write_text(rule)
    assert output("systemctl", "is-enabled", "wledd") == "enabled"
    boot_next(OLD, FLASHED)
