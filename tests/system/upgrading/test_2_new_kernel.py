"""On the new kernel, with the tree that flash-kernel installed. It lacks the test SoC's module."""

import os
from pathlib import Path

import pytest

from tests.system.guest import BACKLIGHTS, run
from tests.system.upgrading.boot import (
    ARCHIVE,
    boot_next,
    panels_backlight_driver,
    states,
    trees,
    versions,
)


def test_the_panel_starts_with_the_placeholder():
    assert os.uname().release == versions()[-1]
    assert panels_backlight_driver() == "wledd-placeholder"
    assert Path(BACKLIGHTS, "mp3309c/max_brightness").read_text() == "31\n"


@pytest.mark.timeout(3600)
def test_the_move_outlives_a_reinstall_of_the_package_that_holds_the_tree():
    old, new = versions()
    run("dpkg", "--install", *(ARCHIVE / "kernel").glob("linux-base-[0-9]*.deb"))
    run("flash-kernel")
    assert (states(old), states(new)) == ({"moved"}, {"moved"})
    boot_next(old, trees(old)[0])
