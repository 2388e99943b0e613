import pytest

from tests.boards import GPIO, HEADSET, MP3314A, STROBE
from tests.rig import refuse
from wledd.chips.levels import Pulses
from wledd.links.base import LinkError

NINETY_HZ = Pulses(11_111_112, 1_000_000, 1_000_000)


def test_registers(bench):
    assert bench(MP3314A).start(0x3F1).registers == {
        0x02: 0b0_1_011_10_1,
        0x03: 0b0_0_110011,
        0x04: 0b01_101_000,
        0x06: 0xF1,
        0x07: 0b0_111_0011,
        0x08: 0xA7,
        0x0A: 0xA0,
        0x0B: 0x66,
        0x0E: 110,
        0x1D: 0x11,
        0x1F: 0,
    } | {0x05: 0, 0x10: 0}


@pytest.mark.parametrize(
    ("setting", "register", "value"),
    [
        ({"current_limit_a": 0.45}, 0x02, 0x45),
        ({"current_limit_a": 1.5}, 0x02, 0x7D),
        ({"strings": [3]}, 0x03, 0x04),
        ({"standby_on_pwm1_low": True}, 0x03, 0x73),
        ({"ovp_v": 21, "vout_v": 16}, 0x04, 0x50),
        ({"ovp_v": 43}, 0x04, 0x78),
        ({"vout_v": 16.106}, 0x0E, 0x01),
        ({"vout_v": 21.25}, 0x0E, 0x32),
        ({"riset_kohm": 40, "max_current_ma": 20}, 0x07, 0x30),
        ({"riset_kohm": 40, "max_current_ma": 20.1}, 0x07, 0x40),
        ({"max_current_ma": 5, "imax_ma": 30}, 0x07, 0x60),
        ({"riset_kohm": None}, 0x08, 0xA3),
        ({"under_voltage_lockout": False}, 0x08, 0x87),
        ({"slew_drivers": 1}, 0x0A, 0x20),
        ({"switching_khz": 312}, 0x0A, 0x80),
        ({"switching_khz": 625}, 0x0A, 0x90),
        ({"spread_spectrum": "1/150"}, 0x0B, 0x26),
        ({"spread_range": "1/16"}, 0x0B, 0x76),
        ({"short_threshold_v": 10}, 0x0B, 0x6E),
        ({"ground_short_ms": 20}, 0x0B, 0x64),
        ({"extra_writes": [{"register": 0x05, "value": 0x38}]}, 0x05, 0x38),
    ],
)
def test_setting(bench, setting, register, value):
    assert bench(MP3314A, **setting).start(1).registers[register] == value


@pytest.mark.parametrize(("riset_kohm", "full_scale_ma"), [(40, 20), (40, 50), (25, 80)])
def test_full_scale_examples(bench, riset_kohm, full_scale_ma):
    b = bench(MP3314A, riset_kohm=riset_kohm, max_current_ma=full_scale_ma)
    assert b.start(0xFFF).ma == pytest.approx(full_scale_ma)


def test_the_high_byte_goes_last_even_when_it_is_unchanged(bench):
    assert bench(MP3314A).start(0x100).costs(0x101) == ["write 0x06=0x01", "write 0x07=0x71"]


@pytest.mark.parametrize("trusting", [True, False])
def test_a_chip_that_does_not_latch_overshoots_only_if_trusted(bench, trusting):
    b = bench(MP3314A, trust_level_latch=trusting)
    b.model.latches_on_high_byte = False
    seen = b.start(0xD23).watch()
    b.show(0x691)
    assert (max(seen) > 45) == trusting
    b.model.violations.clear()


def test_a_part_without_factory_programming_is_named_and_stays_dark(bench):
    b = bench(MP3314A)
    b.model.factory_programmed = False
    with pytest.raises(LinkError, match="factory-programmed"):
        b.start(100)
    assert b.ma == 0


def test_a_restart_over_the_over_current_latch_lights_again(bench):
    b = bench(MP3314A).start(100)
    b.model.inject("over-current", lasting=False)
    assert b.ma == 0
    assert b.restart(100).ma > 0


def test_pulses_start_after_the_chip_is_enabled(bench):
    b = bench(HEADSET, STROBE)
    seen = b.watch()
    b.start(2000, NINETY_HZ)
    assert set(seen[:-2]) == {0}
    assert b.ma == pytest.approx(80 * 2000 / 4095 * 0.09)


def test_a_restart_does_not_interrupt_the_strobe(bench):
    b = bench(HEADSET, STROBE).start(2000, NINETY_HZ)
    before, seen = b.ma, b.watch()
    b.restart(2000, NINETY_HZ)
    assert set(seen) == {before}


def test_a_runaway_pulse_is_stopped_even_if_the_bus_is_missing(bench):
    b = bench(HEADSET, STROBE, enable_gpio=None)
    pwm = b.board.pwm("pwmchip0", 0)
    pwm.set_period(10_000_000), pwm.set_pulse(9_000_000), pwm.enable(), pwm.close()
    b.model.violations.clear()
    b.board.set_bus_present("chip", False)
    with pytest.raises(LinkError):
        b.driver.connect()
    assert b.ma == 0


def test_a_dark_left_eye_leaves_the_right_one_lit(bench):
    b = bench(HEADSET, STROBE).start(2000, NINETY_HZ._replace(left_ns=0))
    b.wait(1)
    assert [ma > 0 for ma in b.model.currents_ma().values()] == [False, False, True, True]


@pytest.mark.parametrize("after_operation", range(1, 32))
def test_a_brown_out_during_start_never_meets_the_new_range_at_full_level(bench, after_operation):
    b = bench(MP3314A, riset_kohm=25, max_current_ma=70)
    seen = []

    def brown_out(line):
        if len(seen) == after_operation:
            b.model.power_loss()
        seen.append(b.ma)

    b.board.after_operation = brown_out
    try:
        b.start(100)
    except LinkError:
        assert b.ma == 0
    assert max(seen) <= 32
    b.model.violations.clear()


def test_a_chip_that_was_woken_and_cannot_be_programmed_is_put_back_to_sleep(bench):
    b = bench(MP3314A, enable_gpio=GPIO)
    b.board.before_operation = refuse("i2c")
    with pytest.raises(LinkError):
        b.driver.connect()
    assert b.ma == 0


def test_one_broken_pwm_does_not_prevent_switching_off(bench):
    b = bench(HEADSET, STROBE, enable_gpio=None).start(2000, NINETY_HZ)
    b.board.before_operation = refuse("pwmchip0/0")
    b.driver.cut()
    assert set(b.model.currents_ma().values()) == {0}


def test_an_over_current_is_remembered_until_the_chip_has_been_cycled(bench):
    b = bench(MP3314A).start(100)
    b.model.inject("over-current", lasting=False)
    b.board.before_operation = refuse("write")
    with pytest.raises(LinkError):
        b.restart(100)
    b.driver.take_faults()
    b.driver.disconnect()
    b.board.before_operation = None
    assert b.start(100).ma > 0


def test_a_plain_mp3314_that_its_boot_loader_set_up_gets_no_write(bench):
    b = bench(MP3314A)
    b.registers[0x04] = 0xB8
    with pytest.raises(LinkError, match="plain MP3314"):
        b.driver.connect()
    assert not [line for line in b.log if "write" in line]
