"""A chip that a boot loader or a kernel driver left lit."""

import logging

import pytest
from pytest import approx

from tests.boards import GPIO, MP3309C, MP3314A, MP3318, board, pin
from tests.sim.bench import start_pwm
from wledd.chips.levels import Output

BY_STEP = MP3309C | {"rfb_ohm": None, "max_current_ma": None, "max_step": 31}


def leave(b, registers):
    """As whoever ran before did, with the enable line high and then let go."""
    if b.settings.enable_gpio:
        b.board.gpio("gpiochip0", 1, not b.settings.enable_gpio.active_low).close()
    b.wait(1)
    b.registers.update(registers)


def assert_taken_over(b, code):
    before, seen = b.ma, b.watch()
    b.driver.connect()
    assert (b.driver.showing(), b.driver.poll()) == (Output(code), True)
    b.show(code)
    assert seen == approx([before] * len(seen), rel=1e-4)
    assert (before > 0, b.driver.darkened_for) == (True, [])


# Step 13 is 44 mV. 0x28 is the reset value of 0x01, 0x08 has SYNC clear, and 0x70 has DIMS set.
@pytest.mark.parametrize("control", [0x30, 0x28, 0x08, 0x70])
@pytest.mark.parametrize("enable_gpio", [None, GPIO, GPIO | {"active_low": True}])
def test_an_mp3309c_stays_lit_whatever_its_settings(bench, control, enable_gpio):
    b = bench(BY_STEP, enable_gpio=enable_gpio)
    leave(b, {0x00: 0b1_10110_00, 0x01: control})
    assert_taken_over(b, 44)
    assert b.registers[0x01] == 0x30


@pytest.mark.parametrize("control", [0x30, 0x70])
def test_an_mp3309c_keeps_its_duty(bench, control):
    b = bench(BY_STEP, dimming="pwm", pwm=pin(0), pwm_hz=300, duty_steps=255)
    start_pwm(b.board, 3_333_333, 3_333_333 * 64 // 255).close()
    leave(b, {0x00: 0xFC, 0x01: control})
    assert_taken_over(b, 64)


def test_linuxs_way_of_being_off_is_dark(bench):
    b = bench(BY_STEP, enable_gpio=GPIO)
    leave(b, {0x00: 0x80, 0x01: 0x30})
    b.driver.connect()
    assert (b.driver.showing(), b.ma, b.show(44).registers[0x00]) == (None, 0, 0b1_10110_00)


def test_an_mp3318_takes_its_protection_settings_while_lit(bench):
    b = bench(MP3318, enable_gpio=GPIO)
    leave(b, {0x10: 0x0D, 0x11: 0x00, 0x19: 0x40})
    assert_taken_over(b, 0x207)
    assert (b.registers[0x13], b.registers[0x1E]) == (0x6B, 0x54)


def test_an_mp3314a_takes_its_protection_settings_while_lit(bench):
    b = bench(MP3314A).start(1000)
    b.driver.close()
    b.driver = b.settings.driver(b.board, None)
    b.registers[0x0B] = 0x60
    assert_taken_over(b, 1000)
    assert b.registers[0x0B] == 0x66


@pytest.mark.looptime
@pytest.mark.parametrize(("change", "found"), [({"ovp_v": 38}, 489), ({"strings": [1]}, None)])
async def test_the_level_is_found_or_the_log_says_which_setting_blinked(rig, caplog, change, found):
    caplog.set_level(logging.INFO)
    await rig.start(board())
    light = await rig.restart(board(MP3318 | change))
    await rig.wait(1)
    assert light.supervisor.chips[0].found == (found and Output(found))
    assert ("put out to change CH2EN=1 to CH2EN=0" in caplog.text) == (not found)
