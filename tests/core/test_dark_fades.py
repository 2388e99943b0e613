"""Fades to dark and from dark. The linear MP3318 carries 0.02 mA for each level."""

import pytest
from pytest import approx

from tests.boards import HEADSET, MP3022, MP3309C, MP3312L, MP3314A, MP3318, STROBE, WIDTH, board
from tests.core import abuse
from wledd.core.caps import Cap
from wledd.core.refusals import InvalidRequest
from wledd.core.request import AUTO

pytestmark = pytest.mark.looptime

FULL = {"default_brightness": 1000}
BOARDS = {
    "mp3318": board(**FULL),
    "with a floor": board(min_brightness=400, **FULL),
    "where 0 is off": board(zero="off", **FULL),
    "with a ramp": board(MP3318 | {"ramp_us_per_step": 250}, **FULL),
    "mp3309c": board(MP3309C, **FULL),
    "mp3312l": board(MP3312L, **FULL),
    "mp3314a": board(MP3314A, **FULL),
    "mp3022": board(MP3022, **FULL),
    "a headset": board(HEADSET, strobe=STROBE, **FULL),
    "with watchers": board(display={}, presence={"switch": "proximity"}, idle={}, **FULL),
}


async def samples(rig, count, every_s=1.0):
    found = []
    for _ in range(count):
        await rig.wait(every_s)
        found.append(rig.ma)
    return found


def near(*milliamps):
    return approx(list(milliamps), abs=0.2)


@pytest.mark.parametrize("name", BOARDS)
async def test_it_fades_off_and_on_evenly_and_never_turns_back(rig, name):
    light = await rig.start(BOARDS[name])
    await rig.wait(2)
    full = rig.ma
    light.set_power(False, "dbus", 4000)
    down = await samples(rig, 41, 0.1)
    assert (down == sorted(down, reverse=True), down[-1]) == (True, 0)
    assert [ma / full for ma in down[9:30:10]] == approx([0.75, 0.5, 0.25], abs=0.06)
    light.set_power(True, "dbus", 4000)
    up = await samples(rig, 41, 0.1)
    assert (up == sorted(up), up[-1], light.brightness) == (True, full, 1000)
    assert [ma / full for ma in up[9:30:10]] == approx([0.25, 0.5, 0.75], abs=0.06)


@pytest.mark.parametrize("name", ["mp3318", "with a ramp", "with watchers"])
async def test_the_old_level_is_not_glimpsed_before_a_fade_in(rig, name):
    light = await rig.start(BOARDS[name])
    light.set_power(False)
    await rig.wait(1)
    seen = rig.watch()
    light.set_power(True, "dbus", 10_000)
    await rig.wait(0.5)
    assert 0 < max(seen) < 1.1


async def test_the_status_tells_a_fading_light_from_a_dark_one(rig):
    light = await rig.start(board(**FULL))
    light.set_power(False, "dbus", 2000)
    await rig.wait(1)
    status = light.status
    assert (status.power, status.dark_reason) == (False, "power")
    assert (status.fading_out, status.actual_brightness) == (True, approx(500, abs=10))
    await rig.wait(1.1)
    assert (light.status.fading_out, light.status.actual_brightness) == (False, 0)


CUTS = {
    "sleep": lambda rig: rig.light.set_asleep(True),
    "a halt": lambda rig: rig.light.set_dark("shutdown", True),
    "the screen": lambda rig: rig.screen.set_on(False),
    "the lid": lambda rig: rig.screen.set_present(False),
    "off with no fade": lambda rig: rig.light.set_power(False),
}


@pytest.mark.parametrize("on", [False, True])
@pytest.mark.parametrize("cut", CUTS)
async def test_any_other_reason_darkens_at_once(rig, cut, on):
    lid = {"switch": "lid", "delay_ms": 0}
    light = await rig.start(board(display={}, presence=lid, **FULL))
    light.set_power(not on)
    await rig.wait(1)
    light.set_power(on, "dbus", 60_000)
    assert await samples(rig, 1, 30) == near(10)
    CUTS[cut](rig)
    assert await samples(rig, 3, 0.5) == [0, 0, 0]


async def test_a_fade_out_that_was_cut_short_does_not_come_back(rig):
    light = await rig.start(board(**FULL))
    light.set_power(False, "dbus", 60_000)
    light.set_asleep(True)
    await rig.wait(1)
    light.set_asleep(False)
    assert await samples(rig, 2) == [0, 0]


