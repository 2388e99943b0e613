"""Linux's panel-lvds, with the placeholder as its backlight. `prepare` ran in the boot before."""

import os
from pathlib import Path

import pytest

from tests.system.guest import BACKLIGHTS, DEBS, MP3309C, Daemon, Trace, output, run, wait_for

LCD = BACKLIGHTS / "lcd"
PANEL = Path("/sys/bus/platform/drivers/panel-lvds/panel")
SWITCH_DIRECTLY = Path("/sys/devices/platform/display/backlight")
UNBLANKED, BLANKED, AWAITING_PANEL = 0, 1, 2
ENABLE, ON_62_MV = 0x80, 0x84


def read(device, name):
    return int((device / name).read_text())


def start_video():
    if not Path("/sys/module/testdisplay").exists():
        run("modprobe", "--all", "drm_kms_helper", "drm_shmem_helper")
        run("insmod", "/root/display/testdisplay.ko")
    blank(False)


def blank(blanked):
    Path("/sys/class/graphics/fb0/blank").write_text("4" if blanked else "0")
    (connector,) = Path("/sys/class/drm").glob("card*-LVDS-1")
    assert (connector / "dpms").read_text() == ("Off\n" if blanked else "On\n")


def probe_afresh(modules=("wledd_placeholder", "panel_lvds")):
    """As at boot: these drivers are there, and nothing has started the video."""
    if Path("/sys/module/testdisplay").exists():
        Path("/sys/bus/platform/drivers/testdisplay/unbind").write_text("display")
        wait_for(lambda: run("rmmod", "testdisplay", check=False).returncode == 0)
    run("rmmod", "panel_lvds", "wledd_placeholder")
    run("modprobe", "--all", *modules)
    run("udevadm", "settle")


@pytest.fixture
def becomes(daemon, board):
    """Waits until the daemon, the chip and `lcd` agree on a reason to be dark, or on none."""

    def becomes(dark_for):
        wait_for(lambda: daemon.get("DarkReason") == dark_for)
        wait_for(lambda: bool(board.i2cget(MP3309C, 0) & ENABLE) == (not dark_for))
        assert daemon.get("Power") == (dark_for != "power")
        wait_for(lambda: read(LCD, "bl_power") == (4 if dark_for == "power" else 0))

    return becomes


@pytest.fixture
def lit(daemon, board, becomes):
    start_video()
    daemon.start(board.panel_config('mirror = "lcd"'))
    becomes("")


def test_the_panel_finds_its_backlight_in_the_initramfs():
    assert "panel" in Path("/run/bound-in-initramfs").read_text().split()


def test_a_chip_that_the_boot_loader_lit_is_never_switched_off():
    def levels():
        return [value for register, value in Trace().i2c_writes(MP3309C) if register == 0]

    # The guest is still booting.
    wait_for(lambda: Daemon().show("ActiveState") == "active", 300)
    Daemon().wait_on_bus()
    wait_for(lambda: levels()[-1:] == [ON_62_MV])
    start_video()
    assert Daemon().get("DarkReason") == ""
    assert levels()[0] == 0x88
    assert all(value & ENABLE for value in levels())


def test_a_dark_chip_waits_for_the_panel(daemon, board, becomes, trace):
    daemon.systemctl("stop")
    board.i2cset(MP3309C, 0, 0x7C)
    probe_afresh()
    trace.clear()
    daemon.start(board.panel_config('mirror = "lcd"'))
    run("wledctl", "set", 580)
    becomes("display")
    assert read(LCD, "device/blanked") == AWAITING_PANEL
    assert not [value for at, value in trace.i2c_writes(MP3309C) if at == 0 and value & ENABLE]
    start_video()
    becomes("")


def test_off_and_on_lights_a_panel_that_never_starts(daemon, board, becomes):
    probe_afresh()
    daemon.start(board.panel_config('mirror = "lcd"'))
    becomes("display")
    run("wledctl", "off")
    becomes("power")
    run("wledctl", "on")
    becomes("")


