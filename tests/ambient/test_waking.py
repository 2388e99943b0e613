"""The first light after darkness, from the sensor through to the chip."""

import pytest

from tests.boards import board
from wledd.core.reasons import DARK_REASONS
from wledd.host import sensors

pytestmark = pytest.mark.looptime


def record(light):
    seen = []
    light.changed.listen(lambda: light.peak_ma and seen.append(light.actual_brightness))
    return seen


@pytest.mark.parametrize("reason", DARK_REASONS)
async def test_dark_in_sunlight_and_lit_at_night_never_glares(rig, shine, auto, reason):
    """Clight 120."""
    light = await auto(10_000)
    light.set_dark(reason, True)
    await rig.wait(10)
    shine(0)
    currents_ma = rig.watch()
    light.set_dark(reason, False)
    await rig.wait(0.15)
    assert light.actual_brightness == 100
    await rig.wait(30)
    assert (max(currents_ma), light.brightness) == (rig.ma, 100)


async def test_a_boot_at_night_does_not_show_the_days_level(rig, shine, auto):
    await auto(10_000)
    await rig.stop()
    rig.model.power_loss()
    shine(10)
    currents_ma = rig.watch()
    light = await rig.start(rig.text)
    await rig.wait(5)
    assert (max(currents_ma), light.actual_brightness) == (rig.ma, 250)


async def test_a_reload_with_a_slow_sensor_does_not_dip(rig, auto):
    await auto(1000)
    currents_ma, rig.job_delay_s = [rig.ma], 0.3
    rig.sim.after_operation = lambda line: currents_ma.append(rig.ma)
    await rig.reload(rig.text.replace("[backlight.panel]", "[backlight.panel]\nsteps = 5"))
    await rig.wait(10)
    assert rig.light.settings.steps == 5
    assert set(currents_ma) == {rig.ma}


@pytest.mark.parametrize("fade_ms", [0, 200])
async def test_a_level_that_is_restored_after_0_does_not_glare(rig, shine, auto, fade_ms):
    light = await auto(10_000, zero="off")
    await rig.set(0)
    await rig.wait(10)
    shine(10)
    currents_ma = rig.watch()
    light.set_brightness(1000, "test", fade_ms)
    await rig.wait(5)
    assert (max(currents_ma), light.actual_brightness, light.learned) == (rig.ma, 250, ())


async def test_a_new_level_after_0_is_shown_at_once(rig, auto):
    light = await auto(0, zero="off")
    await rig.set(0)
    await rig.wait(10)
    await rig.set(800)
    assert light.actual_brightness == 800


@pytest.mark.parametrize("first", [1000, 0, 3, 60_000])
async def test_one_bad_first_reading_is_not_seen(rig, shine, auto, first):
    """ubuntu-touch 1162."""
    (light := await auto(1000)).set_power(False)
    await rig.wait(10)
    seen = record(light)
    shine(first)
    light.set_power(True)
    await rig.wait(0.05)
    shine(1000)
    await rig.wait(0.2)
    assert light.actual_brightness == 700
    await rig.wait(5)
    assert set(seen) == {700}


@pytest.mark.parametrize("readings", [[0, 0, 0, 0], [60_000] * 2, [1, 10, 100, 400], [3] * 3])
async def test_a_sensor_that_stays_wrong_gives_no_dip_or_overshoot(rig, shine, auto, readings):
    (light := await auto(1000)).set_power(False)
    await rig.wait(10)
    seen = record(light)
    light.set_power(True)
    for lux in readings:
        shine(lux)
        await rig.wait(0.4)
    shine(1000)
    await rig.wait(10)
    assert (seen, seen[-1]) == (sorted(seen), 700)


async def test_a_slow_sensor_starts_the_screen_low(rig, auto):
    (light := await auto(1000)).set_power(False)
    await rig.wait(10)
    seen, rig.job_delay_s = record(light), 0.2
    light.set_power(True)
    await rig.wait(5)
    assert (seen[0], seen, seen[-1]) == (100, sorted(seen), 700)


