"""Sensors and caps, from sensor files through to the chip."""

import pytest
from pytest import approx

from tests.boards import board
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
        ({"in_intensity_clear_raw": 33, "in_intensity_red_raw": 9}, 33),
        ({"in_intensity_both_raw": 250_000, "in_intensity_scale": 0.001}, 250),
    ],
)
def test_iio_channels(put, tmp_path, files, lux):
    put(f"{IIO}0", name="accel", in_accel_x_raw=1)
    put(f"{IIO}1", name="als", label="front", **files)
    for sensor in ("als", "front", str(tmp_path / f"{IIO}1")):
        assert read_lux(sensor, tmp_path) == lux


@pytest.mark.parametrize(
    "files",
    [
        {"in_illuminance_input": -0.3},
        {"in_illuminance_input": "-0"},
        {"in_illuminance_raw": -3, "in_illuminance_scale": 0.1},
        {"in_illuminance_raw": 1, "in_illuminance_offset": -2},
        {"in_illuminance_raw": 0, "in_illuminance_offset": -16, "in_illuminance_scale": 0.5},
        {"lux": -0.999},
    ],
)
def test_just_under_zero_is_dark(put, files):
    # As text, since -0.0 == 0.0 but would be shown with its sign.
    assert str(read_lux(put("als", **files))) == "0.0"


@pytest.mark.parametrize("name", ["in_illuminance_input", "in_illuminance_raw", "lux"])
@pytest.mark.parametrize("value", [-1, -1.5, -9999])
def test_minus_one_and_below_is_no_reading(put, name, value):
    with pytest.raises(SensorError, match=f"gives {value}, "):
        read_lux(put("als", **{name: value}))


def test_a_sensor_is_found_under_its_new_number(put, tmp_path):
    """illuminanced 13."""
    put(f"{IIO}0", name="als", in_illuminance_input=5)
    assert read_lux("als", tmp_path) == 5
    (tmp_path / f"{IIO}0").rename(tmp_path / f"{IIO}3")
    put(f"{IIO}0", name="other", in_illuminance_input=9)
    assert read_lux("als", tmp_path) == 5
    with pytest.raises(SensorError, match="found: als, other"):
        read_lux("asl", tmp_path)


def pack(**files):
    return {"type": "Battery"} | files


DRAINING = {"capacity": 50, "status": "Discharging"}


@pytest.mark.parametrize(
    ("supplies", "charge", "discharging"),
    [
        (
            [pack(capacity=98, status="Not charging"), pack(capacity=60, status="Discharging")],
            79,
            True,
        ),
        ([pack(capacity=5, energy_full=20), pack(capacity=100, energy_full=80)], 81, True),
        ([pack(status="Discharging"), pack(capacity=8, status="Discharging")], 8, True),
        ([pack(energy_now=10, energy_full=40, status="Charging")], 25, False),
        ([pack(charge_now=3, charge_full=4, status="Full")], 75, False),
        ([pack(capacity_level="Low", status="Discharging")], 10, True),
        ([pack(capacity=50, status="Unknown"), {"type": "USB", "online": 0}], 50, True),
        ([pack(capacity=50, status="Unknown"), {"type": "USB", "online": 1}], 50, False),
        ([pack(**DRAINING, current_now=0), {"type": "USB", "online": 1}], 50, False),
        ([pack(**DRAINING, power_now=0), {"type": "Mains", "online": 1}], 50, False),
        ([pack(**DRAINING, current_now=0), {"type": "USB", "online": 0}], 50, True),
        ([pack(**DRAINING, current_now=-90_000), {"type": "USB", "online": 1}], 50, True),
        ([pack(**DRAINING), {"type": "USB", "online": 1}], 50, True),
        (
            [
                pack(**DRAINING, current_now=0),
                pack(**DRAINING, current_now=90_000),
                {"type": "USB", "online": 1},
            ],
            50,
            True,
        ),
        ([pack(capacity=0, present=0), pack(capacity=50, status="Full")], 50, False),
    ],
)
def test_batteries_as_drivers_show_them(put, tmp_path, supplies, charge, discharging):
    for number, files in enumerate(supplies):
        put(f"class/power_supply/supply{number}", **files)
    assert read_battery("", tmp_path) == (charge, discharging)


def test_a_hwmon_device_is_read_at_its_first_temperature(put, tmp_path):
    put("class/hwmon/hwmon0", name="pmic", temp2_input=30_000, temp10_input=99_000)
    assert read_celsius("pmic", tmp_path) == 30


def test_temperatures_and_batteries_are_found_by_name(put, tmp_path):
    put("class/thermal/thermal_zone2", type="skin", temp=41500)
    put("class/hwmon/hwmon0", name="tmp102", temp1_input=-5000)
    put("class/power_supply/AC", type="Mains")
    put("class/power_supply/a-pen", type="Battery", scope="Device", capacity=1)
    put("class/power_supply/bq27", type="Battery", capacity=80, status="Discharging")
    assert [read_celsius(name, tmp_path) for name in ("skin", "tmp102")] == [41.5, -5]
    assert read_battery("", tmp_path) == (80, True)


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


async def test_a_reload_applies_its_own_battery_cap_to_the_last_reading(rig, put):
    put("bat", capacity=5, status="Discharging")
    battery = {"supply": str(rig.folder / "bat"), "low_battery_percent": 0}
    await rig.start(board(zero="off", battery=battery))
    await rig.wait(10)
    assert rig.ma == 0
    (rig.folder / "bat/capacity").unlink()
    light = await rig.reload(board(zero="off", battery=battery | {"low_battery_percent": 20}))
    await rig.wait(10)
    assert (light.limit, rig.ma > 0) == ((200, "low-battery"), True)
