"""A chip that the kernel has a device for. The EEPROM driver stands in for Linux's mp3309c."""

import time
from pathlib import Path

import pytest

from tests import boards
from tests.system.guest import MP3309C, run, wait_for

RULES = Path("/etc/modprobe.d/test.conf")
GO_AHEAD = Path("/run/load-the-driver")


@pytest.fixture
def add_device(board):
    """Gives a function that adds the device, under a rule for its module, as a boot would."""
    bus = Path(f"/sys/bus/i2c/devices/i2c-{board.i2c_bus}")

    def add_device(rule):
        RULES.write_text(f"{rule}\n")
        run("udevadm", "control", "--reload")
        (bus / "new_device").write_text("24c02 0x17")

    yield add_device
    GO_AHEAD.touch()
    run("udevadm", "settle")
    (bus / "delete_device").write_text("0x17")
    for file in RULES, GO_AHEAD:
        file.unlink()
    run("modprobe", "--remove", "at24")


@pytest.fixture
def config(board):
    line = {"chip": board.gpio_chip, "line": 1}
    return boards.board(boards.MP3309C | {"i2c_bus": board.i2c_bus, "enable_gpio": line})


def test_a_driver_that_is_slow_to_load_gets_the_chip(daemon, add_device, config, trace):
    wait = f"until [ -e {GO_AHEAD} ]; do sleep 1; done"
    add_device(f"install at24 {wait}; modprobe --ignore-install at24")
    daemon.start(config)
    wait_for(lambda: "gets the first turn" in daemon.journal() or trace.lines("gpio_value"))
    # Well past the second that it would wait if udev were idle.
    time.sleep(5)
    assert (trace.lines("gpio_value"), trace.i2c_writes(MP3309C)) == ([], [])
    GO_AHEAD.touch()
    wait_for(lambda: "a kernel driver owns address 0x17" in daemon.journal())
    assert trace.i2c_writes(MP3309C) == []


def test_a_driver_that_is_blacklisted_is_not_waited_for(daemon, board, add_device, config):
    add_device("blacklist at24")
    daemon.start(config)
    wait_for(lambda: board.i2cget(MP3309C, 0) & 0x80 and daemon.get("Health") == "ok")
    assert daemon.journal().count("gets the first turn") == 1
