"""systemd-backlight leaves mirrored devices to wledd, and only those."""

import shutil
from pathlib import Path

import pytest

from tests.system.guest import CHECKOUT, Unit

WLEDCTL = Path(shutil.which("wledctl")).resolve()


@pytest.fixture
def restores(ordinary_backlight):
    """A function that tells whether systemd-backlight puts back the level it saved."""
    unit = Unit("systemd-backlight@backlight:ordinary.service")
    brightness = ordinary_backlight / "brightness"
    unit.systemctl("start")
    brightness.write_text("200")
    unit.systemctl("stop")

    def start_and_look():
        brightness.write_text("50")
        unit.systemctl("start")
        return brightness.read_text() == "200\n"

    yield start_and_look
    unit.reset()
    for saved in Path("/var/lib/systemd/backlight").glob("*:ordinary"):
        saved.unlink()


def test_a_mirrored_device_is_skipped(daemon, board, restores):
    daemon.configure(board.panel_config('mirror = "ordinary"'))
    assert not restores()


def test_other_devices_are_restored(daemon, board, restores):
    daemon.configure(board.panel_config('mirror = "another"'))
    assert restores()


def test_a_config_that_describes_no_board_yet_is_no_error(daemon, restores):
    daemon.configure((CHECKOUT / "config/wledd.toml").read_text())
    unit = Unit("systemd-backlight@backlight:ordinary.service")
    assert restores()
    assert "wledctl" not in unit.journal()


@pytest.mark.parametrize("stand_in", [None, "#!/bin/sh\nexit 1\n"], ids=["missing", "broken"])
def test_nothing_is_skipped_without_a_working_wledctl(daemon, board, restores, stand_in):
    daemon.configure(board.panel_config('mirror = "ordinary"'))
    original = WLEDCTL.rename(WLEDCTL.with_suffix(".aside"))
    try:
        if stand_in:
            WLEDCTL.write_text(stand_in)
            WLEDCTL.chmod(0o755)
        assert restores()
    finally:
        original.replace(WLEDCTL)