async def test_after_a_blank_the_level_is_back_at_once_though_a_fade_in_had_time_left(rig):
    light = await rig.start(board(display={}, **FULL))
    light.set_power(False)
    light.set_power(True, "dbus", 60_000)
    for on in (False, True):
        await rig.wait(2)
        rig.screen.set_on(on)
    assert await samples(rig, 1) == near(20)


async def test_heat_is_still_watched_during_a_fade_out(rig):
    thermal = {"sensor": "cpu", "curve": [[60, 100], [70, 10]]}
    light = await rig.start(board(thermal=thermal, **FULL))
    await rig.wait(1)
    light.set_power(False, "dbus", 600_000)
    rig.simulation._set_temperature(80)
    assert await samples(rig, 1, 10) == near(2)


async def test_no_request_brightens_a_fade_out_and_on_shows_it(rig):
    light = await rig.start(board(default_brightness=500))
    light.set_power(False, "dbus", 4000)
    await rig.wait(1)
    light.set_brightness(1000, "dbus")
    assert await samples(rig, 2) == near(5, 2.5)
    light.set_power(True, "dbus")
    assert await samples(rig, 2) == near(20, 20)


async def test_a_fade_turns_back_from_where_it_is(rig):
    light = await rig.start(board(**FULL))
    light.set_power(False, "dbus", 2000)
    await rig.wait(1)
    light.set_power(True, "dbus", 5000)
    assert await samples(rig, 2) == near(12, 14)
    light.set_power(False, "dbus", 2000)
    assert await samples(rig, 3) == near(7, 0, 0)


async def test_neither_auto_nor_a_cap_hurries_a_fade_in_but_a_user_does(rig):
    light = await rig.start(board(default_brightness=500))
    light.set_power(False)
    light.set_cap("battery", Cap(400, "battery"))
    light.set_power(True, "dbus", 10_000)
    light.set_brightness(1000, AUTO, 0)
    light.set_cap("battery", None)
    assert await samples(rig, 2) == near(2, 4)
    light.set_brightness(800, "dbus", 0)
    assert await samples(rig, 1, 0.1) == near(16)


async def test_a_fade_in_under_auto_brightness_ends_at_the_rooms_level(rig):
    light = await rig.start(board(ambient={"sensor": "als"}))
    rig.simulation._put("light", 3000)
    await rig.wait(60)
    level = rig.ma
    light.set_power(False)
    await rig.wait(60)
    light.set_power(True, "dbus", 10_000)
    up = await samples(rig, 11)
    assert (up == sorted(up), up[-1]) == (True, approx(level, abs=0.2))
    assert 0.3 < up[4] / level < 0.6


@pytest.mark.parametrize(("later_s", "expected"), [(0, (5, 10)), (5, (20, 20))])
async def test_on_shows_a_fade_that_was_asked_for_while_off_from_dark(rig, later_s, expected):
    light = await rig.start(board())
    light.set_power(False)
    light.set_brightness(1000, "dbus", 4000)
    await rig.wait(later_s)
    light.set_power(True, "dbus")
    assert await samples(rig, 2) == near(*expected)


async def test_on_with_a_fade_leaves_a_lit_panel_alone(rig):
    light = await rig.start(board(**FULL))
    light.dim(500, 0)
    light.set_power(True, "dbus", 4000)
    assert await samples(rig, 1) == near(10)
    light.dim(None)
    assert await samples(rig, 1) == near(20)


async def test_a_daemon_that_stops_in_a_fade_out_leaves_it_dark(rig):
    light = await rig.start(board(**FULL))
    light.set_power(False, "dbus", 60_000)
    await rig.stop()
    assert await samples(rig, 1) == [0]


@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize(("on", "ma"), [(False, 0), (True, 20)])
async def test_a_reload_or_a_restart_goes_to_the_end_of_the_fade(rig, how, on, ma):
    light = await rig.start(board(**FULL))
    light.set_power(not on)
    light.set_power(on, "dbus", 60_000)
    await rig.wait(10)
    await getattr(rig, how)(board(steps=10, **FULL))
    assert (await samples(rig, 1), rig.light.power) == (near(ma), on)


async def test_a_fade_that_is_too_long_changes_nothing(rig):
    light = await rig.start(board())
    with pytest.raises(InvalidRequest, match="0 to 600000"):
        light.set_power(False, "dbus", 600_001)
    assert light.power


