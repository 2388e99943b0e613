"""Touches and steps under a night's cap. A percent is 10 levels, and 0.2 mA; a step is 5 %."""

import pytest
from pytest import approx

from tests.boards import MP3318, board

pytestmark = [pytest.mark.looptime, pytest.mark.usefixtures("zone")]

DIM = {"from": "22:00", "until": "7:00", "percent": 20}
LIFTED = DIM | {"percent": 10, "wake_percent": 40, "wake_s": 20}


def panel(*schedule, chip=MP3318, **settings):
    settings = {"default_brightness": 800, "fault_poll_ms": 60_000} | settings
    return board(chip, schedule=list(schedule), **settings)


async def percent(rig, after_s=2):
    await rig.wait(after_s)
    return approx(rig.ma * 5, abs=0.3)


@pytest.fixture
def start(rig, clock):
    async def start(text):
        clock.set("05 23:00")
        return await rig.start(text)

    return start


async def test_a_touch_lifts_a_dim_period_for_a_while_and_passes_through(rig, start):
    """wallpanel-android 176."""
    await start(panel(LIFTED))
    assert await percent(rig) == 10
    (touch,) = rig.simulation.touches
    assert not touch.held
    rig.simulation.touch()
    assert [await percent(rig, s) for s in (0.1, 19.8, 1.2)] == [40, 40, 10]


async def test_without_wake_percent_a_touch_lifts_nothing(rig, start):
    await start(panel(DIM | {"percent": 5}, idle={}))
    rig.simulation.touch()
    assert await percent(rig) == 5


async def test_a_lift_shows_no_more_than_brightness_or_another_periods_cap(rig, start):
    light = await start(panel(LIFTED, DIM | {"percent": 30}))
    light.wake()
    assert await percent(rig) == 30
    light.set_brightness(250, "dbus")
    assert await percent(rig) == 25


async def test_the_light_does_not_rise_between_two_periods(rig, start):
    periods = DIM | {"until": "23:30"}, LIFTED | {"from": "23:30"}
    light = await start(panel(*periods, limit_fade_ms=0))
    positions = []
    light.changed.listen(lambda: positions.append(light.position))
    assert (await percent(rig, 3600), max(positions) <= 200) == (10, True)


async def test_keep_awake_lifts_it_too(rig, start):
    light = await start(panel(LIFTED))
    light.keep_awake("doorbell", True)
    assert await percent(rig, 600) == 40
    light.keep_awake("doorbell", False)
    assert [await percent(rig, s) for s in (19, 3)] == [40, 10]


@pytest.mark.parametrize(("steps", "night"), [((-1, 1), 20), ((-1, -1), 10), ((1,), 20)])
async def test_steps_last_for_that_night(rig, start, clock, steps, night):
    light = await start(panel(DIM))
    light.chosen.listen(lambda: pytest.fail("a step at night is not saved"))
    reached = [light.step(step, "key") for step in steps]
    assert (await percent(rig), reached[-1], light.brightness) == (night, night * 10, 800)
    assert await percent(rig, 7 * 3600) == night
    assert [await percent(rig, hours * 3600) for hours in (2, 15)] == [80, 20]


async def test_a_change_by_percent_is_a_step_too(rig, start, clock):
    light = await start(panel(DIM))
    light.adjust(-30, "dbus")
    assert [await percent(rig, s) for s in (2, 9 * 3600)] == [17, 80]


async def test_they_last_through_the_nights_later_periods(rig, start):
    light = await start(panel(DIM, {"from": "1:00", "until": "8:00", "percent": 15}))
    light.step(-2, "key")
    assert [await percent(rig, hours * 3600) for hours in (3, 5.5, 1)] == [10, 10, 80]


async def test_a_sleep_until_the_next_night_forgets_them(rig, start, clock):
    light = await start(panel(DIM))
    light.step(-2, "key")
    light.set_asleep(True)
    clock.set("06 23:00", tell=False)
    light.set_asleep(False)
    assert await percent(rig) == 20


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_they_outlast_a_reload_or_a_restart(rig, start, clock, how):
    (await start(panel(DIM))).step(-2, "key")
    await rig.wait(2)
    seen = rig.watch()
    await getattr(rig, how)(panel(DIM, max_brightness=2000, default_brightness=1600))
    assert (await percent(rig), max(seen)) == (10, approx(2, abs=0.1))
    clock.set("06 08:00")
    assert await percent(rig) == 80


