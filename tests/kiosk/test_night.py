"""The schedule, on a chip's model and a fake clock. The real clock is in the system tests."""

import pytest

from tests.boards import board
from tests.kiosk.clock import FakeClock, at
from wledd.daemon.simulation import Simulation

pytestmark = [pytest.mark.looptime, pytest.mark.usefixtures("zone")]

EVENING = {"from": "21:00", "until": "7:00", "percent": 20}
NIGHT = {"from": "23:00", "until": "6:00", "percent": 0}
FULL, CAPPED, WOKEN = (pytest.approx(ma, abs=0.1) for ma in (6, 4, 2))


@pytest.fixture
def start(rig, clock):
    async def start(when, **settings):
        clock.set(when)
        return await rig.start(board(schedule=[EVENING, NIGHT], fault_poll_ms=60_000, **settings))

    return start


async def after(rig, seconds):
    await rig.wait(seconds)
    return rig.ma


async def test_a_whole_night_takes_one_alarm_for_each_change(rig, start, clock):
    light = await start("05 20:30")
    hourly = [await after(rig, 3600) for _ in range(11)]
    assert hourly == [CAPPED] * 2 + [0] * 7 + [CAPPED, FULL]
    assert (clock.alarms, light.brightness, light.power) == (5, 300, True)


@pytest.mark.parametrize(("when", "most_ma"), [("05 22:00", 4.1), ("06 02:00", 0)])
async def test_a_start_reload_or_restart_in_mid_period_shows_no_more(rig, start, when, most_ma):
    seen = rig.watch()
    await start(when)
    await rig.reload(rig.text.replace("60000", "50000"))
    await rig.restart()
    await rig.wait(2)
    assert most_ma - 0.2 <= max(seen) <= most_ma


async def test_the_status_says_until_when(rig, start, clock):
    light = await start("05 22:00")
    assert (light.status.limit_reason, light.status.limit_until) == ("schedule", at("05 23:00"))
    clock.set("06 01:00")
    assert (light.status.dark_reason, light.status.dark_until) == ("schedule", at("06 06:00"))


@pytest.mark.parametrize("idle", [None, {"dim_after_s": 100, "off_after_s": 200}])
@pytest.mark.parametrize("by_touch", [True, False])
async def test_input_or_wake_lights_it_dimly_for_a_while(rig, start, by_touch, idle):
    light = await start("06 02:00", idle=idle)
    await rig.wait(300)
    (touch,), seen = rig.simulation.touches, rig.watch()
    assert touch.held
    for _ in range(2):
        rig.simulation.touch() if by_touch else light.wake()
        assert (await after(rig, 0.01), await after(rig, 29.9), touch.held) == (WOKEN, WOKEN, False)
    assert (await after(rig, 0.2), touch.held, max(seen)) == (0, True, WOKEN)


async def test_it_does_not_go_dark_on_someone_who_is_using_it(rig, start):
    await start("05 22:59:50")
    rig.simulation.touch()
    assert [await after(rig, s) for s in (9, 20, 2)] == [CAPPED, WOKEN, 0]


async def test_a_request_or_a_passer_by_leaves_it_dark(rig, start):
    await start("06 02:00", presence={"switch": "proximity"}, idle={"off_after_s": 10})
    seen = rig.watch()
    for present in (False, True):
        rig.screen.set_present(present)
        await rig.wait(20)
    assert (await rig.set(900), max(seen, default=0)) == (0, 0)


async def test_a_doorbell_is_seen_at_night(rig, start):
    light = await start("06 02:00")
    light.keep_awake("doorbell", True)
    assert await after(rig, 600) == WOKEN
    light.keep_awake("doorbell", False)
    assert [await after(rig, s) for s in (29, 2)] == [WOKEN, 0]


@pytest.mark.parametrize(("when", "most_ma"), [("05 22:00", CAPPED), ("06 02:00", 0)])
async def test_a_resume_shows_no_more_even_if_the_alarm_is_late(rig, start, clock, when, most_ma):
    light = await start("05 12:00", idle={"off_after_s": 100})
    rig.simulation.touch()
    light.set_asleep(True)
    await rig.wait(1)
    clock.set(when, tell=False)
    seen = rig.watch()
    light.set_asleep(False)
    await rig.wait(2)
    assert max(seen, default=0) == most_ma


async def test_it_is_lit_until_the_time_is_known(rig, start, clock):
    clock.is_known = False
    light = await start("06 02:00")
    assert (await after(rig, 1), light.status.failed_sensors) == (FULL, ["clock"])
    clock.is_known = True
    clock.set("06 03:00")
    assert (await after(rig, 1), light.status.failed_sensors) == (0, [])


async def test_an_idle_panel_dims_under_the_cap_and_stays_dark_in_the_morning(rig, start, clock):
    """armada 205."""
    light = await start("05 22:00", idle={"dim_after_s": 10, "off_after_s": 30})
    assert await after(rig, 20) == pytest.approx(1.2, abs=0.1)
    clock.set("06 06:59")
    assert (await after(rig, 120), light.status.dark_reason) == (0, "idle")


async def test_a_schedule_that_is_never_dark_reads_no_input(rig, clock):
    clock.set("05 22:00")
    await rig.start(board(schedule=[EVENING]))
    assert (rig.ma, rig.simulation.touches) == (CAPPED, [])


async def test_an_edit_does_not_end_a_woken_night(rig, start, clock, monkeypatch):
    light = await start("06 02:00")
    light.wake()
    assert await after(rig, 10) == WOKEN
    # The new backlight opens its clock before the old one has closed its own.
    second = FakeClock()
    second.set("06 02:00")
    monkeypatch.setattr(Simulation, "clock", lambda self, on_change: second.open(on_change))
    seen = rig.watch()
    await rig.reload(rig.text.replace("60000", "50000"))
    assert (await after(rig, 19), min(seen)) == (WOKEN, WOKEN)
    assert await after(rig, 2) == 0
