"""Curves, floors, steps and fades."""

import pytest
from pytest import approx

from tests.boards import MP3022, MP3309C, MP3318, board
from wledd.core.backlight import Cap
from wledd.core.refusals import InvalidRequest, NotNow, Unsupported

pytestmark = pytest.mark.looptime

STEP_MA = 0.0123


@pytest.mark.parametrize("mapping", ["linear", "exponential"])
@pytest.mark.parametrize(
    ("curve", "brightness", "share"),
    # CIE lightness 50 is 18.42 % luminance, and lightness 8 is 0.8856 %.
    [
        ("linear", 500, 0.5),
        ("perceptual", 500, 0.1842),
        ("perceptual", 80, 0.008856),
        ("perceptual", 1000, 1),
    ],
)
async def test_the_curve_sets_the_current_whatever_the_mapping(
    rig, mapping, curve, brightness, share
):
    await rig.start(board(MP3318 | {"mapping": mapping}, curve=curve))
    assert await rig.set(brightness) == approx(20 * share, rel=0.003, abs=STEP_MA / 2)


async def test_the_nearest_step_is_taken_but_never_one_over_the_limit(rig):
    await rig.start(board(MP3309C | {"max_current_ma": 15.1}))
    assert [await rig.set(b) for b in (400, 1000)] == [6.2, 14.0]


@pytest.mark.parametrize(("zero", "ma"), [("dim", 0.053), ("off", 0)])
async def test_zero(rig, zero, ma):
    await rig.start(board(zero=zero))
    assert await rig.set(0) == approx(ma, abs=0.001)


async def test_power_leaves_brightness_alone_and_requests_while_off_wait(rig):
    light = await rig.start(board(fade_ms=500))
    light.set_power(False)
    assert (await rig.set(800), light.brightness, light.actual_brightness) == (0, 800, 0)
    light.set_power(True)
    await rig.wait(0.001)
    assert rig.ma == approx(16, abs=STEP_MA)


async def test_stepping_down_never_ends_in_a_black_screen(rig):
    """brightnessctl 125, mint21-beta 24."""
    light = await rig.start(board(zero="off"))
    assert (light.step(-1000, "test"), light.adjust(-5000, "test")) == (1, 1)
    await rig.wait(0.01)
    assert rig.ma > 0


async def test_the_floor_holds_for_requests_steps_and_holds_but_not_for_heat(rig):
    light = await rig.start(board(min_brightness=100, limit_fade_ms=0))
    assert light.step(-99, "test") == 100
    assert (await rig.set(0), light.actual_brightness) == (approx(2, abs=STEP_MA), 100)
    light.set_cap("client", Cap(10, "idle"))
    assert light.limit == (100, "idle")
    light.set_cap("heat", Cap(50, "thermal", protective=True))
    await rig.wait(0.01)
    assert rig.ma == approx(1, abs=STEP_MA)


@pytest.mark.parametrize("chip", [MP3309C, MP3022])
@pytest.mark.parametrize("curve", ["linear", "perceptual"])
@pytest.mark.parametrize("direction", [1, -1])
async def test_every_step_changes_a_coarse_chip_until_its_limit(rig, chip, curve, direction):
    """light 98."""
    light = await rig.start(board(chip, curve=curve, steps=100))
    currents = [await rig.set(0 if direction > 0 else 1000)]
    while (before := light.brightness) != light.step(direction, "test"):
        await rig.wait(0.01)
        assert (light.brightness - before) * direction > 0
        currents.append(rig.ma)
    moving = currents[:-1]
    assert moving == sorted(set(moving), reverse=direction < 0)
    assert moving[-1] == currents[-1] or light.brightness in (0, 1000)
    assert max(currents) == 20


def visited(light, direction):
    levels = [light.brightness]
    while light.step(direction, "test") != levels[-1]:
        levels.append(light.brightness)
    return levels


