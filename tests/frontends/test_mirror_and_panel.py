"""A panel in the kernel switches the mirrored device too, and must not leave the light dark."""

import errno
import shutil
from pathlib import Path

import pytest
from pytest import approx

from tests.boards import MP3312L, MP3314A, MP3318, WIDTH, board
from wledd.base.seen import this_boot
from wledd.daemon._sim_panel_driver import SimPanelDriver
from wledd.frontends import mirror

pytestmark = pytest.mark.looptime

HEADSET = (Path(__file__).parents[2] / "config/headset-width.toml").read_text()
SCREEN = {"strobe": WIDTH, "mirror": "dsi"}


@pytest.fixture
def unpolled(rig, monkeypatch):
    """As for a device in /sys/class/backlight, of which the kernel announces only the level."""

    class Uevents:
        working = True

        def __init__(self, *arguments): ...
        def close(self): ...

    monkeypatch.setattr(mirror, "Uevents", Uevents)
    monkeypatch.setattr(mirror, "KERNEL_BACKLIGHTS", rig.folder / "sim/backlight")


async def blank(rig, power_file, on):
    """Linux's `backlight_disable` and `backlight_enable` set bl_power, and send no uevent."""
    power_file.write_text("0\n" if on else "4\n")
    rig.screen.set_on(on)
    await rig.wait(5)


async def test_a_panel_drivers_blanking_is_not_taken_for_power(rig, unpolled):
    power_file = rig.folder / "sim/backlight/panel0-backlight/bl_power"
    light = await rig.start(HEADSET)
    await rig.wait(3)
    await blank(rig, power_file, on=False)
    await rig.set(1000)
    assert (rig.ma, light.dark_reason, power_file.read_text()) == (0, "display", "4\n")
    await blank(rig, power_file, on=True)
    assert rig.ma == approx(4, abs=0.02)


async def test_nor_is_its_unblanking(rig, unpolled):
    power_file = rig.folder / "sim/backlight/panel0-backlight/bl_power"
    light = await rig.start(HEADSET)
    light.set_power(False)
    await rig.wait(3)
    assert power_file.read_text() == "4\n"
    await blank(rig, power_file, on=False)
    await blank(rig, power_file, on=True)
    power_file.with_name("brightness").write_text("4000\n")
    await rig.wait(3)
    assert (rig.ma, light.dark_reason) == (0, "power")


async def test_switching_on_undoes_whoever_powered_the_device_down(rig, unpolled):
    power_file = rig.folder / "sim/backlight/panel0-backlight/bl_power"
    light = await rig.start(HEADSET)
    power_file.write_text("4\n")
    await rig.set(1000)
    for on in False, True:
        light.set_power(on)
        await rig.wait(2)
    assert power_file.read_text() == "0\n"


@pytest.mark.parametrize(("written", "lit"), [("0\n", True), ("4\n", False)])
async def test_a_device_that_is_switched_on_during_a_restart_is_followed(rig, written, lit):
    text = board(MP3314A, **SCREEN)
    power_file = rig.folder / "sim/backlight/dsi/bl_power"
    await rig.start(text)
    power_file.write_text("4\n")
    await rig.wait(3)
    await rig.stop()
    power_file.write_text(written)
    await rig.start(text)
    await rig.wait(5)
    assert (rig.ma > 0, power_file.read_text()) == (lit, written)


async def test_a_device_that_is_made_anew_during_a_restart_does_not_switch_on(rig, lcd):
    lcd["device/blanked"] = 0
    (await rig.start(board(mirror="lcd"))).set_power(False)
    await rig.wait(3)
    await rig.stop()
    lcd.appear(blanked=0)
    await rig.start(board(mirror="lcd"))
    await rig.wait(3)
    assert (rig.ma, lcd["bl_power"]) == (0, 4)


@pytest.mark.parametrize("failure", ["all-off", "keep-others"])
@pytest.mark.parametrize("stuck", [0, 1])
async def test_waiting_for_a_panel_does_not_keep_a_heat_cap_waiting_for_a_bus(
    rig, lcd, write, failure, stuck
):
    chips = [MP3318 | {"i2c_bus": bus} for bus in (1, 2)]
    common = {"default_brightness": 1000, "on_chip_failure": failure}
    await boot_loader_lights(rig, board(*chips, **common))
    rig.thread_delays_s[f"i2c-{stuck + 1}"] = 1000
    thermal = {"sensor": str(write("90000", "temp")), "curve": [[40, 100], [80, 20]]}
    await rig.start(board(*chips, **common, mirror="lcd", thermal=thermal))
    await rig.wait(3)
    assert max(rig.models[1 - stuck].currents_ma().values()) <= 4.02


