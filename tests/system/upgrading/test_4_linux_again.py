"""With the stock tree, and wledd still enabled. Linux's driver loads after wledd has started."""

from pathlib import Path

from tests.system.guest import BACKLIGHTS, Daemon, output, wait_for
from tests.system.upgrading.boot import panels_backlight_driver


def test_linuxs_driver_gets_the_chip_and_the_panel_starts():
    assert panels_backlight_driver() == "mp3309c"
    wait_for(lambda: "a kernel driver owns address" in output("journalctl", "-b", "-u", "wledd"))


def test_wledd_takes_a_chip_whose_driver_has_been_unbound():
    daemon, client = Daemon(), (BACKLIGHTS / "mp3309c/device").resolve().name
    Path("/sys/bus/i2c/drivers/mp3309c/unbind").write_text(client)
    wait_for(lambda: daemon.get("Health", "mp3309c") == "ok", 300)
    daemon.busctl("set-property", "Brightness", "u", 20, backlight="mp3309c")
    wait_for(lambda: daemon.get("ActualBrightness", "mp3309c") == 20)
