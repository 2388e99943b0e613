"""Auto-brightness, from a sensor's file through to the chip."""

import pytest
from pytest import approx

from tests.boards import board
from wledd.core.backlight import Cap

pytestmark = pytest.mark.looptime


@pytest.fixture
def shine(tmp_path):
    def shine(lux):
        (tmp_path / "lux").write_text(f"{lux}\n")
        return str(tmp_path / "lux")

    return shine


@pytest.fixture
async def auto(rig, shine):
    async def start(lux=100, ambient=None, **settings):
        ambient = {"sensor": shine(lux)} | (ambient or {})
        light = await rig.start(board(ambient=ambient, curve="perceptual", **settings))
        await rig.wait(5)
        return light

    return start


async def test_auto_is_on_by_default_and_follows_the_curve(rig, shine, auto):
    light = await auto()
    assert (light.auto, light.lux, light.actual_brightness) == (True, 100, 450)
    shine(1000)
    await rig.wait(6)
    assert light.actual_brightness == approx(700, abs=30)


async def test_darkness_never_means_off(rig, auto):
    """Clight 132, ubuntu-touch 1817."""
    await auto(0, {"curve": [[0, 0], [100, 100]]}, zero="off")
    assert rig.ma > 0


@pytest.mark.parametrize("rubbish", ["", "nan", "inf", "-5", "1e12", "dark", None])
async def test_a_failed_sensor_holds_the_level_is_reported_and_is_picked_up(
    rig, shine, auto, caplog, rubbish
):
    light = await auto()
    shine(rubbish)
    if rubbish is None:
        (rig.folder / "lux").unlink()
    await rig.wait(30)
    assert (light.brightness, light.health, light.failed_sensors) == (450, "degraded", {"light"})
    assert caplog.text.count("light sensor") == 1
    shine(1000)
    await rig.wait(3)
    assert (light.brightness, light.health) == (700, "ok")


async def test_a_stuck_sensor_is_reported(rig, auto):
    light = await auto(fault_poll_ms=60_000)
    rig.job_delay_s = 20
    await rig.wait(7)
    assert light.failed_sensors == {"light"}


@pytest.mark.parametrize("stop", [lambda b: b.set_auto(False), lambda b: b.set_power(False)])
async def test_nothing_is_read_while_manual_or_off(rig, shine, auto, stop):
    stop(light := await auto())
    shine(5000)
    await rig.wait(30)
    assert (light.lux, light.brightness) == (100, 450)


async def test_a_users_change_stays_is_saved_and_can_be_reset(rig, shine, auto):
    """Clight 142."""
    light = await auto()
    await rig.set(600)
    await rig.wait(300)
    assert light.brightness == 600
    light = await rig.restart()
    await rig.wait(30)
    assert light.brightness == 600
    light.set_learned(())
    await rig.wait(5)
    assert (light.brightness, light.learned) == (450, ())


async def test_dimming_caps_and_blanking_are_not_learned(rig, auto):
    """wluma 60."""
    light = await auto(zero="off")
    light.set_cap("client", Cap(50, "idle"))
    await rig.wait(60)
    light.set_cap("client", None)
    light.set_power(False)
    await rig.wait(60)
    light.set_power(True)
    await rig.wait(5)
    assert light.actual_brightness == 450
    await rig.set(0)
    await rig.wait(60)
    assert (light.learned, rig.ma) == ((), 0)


async def test_a_step_during_an_idle_dim_starts_from_the_users_level(rig, auto):
    light = await auto()
    light.set_cap("client", Cap(50, "idle", held=True))
    await rig.wait(5)
    assert (light.step(-1, "test"), light.learned) == (400, ((100, 40),))


async def test_a_choice_made_while_off_is_kept_for_the_light_it_comes_on_in(rig, shine, auto):
    light = await auto()
    light.set_power(False)
    await rig.set(800)
    shine(1000)
    light.set_power(True)
    await rig.wait(120)
    assert (light.brightness, light.learned) == (800, ((1000, 80),))


async def test_a_choice_made_while_the_sensor_is_dead_is_not_learned(rig, shine, auto):
    light = await auto()
    shine("?")
    await rig.wait(60)
    await rig.set(900)
    assert (light.brightness, light.learned) == (900, ())


