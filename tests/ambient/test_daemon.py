"""Auto-brightness, from a sensor's file through to the chip."""

import pytest
from pytest import approx

from wledd.core.backlight import Cap

pytestmark = pytest.mark.looptime


async def test_auto_is_on_by_default_and_follows_the_curve(rig, shine, auto):
    light = await auto()
    assert (light.auto, light.lux, light.actual_brightness) == (True, 100, 450)
    shine(1000)
    await rig.wait(6)
    assert light.actual_brightness == approx(700, abs=30)


@pytest.mark.parametrize("late_s", [0.01, 0.25, 0.49])
async def test_lasting_light_after_a_lamp_that_came_and_went(rig, shine, auto, late_s):
    light = await auto(5)
    await rig.wait(30 + late_s)
    for lux, seconds in [(1000, 3), (5, 10)] * 2 + [(600, 6)]:
        shine(lux)
        await rig.wait(seconds)
    assert light.actual_brightness == approx(644, abs=30)


async def test_darkness_never_means_off(rig, auto):
    """Clight 132, ubuntu-touch 1817."""
    await auto(0, {"curve": [[0, 0], [100, 100]]}, zero="off")
    assert rig.ma > 0


@pytest.mark.parametrize("rubbish", ["", "nan", "inf", "-1", "-5", "1e12", "dark", None])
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


async def test_a_reading_just_under_zero_is_dark(rig, shine, auto):
    """awtrix3 529."""
    light = await auto(1000)
    shine(-0.3)
    await rig.wait(6)
    assert (light.actual_brightness, light.lux, light.health) == (100, 0, "ok")


async def test_a_screen_wakes_dim_on_a_reading_just_under_zero(rig, shine, auto):
    (light := await auto(10_000)).set_power(False)
    shine(-0.3)
    await rig.wait(10)
    light.set_power(True)
    for _ in range(50):
        await rig.wait(0.1)
        assert light.actual_brightness <= 100
    assert light.actual_brightness == 100


async def test_noise_about_zero_is_followed_without_waiting_for_patience(rig, shine, auto):
    light = await auto(1000, {"zero_patience_ms": 60_000})
    for lux in [-0.3, 0.1] * 10:
        shine(lux)
        await rig.wait(0.5)
    assert light.actual_brightness == approx(100, abs=10)


@pytest.mark.parametrize("zero", [0, -0.3])
async def test_patience_with_zeros_is_a_setting(rig, shine, auto, zero):
    light = await auto(1000, {"zero_patience_ms": 20_000})
    shine(zero)
    await rig.wait(19)
    assert light.brightness == 700
    await rig.wait(6)
    assert light.brightness == 100
