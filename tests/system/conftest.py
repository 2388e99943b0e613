"""Fixtures for the tests that run as root in the guest, with wledd installed."""

import os
import shutil
import socket
from contextlib import suppress
from pathlib import Path

import pytest

from tests.system.guest import (
    BACKLIGHTS,
    CONFIG,
    DEBS,
    STATE,
    THIS_BOOT,
    Board,
    Daemon,
    Trace,
    apt,
    output,
    run,
    wait_for,
)
from tests.system.seat import Seat

NETLINK_KOBJECT_UEVENT = 15


def pytest_sessionstart():
    # These tests load modules, stop services and delete files under /etc.
    if os.uname().nodename != "wledd-guest":
        pytest.exit("the system tests run only in their guest: use tests/system/run", returncode=2)


def pytest_runtest_logreport(report):
    # A run is long, so the cause should not wait for its end.
    if report.failed:
        print(f"\n{report.longreprtext}\n{report.capstdout[-4000:]}", flush=True)


@pytest.fixture
def board():
    """The test board, with every chip register at its reset value."""
    found = dict(line.split("=", 1) for line in output("board-up").splitlines())
    return Board(
        i2c_bus=int(found["I2C_BUS"]),
        pwm_chip=found["PWM_CHIP"],
        gpio_chip=found["GPIO_CHIP"],
        spi_dev=found["SPI_DEV"],
        light=Path(found["LIGHT"]),
        uart=found["UART"],
    )


@pytest.fixture
def daemon(board):
    """The stopped service, with no saved state. Its journal is shown when a test fails."""
    config = CONFIG.read_bytes()
    daemon = Daemon()
    yield daemon
    daemon.reset()
    print(daemon.journal())
    CONFIG.write_bytes(config)
    for remembered in (STATE, THIS_BOOT):
        shutil.rmtree(remembered, ignore_errors=True)


@pytest.fixture
def trace(board):
    trace = Trace()
    trace.clear()
    return trace


@pytest.fixture
def ordinary_backlight():
    """The folder of a kernel backlight, at 128 of 255, that does not announce bl_power."""
    run("modprobe", "testbacklight")
    run("udevadm", "settle")
    yield BACKLIGHTS / "ordinary"
    run("modprobe", "--remove", "testbacklight")


@pytest.fixture
def placeholder_module():
    """The placeholder module, built through DKMS and left unloaded."""
    if run("modinfo", "wledd_placeholder", check=False).returncode:
        if not Path("/opt/wledd").exists():
            apt("install", *DEBS.glob("wledd-dkms_*.deb"))
        run("wledctl", "install", "--placeholder", "wledd")
        run("modprobe", "--remove", "wledd_placeholder")


@pytest.fixture
def unplug_panel():
    """Adds the virtual panel. It goes at the end, or when this function is called."""

    def unplug():
        for console in Path("/sys/class/vtconsole").glob("vtcon*"):
            if "frame buffer" in (console / "name").read_text():
                (console / "bind").write_text("0")
        wait_for(lambda: run("modprobe", "--remove", "vkms", check=False).returncode == 0)

    run("modprobe", "vkms")
    run("udevadm", "settle")
    yield unplug
    unplug()


@pytest.fixture
def seat(unplug_panel, daemon):
    """A login on the virtual panel. Its log is shown when a test fails."""
    seat = Seat()
    yield seat
    print(seat.log[-3000:])
    seat.logout()
    daemon.systemctl("stop")


@pytest.fixture
def placeholder(placeholder_module):
    """The folder of the placeholder backlight `wledd`, whose maximum is 255."""
    run("modprobe", "wledd_placeholder", "names=wledd", "maximum=255")
    run("udevadm", "settle")
    yield BACKLIGHTS / "wledd"
    run("modprobe", "--remove", "wledd_placeholder")


@pytest.fixture
def uevents():
    """A function that returns the kernel's uevents since its last call, as `ACTION@DEVPATH`."""
    kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
    with socket.socket(socket.AF_NETLINK, kind, NETLINK_KOBJECT_UEVENT) as listener:
        listener.bind((0, 1))

        def take():
            events = []
            with suppress(BlockingIOError):
                while True:
                    events.append(listener.recv(8192).partition(b"\0")[0].decode())
            return events

        yield take


@pytest.fixture
def around_sleep():
    """Give shell commands that systemd runs between logind's announcements of sleep and waking."""
    hook = Path("/usr/lib/systemd/system-sleep/zz-test")

    def install(*, before=":", after=":"):
        hook.parent.mkdir(exist_ok=True)
        hook.write_text(f'#!/bin/sh\nif [ "$1" = pre ]; then {before}; else {after}; fi\n')
        hook.chmod(0o755)

    yield install
    hook.unlink(missing_ok=True)
