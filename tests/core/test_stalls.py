"""A bus, a sensor or a panel driver that does not answer lifts no limit, and is not called ok."""

from unittest.mock import Mock

import pytest
from pytest import approx

from tests.boards import GPIO, MP3314A, MP3318, WIDTH, board
from wledd.core.backlight import Cap
from wledd.daemon._sim_panel_driver import SimPanelDriver

pytestmark = pytest.mark.looptime


def eyes(limit_ma):
    chips = (MP3318 | {"i2c_bus": bus, "max_current_ma": limit_ma} for bus in (1, 2))
    return board(*chips, default_brightness=1000)


def eyes_ma(rig):
    return [max(model.currents_ma().values()) for model in rig.models]


@pytest.mark.parametrize("reloading", [False, True])
async def test_a_stuck_bus_is_offline_and_its_partner_obeys(rig, reloading):
    light = await rig.start(eyes(20))
    await rig.wait(5)
    rig.thread_delays_s["i2c-2"] = 10
    if reloading:
        light = await rig.reload(eyes(10))
    light.set_cap("heat", Cap(200, "thermal", protective=True), 0)
    await rig.wait(3)
    assert (eyes_ma(rig)[0], light.status.health, light.status.in_force) == (0, "offline", False)
    rig.thread_delays_s.clear()
    await rig.wait(30)
    assert eyes_ma(rig) == approx([2 if reloading else 4] * 2, abs=0.02)
    assert (light.status.health, light.status.in_force) == ("ok", True)


async def test_a_chip_that_is_slow_to_be_reached_at_start_is_not_cut_nor_called_ok(rig):
    text = board(MP3318 | {"enable_gpio": GPIO})
    await rig.start(text)
    await rig.stop()
    rig.thread_delays_s["i2c"], seen = 10, rig.watch()
    light = await rig.start(text)
    await rig.wait(3)
    assert light.status.health == "degraded"
    rig.thread_delays_s.clear()
    await rig.wait(30)
    assert (min(seen), light.status.health) == (approx(6, abs=0.02), "ok")


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_a_hot_device_with_a_slow_thermometer_stays_under_its_cap(rig, write, how):
    thermal = {"sensor": str(write("90000", "temp")), "curve": [[40, 100], [80, 20]]}
    await rig.start(board(thermal=thermal, default_brightness=1000))
    await rig.wait(3)
    rig.thread_delays_s["temperature"], seen = 4, rig.watch()
    await getattr(rig, how)(board(thermal=thermal, default_brightness=1000, steps=5))
    await rig.wait(6)
    assert max(seen) == approx(4, abs=0.02)


async def test_a_cap_that_the_mirror_cannot_write_is_not_called_in_force(rig, monkeypatch):
    light = await rig.start(board(MP3314A, strobe=WIDTH, mirror="dsi", default_brightness=900))
    await rig.wait(2)
    monkeypatch.setattr(SimPanelDriver, "_write_level", Mock(side_effect=OSError(5, "broken")))
    light.set_cap("battery", Cap(200, "battery"))
    await rig.wait(3)
    assert (rig.ma, light.status.in_force) == (approx(3.6, abs=0.01), False)


async def test_a_cap_behind_a_stuck_panel_driver_is_not_called_in_force(rig):
    light = await rig.start(board(MP3314A, strobe=WIDTH, mirror="dsi", default_brightness=900))
    await rig.wait(2)
    rig.thread_delays_s["mirror"] = 10
    light.hold("client", 200, "video", 0)
    await rig.wait(3)
    assert (light.status.in_force, light.status.health) == (False, "degraded")
    rig.thread_delays_s.clear()
    await rig.wait(10)
    assert (rig.ma, light.status.in_force) == (approx(0.8, abs=0.01), True)


@pytest.mark.parametrize("after_s", [0.05, 1, 2.4])
async def test_a_bus_that_sticks_just_after_a_request_is_noticed_within_3_s(rig, after_s):
    light = await rig.start(board())
    await rig.wait(5)
    await rig.set(1000)
    await rig.wait(after_s)
    rig.thread_delays_s["i2c"] = 10
    light.set_cap("heat", Cap(200, "thermal", protective=True), 0)
    await rig.wait(3)
    assert (light.status.health, light.status.in_force) == ("offline", False)


async def test_a_reload_keeps_the_cap_of_a_battery_that_is_slow_to_be_read(rig):
    battery = {"on_battery_percent": 40, "interval_ms": 100}
    await rig.start(board(battery=battery, default_brightness=1000))
    rig.simulation._set_battery(80, discharging=True)
    await rig.wait(3)
    rig.thread_delays_s["battery"], seen = 4, rig.watch()
    await rig.reload(board(battery=battery, steps=5))
    await rig.wait(6)
    assert max(seen) == approx(8, abs=0.02)


async def test_after_a_restart_a_lit_eye_gets_its_limit_though_its_partners_bus_is_stuck(rig):
    await rig.start(eyes(20))
    await rig.stop()
    rig.thread_delays_s["i2c-2"] = 10
    light = await rig.start(eyes(5))
    await rig.wait(3)
    assert (eyes_ma(rig)[0], light.status.health) == (approx(5, abs=0.02), "degraded")
    rig.thread_delays_s.clear()
    await rig.wait(30)
    assert eyes_ma(rig) == approx([5, 5], abs=0.02)