async def test_the_keys_work_just_after_waking(rig, shine, auto):
    (light := await auto(10_000)).set_power(False)
    shine(10)
    light.set_power(True)
    await rig.wait(0.3)
    light.step(1, "keys")
    await rig.wait(30)
    assert (light.actual_brightness, light.learned) == (300, ((10, 30),))


class JammingSensor:
    """Reads 0 from `jam` until it has been left unread for a while."""

    def __init__(self, rig, rest_s):
        self.read_at_s, self.lux, self.jammed = [], 1000, False
        self._now_s, self._rest_s = rig.loop.time, rest_s

    def jam(self):
        self.jammed, self.read_at_s = True, [self._now_s()]

    def __call__(self, name):
        self.read_at_s.append(self._now_s())
        self.jammed = self.jammed and self.read_at_s[-1] - self.read_at_s[-2] < self._rest_s
        return 0 if self.jammed else self.lux


@pytest.fixture
async def resume(rig, monkeypatch):
    async def resume(rest_s):
        monkeypatch.setattr(sensors, "read_lux", sensor := JammingSensor(rig, rest_s))
        light = await rig.start(board(ambient={"sensor": "light"}))
        await rig.wait(5)
        light.set_asleep(True)
        await rig.wait(60)
        sensor.jam()
        light.set_asleep(False)
        return sensor

    return resume


async def test_the_sensor_is_left_alone_just_after_resume(rig, resume):
    sensor = await resume(0)
    for on in False, True:
        await rig.wait(0.2)
        rig.light.set_power(on)
    await rig.wait(2)
    assert sensor.read_at_s[1] - sensor.read_at_s[0] > 1
    assert rig.light.actual_brightness == 700


@pytest.mark.parametrize(("rest_s", "within_s"), [(3, 9), (8, 22)])
async def test_a_sensor_that_is_jammed_at_0_is_rested(rig, resume, rest_s, within_s):
    await resume(rest_s)
    await rig.wait(within_s)
    assert rig.light.actual_brightness == 700


async def test_a_choice_while_the_sensor_is_jammed_is_not_learned_for_the_dark(rig, resume):
    await resume(3)
    await rig.wait(4)
    rig.light.step(10, "keys")
    await rig.wait(30)
    assert (rig.light.brightness, rig.light.learned) == (600, ((1000, 60),))


async def test_true_darkness_after_resume_is_believed_in_the_end(rig, resume):
    (sensor := await resume(0)).lux = 0
    await rig.wait(25)
    sensor.lux = 1000
    await rig.wait(3)
    assert rig.light.actual_brightness == 700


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
    assert max(seen) == 100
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


@pytest.mark.parametrize("hears_first", [False, True])
async def test_another_listener_may_switch_off_in_the_middle_of_waking(
    rig, shine, auto, hears_first
):
    (light := await auto(10_000)).set_power(False)
    await rig.wait(10)
    shine(10)
    stop = light.changed.listen(lambda: light.brightness == 250 and light.set_power(False))
    if hears_first:
        light.changed._listeners = light.changed._listeners[::-1]
    light.set_power(True)
    await rig.wait(5)
    stop()
    assert not light.power

    shine(0)
    currents_ma = rig.watch()
    light.set_power(True)
    await rig.wait(0.05)
    assert rig.ma == 0
    await rig.wait(5)
    assert (max(currents_ma), light.actual_brightness) == (rig.ma, 100)


async def test_the_released_first_light_still_works(rig):
    from wledd.host.first_light import FirstLight

    light = await rig.start(board())
    await rig.set(700)
    first_light = FirstLight(light, lambda lux: 100 + lux)
    light.set_power(False)
    first_light.expect()
    light.set_power(True)
    first_light.begin(patient=True)
    await rig.wait(0.2)
    assert rig.ma == 0
    await rig.wait(0.1)
    assert light.actual_brightness == 100
    first_light.show(150, believed=True)
    first_light.end()
    await rig.wait(1)
    assert light.actual_brightness == 250