@pytest.mark.parametrize("name", [name for name in abuse.BOARDS if "slow" not in name])
async def test_every_board_of_the_soak_is_half_lit_half_way(rig, name):
    case = abuse.BOARDS[name]
    vars(rig.sim).update(case.quirks)
    light = await rig.start(board(*case.chips, **case.settings | {"curve": "linear"} | FULL))
    await rig.wait(2)
    half, full = approx(case.full_ma / 2, rel=0.15), rig.ma
    light.set_power(False, "dbus", 4000)
    assert [*await samples(rig, 1, 2), *await samples(rig, 1, 2.1)] == [half, 0]
    light.set_power(True, "dbus", 4000)
    assert [*await samples(rig, 1, 2), *await samples(rig, 1, 2.1)] == [half, full]


@pytest.mark.parametrize("chip", [MP3318, MP3309C, MP3314A], ids=lambda chip: chip["model"])
@pytest.mark.parametrize("fault", ["over-temperature", "a brown-out"])
async def test_a_chip_that_fails_in_a_fade_out_does_not_light_again(rig, chip, fault):
    light = await rig.start(board(chip, **FULL))
    await rig.wait(2)
    light.set_power(False, "dbus", 60_000)
    rig.model.inject(fault, True) if fault in rig.model.faults else rig.model.power_loss()
    await rig.wait(3)
    rig.model.clear()
    assert (await samples(rig, 5, 3), light.status.fading_out) == ([0] * 5, False)


@pytest.mark.parametrize("turns_back", [False, True])
async def test_a_width_does_not_brighten_as_heat_lifts_in_a_fade_out(rig, turns_back):
    light = await rig.start(board(MP3314A, strobe=WIDTH, mirror="dsi", **FULL))
    light.set_cap("heat", Cap(200, "thermal", protective=True))
    await rig.wait(5)
    light.set_power(False, "dbus", 10_000)
    light.set_cap("heat", None)
    down = await samples(rig, 5 if turns_back else 11)
    assert down == sorted(down, reverse=True) and down[0] < 0.8
    light.set_power(True, "dbus")
    assert await samples(rig, 1) == near(4)


async def test_a_fade_that_was_asked_under_a_lid_does_not_wait_for_it_to_open(rig):
    light = await rig.start(board(presence={"switch": "lid", "delay_ms": 0}, **FULL))
    rig.screen.set_present(False)
    light.set_power(True, "dbus", 600_000)
    await rig.wait(5)
    rig.screen.set_present(True)
    assert await samples(rig, 1) == near(20)


@pytest.mark.parametrize(
    ("take_over", "ma"),
    [
        (lambda light: light.set_power(True, "dbus"), 20),
        (lambda light: light.set_power(True, "dbus", 2000), 10),
        (lambda light: light.set_brightness(1000, "selftest", 0), 20),
    ],
)
async def test_on_or_a_self_test_takes_over_from_a_slow_fade_in(rig, take_over, ma):
    light = await rig.start(board(**FULL))
    light.set_power(False)
    light.set_power(True, "dbus", 600_000)
    await rig.wait(3)
    take_over(light)
    assert await samples(rig, 1) == near(ma)


async def test_the_history_has_a_fade_off_once(rig):
    light = await rig.start(board())
    light.set_power(False, "dbus", 500)
    await rig.wait(2)
    light.set_power(True, "dbus")
    await rig.wait(2)
    assert [entry[3] for entry in light.memory.timeline.entries if entry[2] == "dark"] == [
        "power"
    ] * 2


async def test_a_panel_driver_is_powered_down_only_at_the_end_of_a_fade(rig):
    light = await rig.start(board(MP3314A, strobe=WIDTH, mirror="dsi", **FULL))
    bl_power = rig.folder / "sim/backlight/dsi/bl_power"
    light.set_power(False, "dbus", 4000)
    for wait_s, text in ((3.9, "0"), (0.3, "4")):
        await rig.wait(wait_s)
        assert bl_power.read_text().strip() == text


@pytest.mark.parametrize("by_idle", [False, True])
async def test_turning_back_to_a_lower_level_fades_too(rig, by_idle):
    light = await rig.start(board(idle={}, **FULL))
    light._go_idle(2000) if by_idle else light.set_power(False, "dbus", 2000)
    await rig.wait(1)
    light.set_brightness(100, "dbus", 4000)
    light.set_power(True, "dbus", 4000)
    assert await samples(rig, 5) == near(8, 6, 4, 2, 2)
