"""Light that no frame shows outright still counts: wake-ups, dips, late widths and `Flash`."""

from contextlib import suppress

import pytest
from pytest import approx

from tests.boards import GPIO, MP3314A, MP3318, PANEL, WIDTH, board
from tests.core.test_flashes import Eye
from tests.rig import refuse
from wledd.core.backlight import Cap
from wledd.core.refusals import NotNow
from wledd.frontends.dbus.inspection import Inspection

pytestmark = pytest.mark.looptime

WIRED = MP3314A | {"enable_gpio": GPIO}
OTHER_EYE = MP3314A | {"i2c_bus": 2, "enable_gpio": GPIO | {"line": 2}}


async def watch(eye, seconds):
    """Look every 2 ms, since a ramp, a flash and a pulse width change with no operation."""
    for _ in range(round(seconds / 0.002)):
        await eye.rig.wait(0.002)
        eye.look()


@pytest.mark.parametrize("act", ["power", "clear"])
async def test_looking_for_a_lost_eye_that_wakes_lit_is_a_flash(rig, act):
    light = await rig.start(board(WIRED, OTHER_EYE, strobe=PANEL, display={}))
    await rig.wait(2)
    rig.fail = lambda each: refuse("i2c-1")(each) if " read " in each or " write " in each else None
    await rig.wait(3)
    eye = Eye(rig, 4)
    await eye.shake(light.set_power if act == "power" else lambda on: light.clear_faults())
    assert eye.most_in_a_second == 3


async def test_a_reload_does_not_wake_a_chip_that_the_limit_holds_dark(rig):
    chip = WIRED | {"off_mode": "shutdown"}
    light = await rig.start(board(chip))
    await rig.wait(2)
    for on in (False, True) * 4:
        light.set_power(on)
        await rig.wait(0.04)
    seen = rig.watch()
    await rig.reload(board(chip, steps=6))
    await rig.wait(0.5)
    assert max([rig.ma, *seen]) == 0
    await rig.wait(0.5)
    assert rig.ma == approx(13.5, abs=0.02)


async def test_a_runtimes_fade_above_a_cap_is_not_made_to_flicker(rig):
    rig.thread_delays_s["mirror"] = 0.011
    light = await rig.start(board(MP3314A, strobe=WIDTH, mirror="dsi"))
    light.set_cap("battery", Cap(400, "battery"))
    await rig.wait(3)
    eye = Eye(rig, 4)
    for level in range(600, 900, 15):
        (rig.folder / "sim/backlight/dsi/brightness").write_text(f"{4095 * level // 1000}\n")
        await watch(eye, 0.066)
    assert (eye.flashes_s, light.status.in_force) == ([], False)
    await rig.wait(0.4)
    assert (rig.ma, light.status.in_force) == (approx(1.6, abs=0.01), True)


async def test_a_slow_panel_driver_does_not_bunch_flashes(rig):
    light = await rig.start(board(MP3314A, strobe=WIDTH, mirror="dsi", default_brightness=900))
    await rig.wait(2)
    eye = Eye(rig, 4)
    light.set_brightness(100, "dbus")
    await watch(eye, 0.1)
    rig.thread_delays_s["mirror"] = 0.3
    light.set_brightness(900, "dbus")
    await watch(eye, 0.01)
    rig.thread_delays_s.clear()
    await watch(eye, 0.35)
    for level in (100, 900) * 10:
        light.set_brightness(level, "dbus")
        await watch(eye, 0.06)
    assert eye.most_in_a_second == 3


@pytest.mark.parametrize("lowered_by", ["heat", "reload"])
async def test_the_dip_that_skips_a_chips_ramp_is_a_flash(rig, lowered_by):
    chip = MP3318 | {"ramp_us_per_step": 125}
    light = await rig.start(board(chip, default_brightness=900, limit_fade_ms=0))
    await rig.wait(3)
    eye = Eye(rig)
    for _ in range(3):
        light.set_power(False)
        await watch(eye, 0.02)
        light.set_power(True)
        await watch(eye, 0.25)
    if lowered_by == "heat":
        light.set_cap("heat", Cap(450, "thermal", protective=True))
    else:
        await rig.reload(board(chip | {"max_current_ma": 10}))
    await watch(eye, 0.01)
    assert rig.ma <= 9.02
    await watch(eye, 1)
    assert (eye.most_in_a_second, rig.ma) == (3, approx(9, abs=0.02))


