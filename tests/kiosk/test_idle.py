"""Idleness, on a chip's model and a fake clock. Real input devices are in the system tests."""

import pytest

from tests.boards import MP3318, board
from wledd.core.request import AUTO
from wledd.daemon.sim_touch import SimTouch

pytestmark = pytest.mark.looptime

IDLE = {"dim_after_s": 10, "off_after_s": 30}
FULL, DIMMED = pytest.approx(6, abs=0.1), pytest.approx(1.8, abs=0.1)


def held(rig):
    return any(touch.held for touch in rig.simulation.touches)


async def after(rig, seconds):
    await rig.wait(seconds)
    return rig.ma


async def test_it_dims_and_goes_dark_and_holds_the_screen_only_then(rig):
    light = await rig.start(board(idle=IDLE))
    light.chosen.listen(lambda: pytest.fail("idleness is no choice"))
    assert await after(rig, 9.9) == FULL
    assert (await after(rig, 20), light.status.limit_reason, held(rig)) == (DIMMED, "idle", False)
    assert (await after(rig, 0.2), light.status.dark_reason, held(rig)) == (0, "idle", True)
    assert (light.brightness, light.power) == (300, True)
    rig.simulation.touch()
    assert (await after(rig, 0.01), held(rig)) == (FULL, False)


@pytest.mark.parametrize(("key", "then"), [("dim_after_s", DIMMED), ("off_after_s", 0)])
async def test_either_time_may_be_left_out(rig, key, then):
    await rig.start(board(idle={key: 10}))
    assert [await after(rig, s) for s in (9.9, 2, 100)] == [FULL, then, then]


ROUSERS = {
    "touch": lambda rig: rig.simulation.touch(),
    "Wake": lambda rig: rig.light.wake(),
    "the same brightness": lambda rig: rig.light.set_brightness(300, "dbus"),
    "off and on": lambda rig: (rig.light.set_power(False), rig.light.set_power(True)),
    "on": lambda rig: rig.light.set_power(True, "dbus"),
    "a resume": lambda rig: (rig.light.set_asleep(True), rig.light.set_asleep(False)),
}


@pytest.mark.parametrize("idle_s", [5, 20, 40])
@pytest.mark.parametrize("rouser", ROUSERS)
async def test_what_brings_the_level_back_and_starts_the_time_afresh(rig, rouser, idle_s):
    await rig.start(board(idle=IDLE))
    await rig.wait(idle_s)
    ROUSERS[rouser](rig)
    assert [await after(rig, s) for s in (0.1, 9.8, 2, 20)] == [FULL, FULL, DIMMED, 0]


async def test_a_key_steps_from_the_users_level_not_the_dimmed_one(rig):
    light = await rig.start(board(idle=IDLE))
    await rig.wait(20)
    assert light.step(-1, "key") == 250


async def test_auto_wakes_nothing_and_the_dimmed_level_follows_it_both_ways(rig):
    light = await rig.start(board(idle={"dim_after_s": 10}))
    await rig.wait(20)
    for level, ma in ((100, 0.6), (1000, 6)):
        light.set_brightness(level, AUTO)
        assert await after(rig, 6) == pytest.approx(ma, abs=0.1)


async def test_a_dim_that_is_under_way_keeps_its_pace_when_auto_moves(rig):
    light = await rig.start(board(idle={"dim_after_s": 10}, limit_fade_ms=1000))
    await rig.wait(10.2)
    light.set_brightness(330, AUTO)
    assert await after(rig, 0.9) == pytest.approx(1.98, abs=0.1)


async def test_dimming_never_ends_in_the_dark(rig):
    await rig.start(board(idle=IDLE, zero="off", default_brightness=1))
    assert await after(rig, 20) > 0


async def test_keep_awake_lasts_until_its_last_holder_goes(rig):
    light = await rig.start(board(idle=IDLE))
    await rig.wait(40)
    light.keep_awake("video", True), light.keep_awake("doorbell", True)
    light.keep_awake("video", False)
    assert await after(rig, 100) == FULL
    light.keep_awake("doorbell", False)
    assert [await after(rig, s) for s in (9.9, 2)] == [FULL, DIMMED]


async def test_someone_who_arrives_wakes_it_and_so_does_a_touch_that_the_sensor_missed(rig):
    await rig.start(board(idle=IDLE, presence={"switch": "proximity"}))
    for arrive in (lambda: rig.screen.set_present(True), rig.simulation.touch):
        rig.screen.set_present(False)
        assert (await after(rig, 40), held(rig)) == (0, True)
        arrive()
        assert (await after(rig, 0.5), held(rig)) == (FULL, False)


async def test_a_screen_that_a_touch_cannot_light_is_not_held(rig):
    light = await rig.start(board(idle=IDLE))
    await rig.wait(40)
    light.set_asleep(True)
    assert held(rig)
    light.set_power(False)
    assert not held(rig)
    light.set_asleep(False)
    rig.simulation.touch()
    assert (await after(rig, 1), light.power) == (0, False)


@pytest.mark.parametrize(("idle_s", "ma"), [(5, FULL), (20, DIMMED), (40, 0)])
@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_a_reload_or_a_restart_leaves_it_as_it_is(rig, how, idle_s, ma):
    """espframe 99."""
    await rig.start(board(idle=IDLE, display={}))
    before = await after(rig, idle_s)
    seen = rig.watch()
    await getattr(rig, how)(board(idle=IDLE, display={}, steps=10))
    assert (await after(rig, 2), held(rig)) == (ma, ma == 0)
    assert max(seen) <= before


async def test_taking_the_table_away_lights_it_and_forgets_the_idleness(rig):
    await rig.start(board(idle=IDLE))
    await rig.wait(40)
    await rig.reload(board())
    assert (await after(rig, 1), rig.simulation.touches) == (FULL, [])
    await rig.reload(board(idle=IDLE))
    assert await after(rig, 1) == FULL


async def test_one_touch_wakes_every_backlight(rig):
    await rig.start(board(idle=IDLE) + board(MP3318 | {"i2c_bus": 2}, name="other", idle=IDLE))
    await rig.wait(40)
    assert not any(light.lit for light in rig.registry.backlights.values())
    rig.simulation.touch()
    assert all(light.lit for light in rig.registry.backlights.values())


@pytest.mark.parametrize(
    ("method", "broken"), [("readable", lambda self: False), ("hold", lambda self, on: not on)]
)
async def test_it_stays_lit_if_input_cannot_be_read_or_held(rig, monkeypatch, method, broken):
    monkeypatch.setattr(SimTouch, method, broken)
    light = await rig.start(board(idle=IDLE))
    assert [await after(rig, s) for s in (32, 20, 100)] == [FULL] * 3
    assert light.status.failed_sensors == ["input"]
