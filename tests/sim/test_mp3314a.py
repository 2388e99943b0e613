import pytest
from pytest import approx

from tests.sim.bench import BUS, ENABLE, PWM0, PWM1, assert_only_violation, lit, start_pwm, write
from wledd.links.base import TransferError

WIRING = {"model": "mp3314a", "i2c_bus": BUS, "riset_kohm": 40, "max_current_ma": 80}
STROBE = {
    "source": "host",
    "rate_hz": 100,
    "pulse_us": 1000,
    "max_duty": 0.13,
    "max_average_current_ma": 4.0,
}
HEADSET = {"pwm1": PWM0, "pwm2": PWM1, "strobe": STROBE}
ON, OFF = (0x02, 0x5D), (0x02, 0x5C)
MS = 1_000_000


def attach(board, **wiring):
    return board.attach("chip", WIRING | wiring), board.i2c(BUS, 0x28)


def test_powers_up_lit_and_blameless(board):
    chip, device = attach(board, max_current_ma=5)
    registers = [0x02, 0x03, 0x04, 0x06, 0x07, 0x08, 0x0A, 0x0B, 0x0E, 0x1D, 0x1F]
    assert bytes(map(device.read, registers)).hex(" ") == "9d 7f 70 ff 3f a7 a0 66 32 11 00"
    assert chip.currents_ma() == dict.fromkeys(range(1, 7), 20)
    write(device, (0x07, 0x2F), (0x0A, 0x90), (0x05, 0x38), (0x10, 0xC0))
    assert device.read(0x10) == 0xC0
    assert chip.violations == []


@pytest.mark.parametrize(
    ("riset_kohm", "iset", "high", "low", "expected_ma"),
    [
        (25, 0xA7, 0x7F, 0xFF, 80),
        (25, 0xA3, 0x7F, 0xFF, 50),
        (None, 0xA3, 0x4F, 0xFF, 23),
        (40, 0xA7, 0x03, 0x33, 1),
    ],
)
def test_current(board, riset_kohm, iset, high, low, expected_ma):
    chip, device = attach(board, riset_kohm=riset_kohm, strings=[1, 6])
    write(device, OFF, (0x03, 0x61), (0x08, iset), (0x06, low), (0x07, high), ON)
    assert chip.currents_ma() == approx({1: expected_ma, 6: expected_ma})
    assert chip.violations == []


@pytest.mark.parametrize(("latches", "level"), [(True, 0xFFF), (False, 0xF00)])
def test_low_byte_latch(board, latches, level):
    chip, device = attach(board)
    chip.latches_on_high_byte = latches
    device.write(0x06, 0)
    assert chip.peaks_ma()[1] == approx(20 * level / 4095)


@pytest.mark.parametrize(
    ("wiring", "writes", "words"),
    [
        ({}, [OFF, (0x02, 0x9D)], "invalid mode"),
        ({}, [ON, (0x02, 0x1D)], "invalid mode"),
        ({}, [OFF, (0x04, 0x50), ON], "not below OVP"),
        ({}, [(0x04, 0x78), (0x0E, 0xFF)], "not below OVP"),
        ({}, [(0x02, 0x58)], "Reserved bits 0x04"),
        ({}, [(0x04, 0x30)], "Reserved bits 0x40"),
        ({}, [(0x04, 0x48)], "OVP in register 0x04"),
        ({}, [(0x0A, 0xE0)], "SRSW"),
        ({}, [(0x0A, 0xB0)], "FSW"),
        ({}, [(0x1D, 0x11)], "read-only"),
        ({}, [(0x09, 0x00)], "unknown"),
        ({"max_current_ma": 22}, [(0x07, 0x4F)], "max_current_ma"),
        ({"max_current_ma": 19}, [OFF, ON], "max_current_ma"),
        ({"riset_kohm": None}, [OFF, ON], "no resistor"),
        ({"strings": [1, 2, 3, 4, 5]}, [OFF, ON], "Channel 6"),
    ],
)
def test_rules(board, wiring, writes, words):
    chip, device = attach(board, **wiring)
    write(device, *writes)
    assert_only_violation(chip, words)


def test_unprogrammed_part_keeps_its_modes(board):
    chip, device = attach(board)
    chip.factory_programmed = False
    write(device, OFF)
    assert device.read(0x02) == 0x9C
    write(device, ON)
    assert_only_violation(chip, "invalid mode")


def test_en_pin(board, clock):
    chip, device = attach(board, enable_gpio=ENABLE, max_current_ma=5)
    with pytest.raises(TransferError):
        device.read(0x1D)
    assert lit(chip) == []
    enable = board.gpio("gpiochip0", 1, True)
    clock.sleep(0.002)
    write(device, OFF)
    assert (chip.violations, len(chip.unavoidable)) == ([], 1)
    # It was dark already, so this wake is the host's own doing.
    enable.set(False)
    enable.set(True)
    assert_only_violation(chip, "20 mA, over max_current_ma")
    chip.violations.clear()
    clock.sleep(0.0019)
    assert device.read(0x02) == 0x9D
    assert_only_violation(chip, "2 ms")


