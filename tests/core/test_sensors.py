"""Auto-brightness and caps, from sensor files through to the chip."""

import pytest
from pytest import approx

from tests.boards import board
from wledd.core.backlight import Cap
from wledd.host.sensors import SensorError, read_battery, read_celsius, read_lux

pytestmark = pytest.mark.looptime


@pytest.fixture
def put(tmp_path):
    def put(folder, **files):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        for name, value in files.items():
            (tmp_path / folder / name).write_text(f"{value}\n")
        return str(tmp_path / folder / next(iter(files)))

    return put


IIO = "bus/iio/devices/iio:device"


@pytest.mark.parametrize(
    ("files", "lux"),
    [
        ({"in_illuminance_input": 12.5, "in_illuminance_raw": 1}, 12.5),
        ({"in_illuminance0_input": 7}, 7),
        ({"in_illuminance_raw": 40}, 40),
        ({"in_illuminance_raw": 40, "in_illuminance_offset": 10, "in_illuminance_scale": 0.5}, 25),
        ({"in_illuminance0_raw": 40, "in_illuminance_scale": 2, "in_illuminance_ir_raw": 9}, 80),
    ],
)
def test_iio_channels(put, tmp_path, files, lux):
    put(f"{IIO}0", name="accel", in_accel_x_raw=1)
    put(f"{IIO}1", name="als", label="front", **files)
    for sensor in ("als", "front", str(tmp_path / f"{IIO}1")):
        assert read_lux(sensor, tmp_path) == lux


def test_a_sensor_is_found_under_its_new_number(put, tmp_path):
    """illuminanced 13."""
    put(f"{IIO}0", name="als", in_illuminance_input=5)
    assert read_lux("als", tmp_path) == 5
    (tmp_path / f"{IIO}0").rename(tmp_path / f"{IIO}3")
    put(f"{IIO}0", name="other", in_illuminance_input=9)
    assert read_lux("als", tmp_path) == 5
    with pytest.raises(SensorError, match="found: als, other"):
        read_lux("asl", tmp_path)


def test_temperatures_and_batteries_are_found_by_name(put, tmp_path):
    put("class/thermal/thermal_zone2", type="skin", temp=41500)
    put("class/hwmon/hwmon0", name="tmp102", temp1_input=-5000)
    put("class/power_supply/AC", type="Mains")
    put("class/power_supply/a-pen", type="Battery", scope="Device", capacity=1)
    put("class/power_supply/bq27", type="Battery", capacity=80, status="Discharging")
    assert [read_celsius(name, tmp_path) for name in ("skin", "tmp102")] == [41.5, -5]
    assert read_battery("", tmp_path) == (80, True)


@pytest.fixture
async def auto(rig, put):
    async def start(lux=100, ambient=None, **settings):
        ambient = {"sensor": put("room", lux=lux)} | (ambient or {})
        light = await rig.start(board(ambient=ambient, curve="perceptual", **settings))
        await rig.wait(5)
        return light

    return start


async def test_auto_is_on_by_default_and_follows_the_curve(rig, put, auto):
    light = await auto()
    assert (light.auto, light.lux, light.actual_brightness) == (True, 100, 450)
    put("room", lux=1000)
    await rig.wait(6)
    assert light.actual_brightness == approx(700, abs=30)


async def test_darkness_never_means_off(rig, auto):
    """Clight 132, ubuntu-touch 1817."""
    await auto(0, {"curve": [[0, 0], [100, 100]]}, zero="off")
    assert rig.ma > 0


@pytest.mark.parametrize("rubbish", ["", "nan", "inf", "-5", "1e12", "dark", None])
async def test_a_failed_sensor_holds_the_level_is_reported_and_is_picked_up(
    rig, put, auto, caplog, rubbish
):
    light = await auto()
    put("room", lux=rubbish)
    if rubbish is None:
        (rig.folder / "room/lux").unlink()
    await rig.wait(30)
    assert (light.brightness, light.health, light.failed_sensors) == (450, "degraded", {"light"})
    assert caplog.text.count("light sensor") == 1
    put("room", lux=1000)
    await rig.wait(3)
    assert (light.brightness, light.health) == (700, "ok")


async def test_a_stuck_sensor_is_reported(rig, auto):
    light = await auto(fault_poll_ms=60_000)
    rig.job_delay_s = 20
    await rig.wait(7)
    assert light.failed_sensors == {"light"}


@pytest.mark.parametrize("stop", [lambda b: b.set_auto(False), lambda b: b.set_power(False)])
async def test_nothing_is_read_while_manual_or_off(rig, put, auto, stop):
    stop(light := await auto())
    put("room", lux=5000)
    await rig.wait(30)
    assert (light.lux, light.brightness) == (100, 450)


async def test_a_users_change_stays_is_saved_and_can_be_reset(rig, put, auto):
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


async def test_a_choice_made_while_off_is_kept_for_the_light_it_comes_on_in(rig, put, auto):
    light = await auto()
    light.set_power(False)
    await rig.set(800)
    put("room", lux=1000)
    light.set_power(True)
    await rig.wait(120)
    assert (light.brightness, light.learned) == (800, ((1000, 80),))


