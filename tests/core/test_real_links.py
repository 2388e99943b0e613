"""Controllers as they really are: coarse PWM, serial ports that lose their break, idle-high SPI."""

import pytest
from pytest import approx

from tests.boards import HEADSET, MP3022, MP3312L, MP3312L_PWM, STROBE, board, pin
from wledd.links.base import TransferError

pytestmark = pytest.mark.looptime

# Asked for 11.1 ms, it runs 8 ms.
SHORT_PERIODS_NS = (4_000_000, 8_000_000, 16_000_000)


async def test_a_rounded_period_keeps_the_average_where_the_kernel_tells_it(rig):
    rig.sim.pwm_periods_ns, rig.sim.pwm_steps, rig.sim.pwm_tells_grid = SHORT_PERIODS_NS, 512, True
    await rig.start(board(HEADSET, strobe=STROBE))
    assert 3.8 < await rig.set(1000) <= 4


async def test_a_rounded_period_keeps_the_average_where_the_board_states_it(rig):
    rig.sim.pwm_periods_ns, rig.sim.pwm_steps = SHORT_PERIODS_NS, 512
    stated = {"real_hz": [125], "steps": 512}
    await rig.start(
        board(HEADSET | {f"pwm{n + 1}": pin(n) | stated for n in (0, 1)}, strobe=STROBE)
    )
    assert 3.8 < await rig.set(1000) <= 4


async def test_the_models_see_a_rounded_period_that_nobody_told_of(rig):
    rig.sim.pwm_periods_ns = SHORT_PERIODS_NS
    await rig.start(board(HEADSET, strobe=STROBE))
    assert await rig.set(1000) == approx(4 * 125 / 90, rel=0.01)
    assert rig.violations
    rig.sim.chips = {}


async def test_a_rate_that_is_rounded_past_the_chips_highest_is_not_sent(rig, caplog):
    rig.sim.pwm_periods_ns, rig.sim.pwm_tells_grid = (160_000, 8_000_000), True
    light = await rig.start(board(HEADSET, strobe=STROBE))
    await rig.set(1000)
    light.set_strobe(5000, 20)
    await rig.wait(2)
    assert "makes 6250 Hz of 5000, and the chip takes 5000 at most" in caplog.text
    assert (light.health, rig.violations) == ("offline", [])
    light.set_strobe(90, 1000)
    await rig.wait(2)
    assert rig.ma == approx(4, abs=0.01)


async def test_rounding_does_not_pass_a_limit_that_duty_alone_enforces(rig):
    rig.sim.pwm_periods_ns, rig.sim.pwm_steps, rig.sim.pwm_tells_grid = (32_000,), 64, True
    await rig.start(board(MP3312L_PWM | {"max_current_ma": 10}))
    assert 9.5 < await rig.set(1000) <= 10


@pytest.mark.parametrize("has_break", [True, False])
@pytest.mark.parametrize("drains_early", [True, False])
async def test_an_mp3312l_stays_dark_when_off_and_through_suspend(rig, has_break, drains_early):
    rig.sim.uart_has_break, rig.sim.uart_drains_early = has_break, drains_early
    light = await rig.start(board(MP3312L))
    light.set_power(False)
    await rig.wait(1)
    assert rig.ma == 0
    for power in False, True:
        light.set_power(power)
        await rig.wait(1)
        light.set_asleep(True)
        await rig.wait(1)
        rig.sim.suspend()
        await rig.wait(60)
        assert rig.ma == 0
        light.set_asleep(False)
        await rig.wait(1)
        assert rig.ma == approx(5.94 * power, abs=0.05)


@pytest.mark.parametrize("failing", range(4))
async def test_an_mp3312l_resumes_whichever_operation_fails_after_its_effect(rig, failing):
    light = await rig.start(board(MP3312L))
    light.set_power(False)
    await rig.wait(1)
    count = iter(range(10_000))

    def fail_once(operation):
        if next(count) == failing:
            raise TransferError("late")

    rig.sim.after_operation = fail_once
    for asleep in True, False:
        light.set_asleep(asleep)
        await rig.wait(0.01)
    light.set_power(True)
    await rig.wait(20)
    assert rig.ma == approx(5.94, abs=0.05)


async def test_an_mp3022_takes_its_level_where_mosi_idles_high(rig):
    rig.sim.mosi_idles_high = True
    await rig.start(board(MP3022))
    assert await rig.set(1000) == approx(20, abs=0.4)
    assert await rig.set(500) == approx(10, abs=0.4)