def test_standby_watches_only_pwm1(board, clock):
    chip, device = attach(board, **HEADSET)
    left = start_pwm(board, 10 * MS, MS)
    start_pwm(board, 10 * MS, MS // 2, channel=1)
    assert chip.currents_ma() == approx({1: 2, 2: 2, 3: 2, 4: 1, 5: 1, 6: 1})
    left.set_pulse(0)
    clock.sleep(0.057)
    assert lit(chip) == [4, 5, 6]
    clock.sleep(0.002)
    assert lit(chip) == []
    device.write(0x03, 0x3F)
    assert chip.peaks_ma() == {1: 0, 2: 0, 3: 0, 4: 20, 5: 20, 6: 20}
    assert chip.violations == []


def test_strobe_limits_blame_only_a_rise(board):
    chip, device = attach(board, **HEADSET)
    pwm = start_pwm(board, 10 * MS, MS)
    pwm.set_period(7 * MS)
    assert_only_violation(chip, "max_duty")
    chip.violations.clear()
    device.write(0x07, 0x7F)
    assert_only_violation(chip, "max_average_current_ma")
    chip.violations.clear()
    pwm.set_pulse(990_000)
    device.write(0x07, 0x7E)
    assert chip.violations == []


def test_raising_en_over_a_stuck_pwm(board):
    start_pwm(board, 10 * MS, 3 * MS // 2)
    chip, _ = attach(board, enable_gpio=ENABLE, **HEADSET)
    assert chip.violations == []
    board.gpio("gpiochip0", 1, True)
    assert_only_violation(chip, "max_duty")


@pytest.mark.parametrize(
    ("period_ns", "pulse_ns", "words"),
    [(25 * MS, MS, "40 Hz"), (100_000, 10_000, "10000 Hz"), (10 * MS, 900, "0.9 µs")],
)
def test_pwm_range(board, period_ns, pulse_ns, words):
    chip, device = attach(board, **HEADSET)
    write(device, OFF)
    start_pwm(board, period_ns, pulse_ns)
    assert chip.violations == []
    write(device, ON)
    assert_only_violation(chip, words)


def test_panel_strobe(board):
    chip, _ = attach(board, strobe=STROBE | {"source": "panel"})
    assert chip.currents_ma()[4] == approx(2)
    chip.set_external_pwm(0.5)
    assert chip.currents_ma()[4] == approx(10)
    assert chip.violations == []


@pytest.mark.parametrize(
    ("fault", "bit", "still_lit"),
    [
        ("led-short", 0x01, 5),
        ("led-open", 0x02, 5),
        ("over-voltage", 0x04, 6),
        ("over-current", 0x08, 0),
        ("over-temperature", 0x10, 0),
        ("led-ground", 0x20, 5),
        ("under-voltage", 0x40, 0),
    ],
)
def test_faults(board, fault, bit, still_lit):
    chip, device = attach(board)
    chip.inject(fault, lasting=False)
    assert chip.registers[0x1F] == bit
    assert [device.read(0x1F), device.read(0x1F)] == [bit, 0]
    chip.inject(fault, lasting=True)
    board.sleep(0.041)
    assert [device.read(0x1F), device.read(0x1F)] == [bit, bit]
    assert len(lit(chip)) == still_lit
    write(device, OFF)
    assert [device.read(0x1F), device.read(0x1F)] == [bit, 0]
    chip.clear()
    write(device, ON)
    assert len(lit(chip)) == 6


@pytest.mark.parametrize(
    ("fault", "bit", "lit_ms"),
    [("led-short", 0x01, 1.8), ("led-open", 0x02, 24), ("led-ground", 0x20, 40)],
)
@pytest.mark.parametrize("adds_up", [True, False])
def test_a_strings_fault_takes_light_to_see(board, fault, bit, lit_ms, adds_up):
    chip, device = attach(board, strobe=STROBE | {"source": "panel"})
    chip.counts_across_pulses = adds_up
    chip.inject(fault, lasting=True)
    board.sleep(0.95 * lit_ms / 100)
    assert device.read(0x1F) == 0
    board.sleep(0.1 * lit_ms / 100)
    assert device.read(0x1F) == bit * adds_up
    chip.set_external_pwm(0.2)
    board.sleep(1)
    assert device.read(0x1F) == bit * (adds_up or lit_ms < 2)


def test_a_shorted_output_is_dark_with_no_bit(board):
    chip, device = attach(board)
    chip.inject("output-short", lasting=True)
    board.sleep(1)
    assert (lit(chip), device.read(0x1F)) == ([], 0)


def test_over_current_latches_until_power_or_enable_is_cycled(board):
    chip, device = attach(board)
    chip.inject("over-current", lasting=False)
    write(device, ON, (0x07, 0x0F))
    assert lit(chip) == []
    chip.power_loss()
    assert chip.currents_ma()[1] == 20
    assert device.read(0x1F) == 0
