"""I2C buses by names that survive a reboot, on adapters that a real SoC would have."""

import re

import pytest

from tests.system.guest import CHECKOUT, MP3314A, output, run, wait_for

RESET = {0x02: 0x9D, 0x03: 0x7F, 0x04: 0x70, 0x07: 0x3F, 0x08: 0xA7, 0x0A: 0xA0, 0x1D: 0x11}


@pytest.fixture
def buses(board):
    """By stable name, each bus's number."""
    run("modprobe", "testi2c")
    run("udevadm", "settle")
    listed = re.findall(r"/dev/i2c-(\d+) +(.*)", output("wledctl", "probe"))
    yield {name: number for number, name in listed}
    run("systemctl", "stop", "wledd")
    run("modprobe", "--remove", "testi2c")


def test_the_shipped_two_chip_board_finds_its_mux_channels(daemon, board, buses):
    assert {"a84000.i2c", "a88000.i2c", "SMBus stub driver"} <= buses.keys()
    eyes = [buses[f"a84000.i2c/0x70/{channel}"] for channel in (0, 1)]
    for bus in eyes:
        for register, value in RESET.items():
            run("i2cset", "-y", bus, MP3314A, register, value)
    assert 'i2c_bus = "a84000.i2c/0x70/1"' in output("wledctl", "probe", "--i2c-bus", eyes[1])
    text = (CHECKOUT / "config/headset-two-chips.toml").read_text()
    daemon.start(re.sub(r'chip = "[^"]+", line = \d+', 'chip = "testboard", line = 4', text))
    daemon.busctl("set-property", "Balance", "d", -1, backlight="hmd")
    enables = ["0x5d", "0x5c"]
    wait_for(lambda: [output("i2cget", "-f", "-y", bus, MP3314A, 2) for bus in eyes] == enables)


def test_a_name_that_two_buses_share_is_refused_with_the_better_ones(buses):
    refusal = run("wledctl", "probe", "--i2c-bus", "Geni-I2C", check=False).stderr
    assert '"a84000.i2c" or "a88000.i2c"' in refusal
