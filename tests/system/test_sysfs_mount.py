"""wledd-sysfs.service, with the real brightnessctl and light."""

import sys

import pytest

from tests.system.guest import BACKLIGHTS, MP3309C, Unit, output, run, wait_for


@pytest.fixture
def sysfs(daemon, board):
    daemon.start(board.panel_config())
    unit = Unit("wledd-sysfs.service")
    yield unit
    unit.reset()


def listed():
    return [path.name for path in BACKLIGHTS.iterdir()]


def test_brightnessctl_and_light_reach_the_chip(sysfs, daemon, board):
    sysfs.systemctl("start")
    run("brightnessctl", "--class=backlight", "set", "100%", user="viewer")
    wait_for(lambda: board.i2cget(MP3309C, 0x00) == 0xFC)
    if sys.maxsize < 2**32:
        pytest.xfail("light reads and writes 64-bit numbers with %lu")
    run("light", "-S", 50, user="viewer")
    assert wait_for(lambda: daemon.get("Brightness") == 500)


def test_it_still_works_after_the_daemon_restarts(sysfs, daemon):
    sysfs.systemctl("start")
    daemon.systemctl("restart")
    daemon.wait_on_bus()
    run("brightnessctl", "--class=backlight", "set", 700, user="viewer")
    assert wait_for(lambda: daemon.get("Brightness") == 700)


def test_stopping_undoes_it_even_with_a_file_open(sysfs):
    sysfs.systemctl("start")
    with (BACKLIGHTS / "panel/brightness").open():
        sysfs.systemctl("stop")
    assert listed() == []


def test_it_refuses_to_hide_a_kernel_backlight(sysfs, ordinary_backlight):
    assert sysfs.systemctl("start", check=False).returncode != 0
    assert "refusing to hide kernel backlights: ordinary" in sysfs.journal()
    assert listed() == ["ordinary"]


def test_it_hides_one_with_a_warning_when_allowed(sysfs, ordinary_backlight):
    sysfs.override("[Service]\nEnvironment=HIDE_KERNEL_BACKLIGHTS=yes\n")
    sysfs.systemctl("start")
    assert listed() == ["panel"]
    assert "hiding kernel backlights: ordinary" in sysfs.journal()
    sysfs.systemctl("stop")
    assert listed() == ["ordinary"]


def test_it_gives_way_to_a_kernel_backlight_that_arrives_later(sysfs, request):
    sysfs.systemctl("start")
    request.getfixturevalue("ordinary_backlight")
    wait_for(lambda: "refusing to hide kernel backlights: ordinary" in sysfs.journal())
    assert listed() == ["ordinary"]


def test_it_is_installed_but_not_enabled():
    assert (
        output("systemctl", "show", "--value", "-p", "UnitFileState", "wledd-sysfs") == "disabled"
    )