async def test_the_flash_method_and_requests_share_one_count(rig):
    chip = MP3318 | {"flash_max_current_ma": 30, "flash_max_ms": 50, "flash_cooldown_s": 0.1}
    light = await rig.start(board(chip))
    await rig.wait(2)
    eye = Eye(rig)
    for _ in range(6):
        with suppress(NotNow):
            await light.flash(30, 50)
        for level in (900, 100):
            await watch(eye, 0.13)
            light.set_brightness(level, "dbus")
        await watch(eye, 0.13)
    assert eye.most_in_a_second == 3


async def blink(eye, low, high, times):
    for level in (low, high) * times:
        eye.rig.light.set_brightness(level, "dbus")
        await watch(eye, 0.04)


async def test_a_flash_below_the_present_level_is_dated_from_its_end(rig):
    chip = MP3318 | {"max_current_ma": 25, "flash_max_current_ma": 30, "flash_max_ms": 500}
    light = await rig.start(board(chip, default_brightness=1000))
    await rig.wait(2)
    eye = Eye(rig, 25)
    await light.flash(20, 500)
    await watch(eye, 0.55)
    await blink(eye, 100, 1000, 14)
    assert eye.most_in_a_second == 3


async def test_the_rise_of_a_faster_mode_is_counted_once_it_is_seen(rig):
    await rig.start(board(MP3314A, strobe=PANEL, display={}, default_brightness=450))
    rig.screen.set_rate(60)
    await rig.wait(2)
    eye = Eye(rig, 4)
    await rig.set(250)
    await watch(eye, 2)
    rig.screen.set_rate(120)
    await watch(eye, 0.3)
    await blink(eye, 100, 450, 6)
    assert eye.most_in_a_second == 3


@pytest.mark.parametrize("mirror", ["stuck", "failing"])
async def test_a_narrowing_that_did_not_get_through_hides_no_flash(rig, mirror):
    text = board(WIRED, OTHER_EYE, strobe=WIDTH, mirror="dsi", default_brightness=900)
    light = await rig.start(text)
    await rig.wait(2)
    if mirror == "stuck":
        rig.thread_delays_s["mirror"] = 10
    else:
        (rig.folder / "sim/backlight/dsi/max_brightness").write_text("unreadable\n")
    await rig.set(80)
    await rig.wait(1)
    eye = Eye(rig, 4)
    await eye.shake(lambda on: light.set_balance(0 if on else 0.8))
    assert eye.most_in_a_second == 3


async def test_a_lower_limit_does_not_wait_on_a_dim_chip_that_has_just_flashed(rig):
    light = await rig.start(board(WIRED, default_brightness=900))
    await rig.wait(2)
    for on in (False, True) * 3 + (False,):
        light.set_power(on)
        await rig.wait(0.01)
    await rig.set(90)
    light.set_power(True)
    await rig.wait(0.01)
    assert rig.ma > 4
    await rig.reload(board(WIRED | {"max_current_ma": 2}))
    await rig.wait(0.1)
    assert rig.ma <= 2


async def test_the_dip_of_trying_the_latch_is_a_flash(rig):
    light = await rig.start(board(MP3314A, strobe=WIDTH, mirror="dsi", default_brightness=1000))
    rig.model.latches_on_high_byte = False
    await rig.wait(3)
    eye = Eye(rig, 4)
    await Inspection(light).methods()["TryLatch"].call(1000)
    await watch(eye, 0.04)
    await rig.set(999)
    await watch(eye, 0.04)
    await blink(eye, 500, 1000, 6)
    assert eye.most_in_a_second == 3


async def test_a_runtime_that_fades_two_tied_eyes_above_a_cap_is_not_made_to_flicker(rig):
    rig.thread_delays_s["mirror"] = 0.011
    left = board(MP3314A, name="left", strobe=WIDTH, mirror="left")
    await rig.start(left + board(OTHER_EYE, strobe=WIDTH, mirror="right", follows="left"))
    for light in rig.registry.backlights.values():
        light.set_cap("battery", Cap(400, "battery"))
    await rig.wait(3)
    eye = Eye(rig, 4)
    for level in range(600, 900, 15):
        for name in ("left", "right"):
            device = rig.folder / "sim/backlight" / name
            (device / "brightness").write_text(f"{4095 * level // 1000}\n")
        await watch(eye, 0.066)
    assert eye.flashes_s == []