@pytest.mark.parametrize("chip", [MP3318, MP3309C, MP3022])
@pytest.mark.parametrize("top", [7, 31, 255, 1000, 65535])
@pytest.mark.parametrize("floor_and_cap", [False, True])
async def test_keys_visit_the_same_levels_down_as_up(rig, chip, top, floor_and_cap):
    """omarchy 5414."""
    floor, cap = (top // 7, top * 7 // 9) if floor_and_cap else (0, top)
    scale = {"max_brightness": top, "min_brightness": floor, "default_brightness": floor}
    light = await rig.start(board(chip, curve="perceptual", **scale))
    light.set_cap("battery", Cap(cap, "battery"))
    up = visited(light, 1)
    assert (up[0], up[-1], visited(light, -1)) == (floor, cap, up[::-1])


async def test_from_between_two_steps_a_key_goes_to_the_next(rig):
    light = await rig.start(board(max_brightness=255, default_brightness=0))
    assert visited(light, 1)[:5] == [0, 13, 26, 38, 51]
    for direction, level in ((1, 26), (-1, 13), (2, 38)):
        light.set_brightness(20, "test")
        assert light.step(direction, "test") == level


@pytest.mark.parametrize(
    ("act", "actual"),
    [
        (lambda light: light.dim(None), 1000),
        (lambda light: light.set_brightness(1000, "test"), 1000),
        (lambda light: light.step(1, "test"), 1000),
        (lambda light: (light.set_asleep(True), light.set_asleep(False)), 1000),
        (lambda light: light.set_brightness(900, "auto"), 100),
    ],
)
async def test_what_ends_a_dim(rig, act, actual):
    light = await rig.start(board(default_brightness=1000))
    light.dim(100)
    await rig.wait(2)
    assert (light.actual_brightness, light.brightness, light.limit) == (100, 1000, (100, "dim"))
    act(light)
    await rig.wait(0.01)
    assert light.actual_brightness == actual


async def test_steps_under_a_cap_start_from_what_is_seen(rig):
    light = await rig.start(board(default_brightness=900))
    light.set_cap("heat", Cap(500, "thermal"))
    assert (light.step(1, "test"), light.step(-1, "test")) == (900, 450)


async def test_a_fade_follows_the_clock_and_a_new_target_takes_over(rig):
    light = await rig.start(board(default_brightness=0))
    light.set_brightness(1000, "test", 1000)
    await rig.wait(0.5)
    assert (light.brightness, light.actual_brightness) == (1000, approx(500, abs=20))
    light.set_brightness(0, "test", 1000)
    await rig.wait(0.5)
    assert rig.ma == approx(5, abs=0.3)
    await rig.wait(0.501)
    assert light.actual_brightness == 0


async def test_a_fade_is_announced_five_times_a_second_and_at_its_end(rig):
    light = await rig.start(board(default_brightness=0))
    light.set_brightness(1000, "test", 2030)
    seen = []
    light.changed.listen(lambda: seen.append(light.actual_brightness))
    await rig.wait(2)
    assert 9 <= len(seen) <= 12
    await rig.wait(0.04)
    assert seen[-1] == 1000


async def test_a_slow_bus_skips_steps_and_is_not_late(rig):
    light = await rig.start(board(default_brightness=0, fault_poll_ms=60_000))
    rig.log.clear()
    rig.job_delay_s = 0.1
    light.set_brightness(1000, "test", 1000)
    await rig.wait(1.11)
    assert (light.actual_brightness, len(rig.log) <= 22) == (1000, True)


async def test_only_the_newest_of_a_burst_reaches_the_chip(rig):
    light = await rig.start(board())
    rig.log.clear()
    for brightness in range(1001):
        light.set_brightness(brightness, "test")
    await rig.wait(0.01)
    assert (len(rig.log), light.actual_brightness) == (2, 1000)


async def test_actual_brightness_is_on_the_same_scale_even_where_the_code_stays(rig):
    """Waybar 335."""
    light = await rig.start(board(MP3309C))
    await rig.set(1000)
    rig.log.clear()
    await rig.set(990)
    assert (light.actual_brightness, rig.log) == (990, [])


RAMPING = MP3318 | {"ramp_us_per_step": 500}


@pytest.mark.parametrize("fade_ms", [0, 400, 500])
async def test_a_ramp_that_fits_the_fade_is_left_to_work_alone(rig, fade_ms):
    light = await rig.start(board(RAMPING, default_brightness=500, fault_poll_ms=60_000))
    await rig.wait(1)
    rig.log.clear()
    light.set_brightness(1000, "test", fade_ms)
    # 818 steps of 0.5 ms.
    await rig.wait(0.2045)
    assert (rig.ma, light.actual_brightness) == (approx(15, abs=0.1), approx(750, abs=5))
    await rig.wait(0.21)
    assert (light.actual_brightness, len(rig.log)) == (1000, 2)


async def test_a_fade_much_longer_than_the_ramp_is_done_in_software(rig):
    light = await rig.start(board(RAMPING, default_brightness=500))
    await rig.wait(1)
    light.set_brightness(1000, "test", 4000)
    await rig.wait(2)
    assert rig.ma == approx(15, abs=0.1)


async def test_flash_needs_a_limit_in_the_board_file(rig):
    light = await rig.start(board())
    with pytest.raises(Unsupported):
        await light.flash(20, 50)


async def test_flash_keeps_to_its_limits_and_cools_down_across_a_reload(rig):
    chip = MP3318 | {"flash_max_current_ma": 40, "flash_cooldown_s": 5}
    light = await rig.start(board(chip))
    for current_ma, duration_ms in ((41, 100), (19, 100), (40, 350), (float("nan"), 100)):
        with pytest.raises(InvalidRequest):
            await light.flash(current_ma, duration_ms)
    await light.flash(40, 100)
    assert rig.ma == 40
    await rig.wait(5)
    light = await rig.reload(board(chip, steps=10))
    with pytest.raises(NotNow, match="cooling down"):
        await light.flash(40, 100)
    await rig.wait(0.2)
    light.set_power(False)
    with pytest.raises(NotNow, match="off"):
        await light.flash(40, 100)


async def test_no_flash_is_fired_under_a_cap_for_heat(rig):
    light = await rig.start(board(MP3318 | {"flash_max_current_ma": 40}))
    light.set_cap("heat", Cap(900, "thermal", protective=True))
    with pytest.raises(NotNow, match="heat"):
        await light.flash(40, 100)
    light.set_cap("heat", None)
    await light.flash(40, 100)
    assert rig.ma == 40


async def test_a_flash_stuck_behind_a_slow_bus_is_withdrawn(rig):
    light = await rig.start(board(MP3318 | {"flash_max_current_ma": 40}))
    rig.job_delay_s = 3
    with pytest.raises(NotNow, match="stuck"):
        await light.flash(40, 100)
    await rig.wait(10)
    assert not [line for line in rig.writes() if "0x17=" in line]


async def test_a_cap_arrives_on_time_during_a_long_fade_and_lifts_without_a_jump(rig):
    light = await rig.start(board(default_brightness=1000))
    light.set_brightness(100, "test", 600_000)
    light.set_cap("heat", Cap(500, "thermal", protective=True))
    await rig.wait(1.05)
    assert rig.ma == approx(10, abs=0.02)
    light.set_cap("heat", None)
    await rig.wait(0.1)
    assert rig.ma == approx(10, abs=0.02)
    await rig.wait(600)
    assert rig.ma == approx(2, abs=0.02)


@pytest.mark.parametrize(
    "slow",
    [
        lambda light: light.set_brightness(900, "test", 600_000),
        lambda light: light.set_cap("client", Cap(100, "idle", held=True), 600_000),
    ],
)
async def test_a_long_fade_cannot_stretch_a_cap_that_is_coming_down(rig, slow):
    light = await rig.start(board(default_brightness=1000))
    light.set_cap("heat", Cap(500, "thermal", protective=True))
    await rig.wait(0.1)
    slow(light)
    await rig.wait(0.95)
    assert rig.ma == approx(10, abs=0.02)


async def test_a_cap_does_not_hurry_a_slow_rise(rig):
    light = await rig.start(board(default_brightness=100))
    light.set_brightness(1000, "test", 100_000)
    light.set_cap("heat", Cap(800, "thermal", protective=True))
    await rig.wait(10)
    assert light.actual_brightness == approx(170, abs=2)
    light.set_cap("heat", None)
    await rig.wait(9)
    assert light.actual_brightness == approx(253, abs=2)


async def test_a_fade_into_the_dark_is_not_left_to_the_hardware_ramp(rig):
    chip = MP3318 | {"ramp_us_per_step": 1000}
    light = await rig.start(board(chip, default_brightness=1000, zero="off"))
    await rig.wait(3)
    light.set_brightness(0, "test", 2000)
    await rig.wait(1)
    assert light.current_ma == approx(10, abs=0.5)
    await rig.wait(1.1)
    assert rig.ma == 0


async def test_switching_off_does_not_wait_for_the_hardware_ramp(rig):
    light = await rig.start(board(MP3318 | {"ramp_us_per_step": 1000}, default_brightness=1000))
    await rig.wait(3)
    light.set_power(False)
    await rig.wait(0.01)
    assert rig.ma == 0
    await rig.set(10)
    light.set_power(True)
    await rig.wait(0.1)
    assert (rig.ma, rig.violations) == (approx(0.2, abs=0.01), [])