async def test_a_choice_made_while_the_sensor_is_dead_is_not_learned(rig, put, auto):
    light = await auto()
    put("room", lux="?")
    await rig.wait(60)
    await rig.set(900)
    assert (light.brightness, light.learned) == (900, ())


async def test_a_sensor_that_returns_late_does_not_bring_an_old_choice_back(rig, put, auto):
    (light := await auto()).set_power(False)
    await rig.set(950)
    put("room", lux="?")
    light.set_power(True)
    await rig.wait(600)
    put("room", lux=10)
    await rig.wait(5)
    assert (light.brightness, light.learned) == (250, ())


@pytest.mark.parametrize(("zero_s", "lowest"), [(2, 450), (3, 100)])
async def test_a_zero_at_switch_on_must_last(rig, put, auto, zero_s, lowest):
    light = await auto()
    light.set_power(False)
    put("room", lux=0)
    light.set_power(True)
    await rig.wait(zero_s)
    assert light.brightness == lowest


async def test_the_first_readings_after_resume_are_ignored(rig, put, auto):
    """gnome-adaptive-brightness 9."""
    light = await auto()
    light.set_asleep(True)
    put("room", lux=9000)
    light.set_asleep(False)
    await rig.wait(1)
    put("room", lux=100)
    seen = set()
    light.changed.listen(lambda: seen.add(light.brightness))
    await rig.wait(10)
    assert seen == {450}


THERMAL = {"curve": [[40, 100], [60, 20]], "hysteresis_c": 3, "interval_ms": 100}


async def test_heat_caps_by_a_fade_with_hysteresis_and_the_level_returns(rig, put):
    thermal = THERMAL | {"sensor": put("zone", temp=30_000)}
    light = await rig.start(board(thermal=thermal, default_brightness=900))
    put("zone", temp=50_000)
    await rig.wait(0.6)
    assert (light.limit, light.actual_brightness) == ((600, "thermal"), approx(750, abs=20))
    for celsius, limit, actual in ((47.5, 600, 600), (42, 800, 800), (30, 1000, 900)):
        put("zone", temp=celsius * 1000)
        await rig.wait(2)
        assert (light.limit[0], light.actual_brightness, light.brightness) == (limit, actual, 900)


async def test_a_hot_device_starts_under_its_cap(rig, put):
    seen = set()
    rig.sim.after_operation = lambda line: seen.add(round(rig.ma))
    await rig.start(
        board(thermal=THERMAL | {"sensor": put("zone", temp=70_000)}, default_brightness=900)
    )
    assert seen == {0, 4}


@pytest.mark.parametrize(
    "darken", [lambda b, dark: b.set_power(not dark), lambda b, dark: b.set_asleep(dark)]
)
async def test_a_device_that_grew_hot_in_the_dark_comes_on_under_its_cap(rig, put, darken):
    thermal = THERMAL | {"sensor": put("zone", temp=30_000)}
    darken(light := await rig.start(board(thermal=thermal, default_brightness=900)), True)
    await rig.wait(1)
    put("zone", temp=70_000)
    seen = set()
    rig.sim.after_operation = lambda line: seen.add(round(rig.ma))
    darken(light, False)
    await rig.wait(2)
    assert seen == {0, 4}


async def test_a_fade_in_at_switch_on_outlives_the_wait_for_the_temperature(rig, put):
    thermal = THERMAL | {"sensor": put("zone", temp=30_000)}
    (light := await rig.start(board(thermal=thermal, default_brightness=10))).set_power(False)
    put("zone", temp=45_000)
    await rig.wait(1)
    rig.job_delay_s = 0.02
    light.set_power(True)
    light.set_brightness(1000, "test", 5000)
    await rig.wait(0.1)
    assert 0 < rig.ma < 1


async def test_a_stuck_thermometer_does_not_keep_the_screen_dark(rig, put):
    light = await rig.start(board(thermal=THERMAL | {"sensor": put("zone", temp=30_000)}))
    light.set_power(False)
    await rig.wait(1)
    rig.job_delay_s = 20
    light.set_power(True)
    await rig.wait(0.2)
    rig.job_delay_s = 0
    assert rig.ma == 0
    await rig.wait(0.1)
    assert rig.ma > 0


@pytest.mark.parametrize(("safe", "limit"), [(None, 200), (50, 500)])
async def test_an_unreadable_temperature_falls_to_the_safe_cap(rig, put, safe, limit):
    thermal = (
        THERMAL | {"sensor": put("zone", temp="?")} | ({"unreadable_percent": safe} if safe else {})
    )
    assert (await rig.start(board(thermal=thermal))).limit == (limit, "thermal-sensor")


async def test_battery_caps_and_the_lowest_cap_wins(rig, put):
    put("bat", capacity=50, status="Charging")
    battery = {"supply": str(rig.folder / "bat"), "on_battery_percent": 80, "interval_ms": 100}
    light = await rig.start(
        board(battery=battery, thermal=THERMAL | {"sensor": put("zone", temp=42_500)})
    )
    for capacity, status, limit in (
        (50, "Charging", (900, "thermal")),
        (50, "Discharging", (800, "battery")),
        (15, "Discharging", (400, "low-battery")),
        (17, "Discharging", (400, "low-battery")),
        (5, "Charging", (900, "thermal")),
    ):
        put("bat", capacity=capacity, status=status)
        await rig.wait(0.2)
        assert light.limit == limit
