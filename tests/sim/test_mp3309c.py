import pytest
from pytest import approx

from tests.sim.bench import BUS, PWM0, assert_only_violation, lit, start_pwm
from wledd.links.base import TransferError

WIRING = {"model": "mp3309c", "i2c_bus": BUS, "rfb_ohm": 10, "max_current_ma": 20}


def attach(board, **wiring):
    return board.attach("chip", WIRING | wiring), board.i2c(BUS, 0x17)


@pytest.mark.parametrize(
    ("value", "reference_mv"),
    [
        (0x7C, 0),
        (0x80, 0),
        (0xC0, 5),
        (0x98, 38),
        (0xD8, 44),
        (0x84, 62),
        (0xF4, 104),
        (0x8C, 116),
        (0xFC, 200),
    ],
)
def test_levels_are_bit_reversed(board, value, reference_mv):
    chip, device = attach(board)
    assert chip.registers == {0x00: 0x7C, 0x01: 0x28}
    device.write(0x00, value)
    assert chip.currents_ma() == approx({1: reference_mv / 10})
    assert chip.violations == []


@pytest.mark.parametrize(
    ("register", "value", "words"),
    [
        (0x00, 0xFC, "max_current_ma"),
        (0x00, 0x01, "Reserved"),
        (0x01, 0x68, "DIMS"),
        (0x01, 0x38, "OVP"),
        (0x02, 0x00, "unknown"),
    ],
)
def test_rules(board, register, value, words):
    chip, device = attach(board, max_current_ma=19)
    device.write(register, value)
    assert_only_violation(chip, words)


def test_pwm_dims_and_a_long_low_shuts_down(board, clock):
    chip, device = attach(board, pwm=PWM0)
    pwm = start_pwm(board, 1_000_000, 250_000)
    clock.sleep(0.010)
    device.write(0x00, 0xFC)
    assert (chip.currents_ma(), chip.peaks_ma()) == ({1: 5}, {1: 20})
    pwm.set_pulse(0)
    clock.sleep(0.019)
    assert device.read(0x00) == 0xFC
    clock.sleep(0.002)
    with pytest.raises(TransferError):
        device.read(0x00)
    pwm.set_pulse(250_000)
    assert (lit(chip), chip.violations) == ([], [])
    clock.sleep(0.009)
    assert device.read(0x00) == 0x7C
    assert_only_violation(chip, "10 ms")


@pytest.mark.parametrize("period_ns", [400_000, 6_000_000])
def test_pwm_range(board, clock, period_ns):
    chip, device = attach(board, pwm=PWM0)
    start_pwm(board, period_ns, 100_000)
    clock.sleep(0.010)
    device.write(0x00, 0xFC)
    assert_only_violation(chip, "outside 200 to 2000 Hz")


@pytest.mark.parametrize("sticky", [False, True])
@pytest.mark.parametrize(
    ("fault", "bit"), [("output-short", 4), ("led-open", 2), ("over-temperature", 1)]
)
def test_faults(board, sticky, fault, bit):
    chip, device = attach(board)
    chip.sticky_faults = sticky
    chip.inject(fault, lasting=False)
    device.write(0x01, 0x30)
    assert [device.read(0x01), device.read(0x01)] == [0x30 | bit, 0x30 | bit * sticky]
    chip.power_loss()
    assert device.read(0x01) == 0x28
    assert chip.violations == []