def test_a_node_that_no_panel_names_is_not_blanked_and_keeps_what_the_tree_states(daemon, board):
    probe_afresh()
    spare = BACKLIGHTS / "mp3309-bl.0"
    assert (spare / "device/of_node/phandle").exists()
    found = [read(spare, name) for name in ("device/blanked", "brightness", "max_brightness")]
    assert found == [UNBLANKED, 13, 31]
    config = board.panel_config('mirror = "mp3309-bl.0"').replace('"linear"', '"perceptual"')
    daemon.start(config)
    wait_for(lambda: read(spare, "brightness") == 9 and board.i2cget(MP3309C, 0) & ENABLE)
    assert (spare / "scale").read_text() == "linear\n"


def test_the_scale_is_the_boards(lit):
    wait_for(lambda: (LCD / "scale").read_text() == "linear\n")


def test_blanking_again_and_again_reaches_the_chip_and_never_changes_power(lit, becomes):
    for _ in range(5):
        blank(True)
        becomes("display")
        blank(False)
        becomes("")
    run("wledctl", "off")
    for blanked in (True, False):
        blank(blanked)
        becomes("power")


def test_switching_twice_running_is_not_taken_for_the_user(lit, becomes):
    blank(True)
    SWITCH_DIRECTLY.write_text("0")
    assert (read(LCD, "device/blanked"), read(LCD, "bl_power")) == (BLANKED, 0)
    blank(False)
    becomes("")
    run("wledctl", "off")
    becomes("power")
    SWITCH_DIRECTLY.write_text("1")
    assert read(LCD, "bl_power") == 4


def test_the_user_can_switch_off_while_the_panel_is_blanked(lit, becomes):
    blank(True)
    (LCD / "bl_power").write_text("4")
    blank(False)
    becomes("power")


@pytest.mark.parametrize("blanked", [False, True])
def test_suspend_leaves_the_light_as_the_panel_is(lit, becomes, uevents, blanked):
    successes = Path("/sys/power/suspend_stats/success")
    before = successes.read_text()
    blank(blanked)
    becomes("display" if blanked else "")
    wait_for(lambda: "wledd" in output("systemd-inhibit", "--list"))
    Path("/sys/power/pm_test").write_text("devices")
    uevents()
    run("systemctl", "suspend")
    wait_for(lambda: successes.read_text() != before, timeout_s=180)
    wait_for(lambda: "wledd" in output("systemd-inhibit", "--list"))
    if not blanked:
        assert len([event for event in uevents() if event.endswith("/backlight/lcd")]) >= 2
    becomes("display" if read(LCD, "device/blanked") else "")
    blank(False)
    becomes("")


def test_new_names_wait_for_the_next_boot_and_may_repeat_a_label(daemon):
    inode = LCD.stat().st_ino
    names = ("--placeholder", "lcd", "--placeholder", "extra")
    assert "Reboot" in output("wledctl", "install", *names)
    assert (LCD.stat().st_ino, PANEL.exists()) == (inode, True)
    probe_afresh()
    assert PANEL.exists() and (BACKLIGHTS / "extra").exists()


def test_removal_warns_and_leaves_the_panel_and_installing_brings_it_back(lit, becomes):
    removal = run("apt-get", "--yes", "remove", "wledd-dkms")
    assert "NO PICTURE" in removal.stdout + removal.stderr
    assert "wledd_placeholder" not in output(
        "lsinitramfs", f"/boot/initrd.img-{os.uname().release}"
    )
    blank(True)
    becomes("display")
    probe_afresh(["panel_lvds"])
    assert not PANEL.exists()
    run("apt-get", "--yes", "install", *DEBS.glob("wledd-dkms_*.deb"))
    Path("/sys/bus/platform/drivers_probe").write_text("panel")
    wait_for(PANEL.exists)
