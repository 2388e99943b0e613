"""No text and no cause lifts the flash limit, and the models find out who set a pulse width."""

import pytest
from pytest import approx

from tests.boards import MP3314A, MP3318, WIDTH, board
from tests.core.test_flashes import Eye
from tests.rig import refuse
from wledd.core.backlight import Cap
from wledd.dbus.session import BusSession
from wledd.frontends.dbus.holds import Holds

pytestmark = pytest.mark.looptime


def headset(**settings):
    return board(MP3314A, strobe=WIDTH, mirror="dsi", **{"default_brightness": 900} | settings)


def runtime_writes(rig, level):
    (rig.folder / "sim/backlight/dsi/brightness").write_text(f"{4095 * level // 1000}\n")


@pytest.mark.parametrize("reason", ["mirror", "auto", "start", "recovery", "video"])
async def test_a_holds_reason_is_only_shown(rig, reason):
    light = await rig.start(headset())
    await rig.wait(1.5)
    holds, cookies = Holds(BusSession("session"), rig.registry), []

    def hold_or_release(release):
        if release:
            holds.release(":1.1", cookies.pop())
        else:
            cookies.append(holds.hold(light, ":1.1", 100, reason, 0))

    eye = Eye(rig, 4)
    await eye.shake(hold_or_release, every_s=0.06)
    assert (eye.most_in_a_second, light.status.flash_cause) == (3, reason)


async def test_another_backlights_mirror_cannot_set_this_ones_width(rig):
    await rig.start(headset(follows="slider") + board(MP3318 | {"i2c_bus": 2}, name="slider"))
    await rig.wait(1.5)
    slider, eye = rig.registry.backlights["slider"], Eye(rig, 4)
    await eye.shake(lambda on: slider.set_brightness(900 if on else 100, "mirror", 0), every_s=0.06)
    assert eye.most_in_a_second == 3


async def test_raising_a_runtimes_width_to_the_floor_is_wledds_own_rise(rig):
    light = await rig.start(headset(min_brightness=500))
    await rig.wait(1.5)
    for level in (500, 900) * 3:
        light.set_brightness(level, "dbus")
        await rig.wait(0.03)
    runtime_writes(rig, 1)
    await rig.wait(0.7)
    assert (rig.ma < 0.1, light.status.flash_cause) == (True, "mirror")
    await rig.wait(0.5)
    assert rig.ma == approx(2, abs=0.01)


async def test_the_models_blame_a_runtime_for_its_own_flashes(rig):
    await rig.start(headset())
    await rig.wait(1.5)
    await Eye(rig, 4).shake(lambda on: runtime_writes(rig, 900 if on else 100))
    assert rig.violations == []
    assert any("flashed more than 3" in sentence for sentence in rig.model.unavoidable)


async def test_the_models_blame_wledd_for_a_width_whatever_it_says_of_itself(rig):
    """This daemon is broken: it passes its own widths off as a runtime's."""
    light = await rig.start(headset())
    await rig.wait(1.5)
    await Eye(rig, 4).shake(lambda on: light.take_runtime_width(900 if on else 100))
    assert rig.violations == [
        "The light flashed more than 3 times in a second, over max_flashes_per_s."
    ]
    rig.model.violations.clear()


async def test_a_hold_that_borrows_a_caps_word_does_not_get_its_end(rig):
    light = await rig.start(board())
    light.set_cap("schedule", Cap(200, "schedule", until=1e9))
    light.hold("client", 100, "schedule", 0)
    assert (light.status.limit, light.status.limit_until) == (100, 0)


async def test_asking_again_on_a_stalled_bus_does_not_date_a_flash_early(rig):
    light = await rig.start(board())
    eye = Eye(rig)
    light.set_power(False)
    await rig.wait(1.5)
    rig.job_delay_s = 0.9
    light.set_power(True)
    light.set_brightness(light.brightness, "dbus")
    rig.job_delay_s = 0
    await rig.wait(0.91)
    await eye.shake(light.set_power, 40, every_s=0.01)
    assert eye.most_in_a_second == 3


async def test_power_does_not_switch_the_pulses_of_a_chip_that_is_out_of_reach_back_on(rig):
    light = await rig.start(headset())
    await rig.wait(1.5)
    rig.fail, seen = refuse(""), []
    for on in (False, True) * 5:
        light.set_power(on)
        await rig.wait(0.05)
        seen.append(int((rig.folder / "sim/backlight/dsi/bl_power").read_text()))
    assert seen == [4] * 10
    rig.fail = refuse("nothing")
    await rig.wait(3)
    assert (rig.folder / "sim/backlight/dsi/bl_power").read_text() == "0\n"
