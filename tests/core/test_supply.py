"""A chip whose supply the panel's driver switches."""

import logging

import pytest
from pytest import approx

from tests.boards import MP3022, MP3309C, MP3314A, MP3318, board, pin
from tests.rig import Killed

pytestmark = pytest.mark.looptime

MP3309C_PWM = MP3309C | {"dimming": "pwm", "pwm": pin(0)}


async def start(rig, *chips):
    chips = [chip | {"power": "external"} for chip in chips]
    light = await rig.start(board(*chips, display={}, fault_poll_ms=5000))
    await rig.wait(1.5)
    return light


async def screen(rig, on):
    """Return as soon as wledd has seen it."""
    rig.screen.set_on(on)
    while (rig.light.dark_reason == "display") == on:
        await rig.wait(0.001)


@pytest.mark.parametrize("chip", [MP3314A, MP3309C, MP3309C_PWM, MP3318, MP3022])
@pytest.mark.parametrize("rise_s", [0, 0.6])
async def test_it_is_silent_with_the_screen_and_back_with_it(rig, caplog, chip, rise_s):
    light = await start(rig, chip)
    before, rig.sim.supply_rise_s = rig.ma, rise_s
    caplog.set_level(logging.INFO, "wledd.core")
    caplog.clear()
    await screen(rig, False)
    await rig.wait(31)
    assert (rig.ma, light.health, await light.supervisor.confirmed(1)) == (0, "ok", True)
    await screen(rig, True)
    await rig.wait(rise_s + 0.05)
    assert (rig.ma, light.health, light.faults, caplog.text) == (approx(before), "ok", [], "")


@pytest.mark.parametrize("chip", [MP3318, MP3022])
async def test_a_supply_that_returns_late_after_sleep_is_met_at_once(rig, chip):
    light = await start(rig, chip)
    before, rig.sim.supply_rise_s = rig.ma, 0.6
    light.set_asleep(True)
    await rig.wait(0.1)
    rig.sim.set_screen(False)
    await rig.wait(31)
    rig.sim.set_screen(True)
    light.set_asleep(False)
    await rig.wait(0.65)
    assert (rig.ma, light.health, light.faults) == (approx(before), "ok", [])


async def test_a_level_that_is_sent_before_wledd_sees_the_screen_go_is_no_fault(rig):
    light = await start(rig, MP3318)
    rig.sim.set_screen(False)
    await rig.set(700)
    await screen(rig, False)
    await rig.wait(10)
    assert light.supervisor.chips[0].faults.records == {}


async def test_a_chip_that_stays_silent_under_a_lit_screen_is_offline(rig):
    light = await start(rig, MP3318)
    await screen(rig, False)
    rig.sim.supply_rise_s = 20
    await screen(rig, True)
    await rig.wait(2)
    assert (light.health, light.faults) == ("offline", ["bus-error"])
    attempts = []
    rig.fail = attempts.append
    await rig.wait(10)
    assert len(attempts) <= 12
    await rig.wait(30)
    assert (light.health, rig.ma) == ("ok", approx(6, abs=0.01))


async def test_a_chip_that_wakes_lit_is_put_out_at_once_if_the_light_is_off(rig):
    light = await start(rig, MP3314A)
    await screen(rig, False)
    light.set_power(False)
    await rig.wait(1)
    rig.screen.set_on(True)
    rig.sim.set_screen(True)
    light.supervisor.chips[0].expect_supply()
    await rig.wait(0.05)
    assert rig.ma == 0


async def test_a_chip_that_wakes_lit_is_dark_through_the_on_delay(rig):
    await rig.start(board(MP3314A | {"power": "external"}, display={"on_delay_ms": 3000}))
    await rig.wait(1.5)
    before = rig.ma
    await screen(rig, False)
    await rig.wait(2)
    rig.screen.set_on(True)
    await rig.wait(0.5)
    assert rig.ma == 0
    await rig.wait(3)
    assert rig.ma == approx(before)


async def test_a_start_asks_a_silent_chip_at_the_supplys_pace(rig):
    await start(rig, MP3318)
    await screen(rig, False)
    await rig.stop()
    rig.sim.supply_rise_s, attempts = 20, []

    def count(operation):
        attempts.append(operation)
        if len(attempts) > 2000:
            raise Killed

    rig.fail = count
    await rig.start(rig.text)
    await rig.wait(2)
    # Three tries every 10 ms, for a second.
    assert 30 < len(attempts) < 400