async def test_a_request_for_a_level_ends_them_and_is_kept(rig, start):
    light = await start(panel(DIM))
    light.step(-2, "key")
    light.set_brightness(600, "dbus")
    assert [await percent(rig, s) for s in (2, 9 * 3600)] == [20, 60]


async def test_where_the_cap_holds_nothing_down_or_never_lifts_a_step_is_kept(rig, start):
    light = await start(panel(DIM, default_brightness=150))
    assert (light.step(-1, "key"), light.brightness) == (100, 100)
    light = await rig.reload(panel({"from": "0:00", "until": "24:00", "percent": 20}))
    light.set_brightness(800, "dbus")
    assert (light.step(-1, "key"), light.brightness) == (150, 150)


@pytest.mark.parametrize("input_first", [False, True])
async def test_a_key_steps_from_the_lifted_level_whichever_is_heard_first(rig, start, input_first):
    light = await start(panel(LIFTED))
    if input_first:
        rig.simulation.touch()
    light.step(-1, "key")
    assert [await percent(rig, s) for s in (2, 30, 9 * 3600)] == [35, 10, 80]


async def test_steps_in_a_dark_period_last_for_that_night_too(rig, start):
    light = await start(panel(DIM | {"percent": 0, "wake_percent": 20}))
    light.step(-1, "key")
    assert [await percent(rig, s) for s in (2, 60, 9 * 3600)] == [15, 0, 80]


async def test_auto_brightness_learns_nothing_from_them(rig, start):
    light = await start(panel(DIM, ambient={"sensor": "als"}))
    rig.simulation._put("light", 3000)
    await rig.wait(60)
    light.step(-2, "key")
    assert (await percent(rig, 120), light.learned) == (10, ())


async def test_they_move_a_panel_that_follows(rig, start):
    other = panel(DIM, chip=MP3318 | {"i2c_bus": 2}, name="other", follows="panel")
    light = await start(panel(DIM) + other)
    light.step(-2, "key")
    await rig.wait(2)
    assert [max(each.currents_ma().values()) for each in rig.models] == approx([2, 2], abs=0.1)


def both(rig):
    return approx([max(each.currents_ma().values()) * 5 for each in rig.models], abs=0.3)


async def test_each_panel_steps_from_its_own_cap_and_is_woken(rig, start):
    settings = {"chip": MP3318 | {"i2c_bus": 2}, "name": "other", "follows": "panel"}
    light = await start(
        panel(DIM) + panel(DIM | {"percent": 60}, idle={"off_after_s": 9}, **settings)
    )
    for step, percents in ((-1, [15, 55]), (1, [20, 60])):
        await rig.wait(10)
        light.step(step, "key")
        await rig.wait(2)
        assert both(rig) == percents


async def test_a_step_down_on_a_panel_with_no_night_does_not_brighten_the_other(rig, start):
    light = await start(panel(DIM) + panel(chip=MP3318 | {"i2c_bus": 2}, name="b", follows="panel"))
    light.step(-2, "key")
    rig.registry.backlights["b"].step(-1, "key")
    await rig.wait(2)
    assert both(rig) == [10, 75]


async def test_the_cap_of_a_waking_light_sensor_is_not_kept_for_the_night(rig, start):
    light = await start(panel(DIM | {"percent": 0, "wake_percent": 60}, ambient={"sensor": "als"}))
    rig.simulation._put("light", 3000)
    light.wake()
    await rig.wait(90)
    rig.simulation.touch()
    light.step(-1, "key")
    assert await percent(rig, 8) == 55


async def test_steps_below_the_lifted_level_last_for_that_night_too(rig, start):
    light = await start(panel(LIFTED, default_brightness=300))
    light.step(-4, "key")
    assert [await percent(rig, s) for s in (2, 9 * 3600)] == [10, 30]


async def test_a_step_past_brightness_is_kept(rig, start):
    light = await start(panel(LIFTED, default_brightness=300))
    assert [light.step(steps, "key") for steps in (-1, 2)] == [250, 350]
    assert [await percent(rig, s) for s in (2, 9 * 3600)] == [35, 35]


async def test_a_step_takes_over_from_a_slow_fade_in(rig, start):
    light = await start(panel(DIM))
    light.set_power(False)
    light.set_power(True, "dbus", 600_000)
    light.step(-1, "key")
    assert await percent(rig) == 15


async def test_a_reload_sees_a_wake_percent_that_equals_the_default(rig, start):
    await start(panel(DIM | {"percent": 2}))
    (await rig.reload(panel(DIM | {"percent": 2, "wake_percent": 10}))).wake()
    assert await percent(rig) == 10