async def test_a_sensor_that_returns_late_does_not_bring_an_old_choice_back(rig, shine, auto):
    (light := await auto()).set_power(False)
    await rig.set(950)
    shine("?")
    light.set_power(True)
    await rig.wait(600)
    shine(10)
    await rig.wait(5)
    assert (light.brightness, light.learned) == (250, ())


@pytest.mark.parametrize(("zero_s", "lowest"), [(2, 450), (3, 100)])
async def test_a_zero_at_switch_on_must_last(rig, shine, auto, zero_s, lowest):
    light = await auto()
    light.set_power(False)
    shine(0)
    light.set_power(True)
    await rig.wait(zero_s)
    assert light.brightness == lowest


async def test_the_first_readings_after_resume_are_ignored(rig, shine, auto):
    """gnome-adaptive-brightness 9."""
    light = await auto()
    light.set_asleep(True)
    shine(9000)
    light.set_asleep(False)
    await rig.wait(1)
    shine(100)
    seen = set()
    light.changed.listen(lambda: seen.add(light.brightness))
    await rig.wait(10)
    assert seen == {450}


def record(light):
    seen = []
    light.changed.listen(lambda: light.peak_ma and seen.append(light.actual_brightness))
    return seen


@pytest.mark.parametrize(
    "readings", [[3], [0, 0, 0, 0], [60000, 60000], [1, 10, 100, 400], [3] * 3]
)
async def test_a_sensor_that_wakes_wrong_does_not_move_the_screen(rig, shine, auto, readings):
    light = await auto(1000)
    light.set_power(False)
    await rig.wait(60)
    seen = record(light)
    shine(readings[0])
    light.set_power(True)
    await rig.wait(0.25)
    for lux in readings[1:]:
        shine(lux)
        await rig.wait(0.5)
    shine(1000)
    await rig.wait(10)
    assert set(seen) == {700}


@pytest.mark.parametrize("stale_s", [0, 1.2])
async def test_asleep_in_sunlight_and_resumed_in_the_dark_does_not_glare(rig, shine, auto, stale_s):
    light = await auto(20000)
    light.set_asleep(True)
    await rig.wait(60)
    seen = record(light)
    shine(20000 if stale_s else 0)
    light.set_asleep(False)
    await rig.wait(stale_s)
    shine(0)
    await rig.wait(5)
    assert max(seen) <= (450 if stale_s else 100)
    assert (seen[-1], light.limit) == (100, (1000, ""))


@pytest.mark.parametrize("lux", [20000, "?"])
async def test_the_level_returns_after_resume_even_if_the_sensor_does_not(rig, shine, auto, lux):
    light = await auto(20000)
    light.set_asleep(True)
    await rig.wait(60)
    shine(lux)
    light.set_asleep(False)
    await rig.wait(3.5)
    assert light.actual_brightness == 1000


@pytest.mark.parametrize("restored_while_off", [False, True])
@pytest.mark.parametrize("drop", [[100], [0], [500, 300, 100]])
async def test_a_drop_that_is_undone_teaches_nothing(rig, shine, auto, drop, restored_while_off):
    light = await auto(100, zero="off")
    await rig.set(500)
    shine(1000)
    await rig.wait(30)
    saved, learned = light.brightness, light.learned
    for level in drop:
        light.set_brightness(level, "script")
        await rig.wait(0.1)
    light.set_power(False)
    shine(0)
    await rig.wait(3600)
    light.set_power(not restored_while_off)
    await rig.wait(10)
    light.set_brightness(saved, "script")
    light.set_power(True)
    await rig.wait(10)
    assert (light.learned, light.brightness) == (learned, 100)


async def test_a_drop_that_is_kept_stays_learned(rig, auto):
    light = await auto(1000)
    for level in 300, 400, 700:
        await rig.set(level)
        await rig.wait(60)
        assert (light.brightness, light.learned) == (level, ((1000, level / 10),))


async def test_patience_with_zeros_is_a_setting(rig, shine, auto):
    light = await auto(1000, {"zero_patience_ms": 20_000})
    shine(0)
    await rig.wait(19)
    assert light.brightness == 700
    await rig.wait(6)
    assert light.brightness == 100
