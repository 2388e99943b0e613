"""The first boot: move as the manual says, and record what Linux's own driver does. In order."""

import pickle
import shutil
from pathlib import Path

import pytest

from tests.system.guest import BACKLIGHTS, CHECKOUT, CONFIG, DEBS, run, wait_for
from tests.system.moving.soc import CHIPS, DISPLAY, RECORD, describe, follow

DRIVER = Path("/sys/bus/i2c/drivers/mp3309c")
DEVICE = BACKLIGHTS / "mp3309c"
# QEMU is the boot loader, and this is the tree that it loads.
BOOTED = Path("/job/board.dtb")
# One emulated processor has the whole boot to do, beside nine chips.
SLOW_BOOT = Path("/etc/systemd/system/wledd.service.d/slow.conf")
record = {}


def client(chip):
    node = Path(f"/sys/firmware/devicetree/base{chip.bus}/backlight@17")
    clients = Path("/sys/bus/i2c/devices").glob("*-0017")
    return next(each.name for each in clients if (each / "of_node").resolve() == node)


def test_linux_drives_only_one_chip_since_all_have_one_name(soc):
    # It would give each chip the level of the one before. test_systemd_backlight.py covers it.
    run("systemctl", "mask", "systemd-backlight@.service")
    wait_for(DISPLAY.exists)
    assert [each.name for each in DRIVER.glob("*-0017")] == [client(CHIPS["mp3309c"])]
    assert soc.light("mp3309c").step == 13


def test_the_panel_blanks(soc):
    for enabled in "1", "0", "1":
        DISPLAY.write_text(enabled)
        assert bool(soc.light("mp3309c")) == (enabled == "1")


@pytest.mark.timeout(3600)
def test_the_owner_moves_and_nothing_changes_before_the_reboot(soc):
    shutil.copy(BOOTED, "/boot/board.dtb")
    (CHECKOUT / "dist").symlink_to(DEBS)
    run("brightnessctl", "set", 20)
    soc.catch_up()
    before = len(soc.reports)
    print(follow("Move")[-3000:], CONFIG.read_text())
    soc.catch_up()
    assert soc.reports[before:] == []
    assert '# sensor = "max44009"' in CONFIG.read_text()
    shutil.copy("/boot/board.dtb", BOOTED)
    SLOW_BOOT.parent.mkdir()
    SLOW_BOOT.write_text("[Service]\nWatchdogSec=120\nTimeoutStartSec=300\n")
    Path("/job/again").touch()


@pytest.mark.parametrize("name", CHIPS)
def test_record_every_level(soc, name):
    if name != "mp3309c":
        (DRIVER / "unbind").write_text(next(DRIVER.glob("*-0017")).name)
        (DRIVER / "bind").write_text(client(CHIPS[name]))
    found = {"device": describe("mp3309c"), "first": soc.light(name), "levels": []}
    top = int(found["device"]["max_brightness"])
    for level in range(top + 1):
        (DEVICE / "brightness").write_text(str(level))
        found["levels"].append(soc.light(name))
    (DEVICE / "bl_power").write_text("4")
    found["off"] = soc.light(name)
    record[name] = found
    RECORD.write_bytes(pickle.dumps(record))

    print(name, found["device"], found["first"], found["off"], soc.outputs[CHIPS[name].registers])
    assert all(found["levels"][1:])
    # One table repeats an entry.
    assert len(set(found["levels"])) == top + 1 - (name == "mp3309c-9")


def test_the_record_has_each_over_voltage_point_and_sync_mode_and_never_dims():
    modes = {found["levels"][1].register_1 for found in record.values()}
    assert modes == {ovp | sync for ovp in (0x00, 0x10, 0x08) for sync in (0x00, 0x20)}