async def boot_loader_lights(rig, text):
    await rig.start(text)
    await rig.wait(3)
    await rig.stop()
    shutil.rmtree(this_boot(rig.folder))
    assert rig.ma > 0


async def test_a_chip_that_cannot_tell_is_taken_to_be_lit(rig, lcd):
    await boot_loader_lights(rig, board(MP3312L))
    await rig.start(board(MP3312L, mirror="lcd"))
    await rig.wait(60)
    assert rig.ma > 0


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_wledds_own_darkness_is_not_taken_for_the_boot_loaders(rig, lcd, how):
    presence = {"switch": "proximity"}
    await rig.start(board(presence=presence))
    rig.screen.set_present(False)
    await rig.wait(3)
    if how == "restart":
        await rig.stop()
    await (rig.reload if how == "reload" else rig.start)(board(presence=presence, mirror="lcd"))
    await rig.wait(3)
    rig.screen.set_present(True)
    await rig.wait(3)
    assert rig.ma > 0


async def test_a_chip_that_was_never_lit_goes_on_waiting_after_a_restart(rig, lcd):
    await rig.start(board(mirror="lcd"))
    await rig.wait(3)
    await rig.restart()
    await rig.wait(3)
    assert (rig.ma, rig.light.dark_reason) == (0, "display")


def refuse_while_blanked(monkeypatch, power_file):
    """As a DSI driver does. Linux keeps the value, and sends the uevent, all the same."""
    write, refused = SimPanelDriver._write_level, []

    def write_or_refuse(self, level):
        write(self, level)
        if int(power_file.read_text()):
            refused.append(level)
            assert len(refused) < 100
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(SimPanelDriver, "_write_level", write_or_refuse)
    return refused


async def test_a_refused_width_is_retried_slowly_and_gives_way_to_a_runtime(
    rig, unpolled, monkeypatch
):
    power_file = rig.folder / "sim/backlight/panel0-backlight/bl_power"
    await rig.start(HEADSET)
    await rig.wait(3)
    refused = refuse_while_blanked(monkeypatch, power_file)
    await blank(rig, power_file, on=False)
    await rig.set(0)
    await rig.wait(3)
    assert 5 <= len(refused) <= 10
    power_file.with_name("brightness").write_text("3000\n")
    await blank(rig, power_file, on=True)
    assert rig.ma == approx(4 * 3000 / 4095, abs=0.02)


async def test_a_refused_width_does_not_hide_an_unblank(rig, monkeypatch):
    power_file = rig.folder / "sim/backlight/dsi/bl_power"
    await rig.start(board(MP3314A, **SCREEN))
    await rig.wait(3)
    refused = refuse_while_blanked(monkeypatch, power_file)
    power_file.write_text("4\n")
    await rig.wait(1)
    await rig.set(100)
    await rig.wait(1)
    power_file.write_text("0\n")
    await rig.wait(3)
    assert refused
    assert rig.ma == approx(0.4, abs=0.02)


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_a_blank_ends_though_a_display_table_was_added_during_it(rig, unpolled, how):
    power_file = rig.folder / "sim/backlight/dsi/bl_power"
    await rig.start(board(MP3314A, **SCREEN))
    await rig.wait(3)
    await blank(rig, power_file, on=False)
    await getattr(rig, how)(board(MP3314A, display={}, **SCREEN))
    await rig.wait(3)
    await blank(rig, power_file, on=True)
    assert rig.ma > 0


async def test_a_driver_that_refused_a_width_is_heard_again_once_it_is_rebound(
    rig, unpolled, monkeypatch
):
    device = rig.folder / "sim/backlight/panel0-backlight"
    await rig.start(HEADSET)
    await rig.wait(3)
    refuse_while_blanked(monkeypatch, device / "bl_power")
    await blank(rig, device / "bl_power", on=False)
    await rig.set(0)
    await rig.wait(1)
    gone = device.rename(device.with_name("gone"))
    await rig.set(200)
    await rig.wait(2)
    gone.rename(device)
    (device / "brightness").write_text("4095\n")
    await blank(rig, device / "bl_power", on=True)
    assert rig.ma == approx(0.8, abs=0.02)
