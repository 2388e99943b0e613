"""A devicetree panel that names the placeholder as its backlight."""

from pathlib import Path

from tests.system.guest import BACKLIGHTS, MP3309C, run, wait_for

PANEL = Path("/sys/bus/platform/drivers/testpanel/panel/enabled")


def test_the_kernels_own_blanking_reaches_the_chip(placeholder_module, daemon, board):
    def switch(word, bl_power):
        run("wledctl", word)
        wait_for(lambda: (BACKLIGHTS / "lcd/bl_power").read_text() == f"{bl_power}\n")

    def enable_panel(enabled, dark_for):
        PANEL.write_text(str(enabled))
        wait_for(lambda: daemon.get("DarkReason") == dark_for)
        wait_for(lambda: board.i2cget(MP3309C, 0) == (0x04 if dark_for else 0x84))
        assert daemon.get("Power") == (dark_for != "power")

    run("modprobe", "--all", "wledd_placeholder", "testpanel")
    wait_for(PANEL.exists)
    run("udevadm", "settle")
    try:
        daemon.start(board.panel_config('mirror = "lcd"'))
        switch("on", bl_power=0)
        enable_panel(1, dark_for="")
        enable_panel(0, dark_for="display")
        enable_panel(1, dark_for="")
        switch("off", bl_power=4)
        enable_panel(0, dark_for="power")
        enable_panel(1, dark_for="power")
    finally:
        run("modprobe", "--remove", "--all", "testpanel", "wledd_placeholder")
