"""`GoIdle`, and what wakes the panel from it. Level 300 is 6 mA."""

import pytest
from pytest import approx

from tests.boards import board
from tests.kiosk.test_idle import DIMMED, FULL, IDLE, ROUSERS, after, held
from wledd.core.refusals import NotNow, Unsupported
from wledd.daemon.sim_touch import SimTouch

pytestmark = pytest.mark.looptime

QUIET = IDLE | {"wake_on_request": False}


@pytest.mark.parametrize("idle", [{}, {"dim_after_s": 10}, IDLE])
@pytest.mark.parametrize("rouser", ROUSERS)
async def test_it_is_dark_with_the_screen_held_until_something_wakes_it(rig, idle, rouser):
    """touchkio 37."""
    light = await rig.start(board(idle=idle))
    light._go_idle(0)
    assert [await after(rig, s) for s in (0.01, 1000)] == [0, 0]
    assert (light.status.dark_reason, light.power, held(rig)) == ("idle", True, True)
    ROUSERS[rouser](rig)
    assert (await after(rig, 0.1), held(rig), await after(rig, 9)) == (FULL, False, FULL)


async def test_a_table_with_no_times_never_darkens_by_itself(rig):
    await rig.start(board(idle={}, fault_poll_ms=60_000))
    assert await after(rig, 100_000) == FULL


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_a_reload_or_a_restart_leaves_it_dark(rig, how):
    (await rig.start(board(idle={})))._go_idle(0)
    await rig.wait(1)
    seen = rig.watch()
    await getattr(rig, how)(board(idle={"off_after_s": 500}))
    assert (await after(rig, 2), held(rig), max(seen)) == (0, True, 0)
    await rig.reload(board())
    await rig.reload(board(idle={}))
    assert await after(rig, 1) == FULL


async def test_it_is_refused_where_nothing_could_wake_it(rig, monkeypatch):
    with pytest.raises(Unsupported, match="no idle table"):
        (await rig.start(board()))._go_idle(0)
    monkeypatch.setattr(SimTouch, "readable", lambda self: False)
    with pytest.raises(Unsupported, match="no input device named 'ft5x06'"):
        (await rig.reload(board(idle={"device": "ft5x06"})))._go_idle(0)
    assert await after(rig, 1) == FULL


async def test_it_is_refused_while_it_is_kept_awake_or_the_screen_cannot_be_held(rig, monkeypatch):
    light = await rig.start(board(idle={}))
    light.keep_awake("video", True)
    with pytest.raises(NotNow, match="keeping it awake"):
        light._go_idle(0)
    light.keep_awake("video", False)
    monkeypatch.setattr(SimTouch, "hold", lambda self, on: not on)
    with pytest.raises(NotNow, match="another program"):
        light._go_idle(0)
    assert await after(rig, 1) == FULL


@pytest.mark.parametrize(("idle_s", "ma"), [(0, 6), (20, 1.8)])
async def test_it_fades_from_what_is_shown_and_a_touch_meanwhile_is_swallowed(rig, idle_s, ma):
    light = await rig.start(board(idle=IDLE))
    await rig.wait(idle_s)
    light._go_idle(40_000)
    assert (await after(rig, 20), held(rig)) == (approx(ma / 2, abs=0.1), True)
    rig.simulation.touch()
    assert [await after(rig, s) for s in (0.1, 21)] == [FULL, DIMMED]


@pytest.mark.parametrize("by_on", [False, True])
async def test_a_fade_that_wakes_it_starts_from_dark(rig, by_on):
    light = await rig.start(board(idle=IDLE))
    await rig.wait(40)
    seen = rig.watch()
    light.set_power(True, "dbus", 4000) if by_on else light.set_brightness(300, "dbus", 4000)
    assert (await after(rig, 2), max(seen)) == (approx(3, abs=0.1), approx(3, abs=0.1))
    assert await after(rig, 2.1) == FULL


async def test_a_slow_fade_behind_a_blank_screen_does_not_keep_it_dim_later(rig):
    light = await rig.start(board(idle=IDLE, display={}))
    light._go_idle(0)
    rig.screen.set_on(False)
    await rig.wait(2)
    light.set_brightness(300, "dbus", 600_000)
    await rig.wait(2)
    rig.screen.set_on(True)
    assert await after(rig, 1) == FULL


@pytest.mark.parametrize("fade_ms", [0, 60_000])
async def test_without_wake_on_request_a_level_waits_for_the_next_wake(rig, fade_ms):
    """NSPanel_HA_Blueprint 975."""
    light = await rig.start(board(idle=QUIET, default_brightness=900))
    await rig.wait(40)
    seen = rig.watch()
    light.set_brightness(300, "dbus", fade_ms)
    assert (await after(rig, 2), held(rig), max(seen, default=0)) == (0, True, 0)
    rig.simulation.touch()
    assert (await after(rig, 0.01), max(seen)) == (FULL, FULL)


async def test_without_wake_on_request_levels_do_not_keep_it_awake_but_a_step_does(rig):
    light = await rig.start(board(idle=QUIET))
    for _ in range(8):
        light.set_brightness(250, "file")
        await rig.wait(5)
    assert rig.ma == 0
    light.step(1, "key")
    assert await after(rig, 0.1) == FULL


async def test_someone_who_arrives_after_a_wake_in_an_empty_room_still_wakes_it(rig):
    light = await rig.start(board(idle=IDLE, presence={"switch": "proximity"}))
    rig.screen.set_present(False)
    await rig.wait(5)
    light.wake()
    assert [await after(rig, s) for s in (1, 40)] == [FULL, 0]
    rig.screen.set_present(True)
    assert await after(rig, 0.5) == FULL


async def test_a_fade_that_a_touch_has_passed_over_does_not_come_back(rig):
    light = await rig.start(board(idle=QUIET))
    light._go_idle(0)
    light.set_brightness(300, "dbus", 600_000)
    rig.simulation.touch()
    light._go_idle(0)
    light.set_power(True, "dbus")
    assert await after(rig, 1) == FULL


async def test_going_idle_does_not_prolong_a_fade_off(rig):
    light = await rig.start(board(idle={}))
    light.set_power(False, "dbus", 2000)
    light._go_idle(60_000)
    assert [await after(rig, s) for s in (1, 1.1)] == [approx(3, abs=0.1), 0]
