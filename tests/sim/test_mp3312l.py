import pytest
from pytest import approx

from tests.sim.bench import ENABLE, PWM0, assert_only_violation, lit, start_pwm

WIRING = {"model": "mp3312l", "uart": "/dev/ttyS1", "riset_kohm": 63.4, "max_current_ma": 19.8}
FULL_SCALE_MA = 19.8208
CODE_1 = "100000000000000011110001"


def runs(*microseconds):
    """Alternate levels, starting low."""
    return [(bool(index % 2), us / 1e6) for index, us in enumerate(microseconds)]


def frame(bits, short=20, long=60, end=10):
    phases = [us for bit in bits for us in ((short, long) if bit == "1" else (long, short))]
    return runs(*phases, end, 500)


def wire_bits(word):
    return f"{word:024b}"[::-1]


def uart_frame(code):
    return bytes(0xFF * int(bit) for bit in wire_bits(0x8F0000 | code) + "1")


DETECTION = runs(2600, 110, 270, 10)


@pytest.fixture
def chip(board):
    return board.attach("chip", WIRING)


def test_powers_up_lit_and_deaf(chip):
    chip.feed(frame(CODE_1))
    assert chip.currents_ma() == approx({1: FULL_SCALE_MA, 2: FULL_SCALE_MA}, rel=1e-5)
    assert (chip.code, chip.one_wire, chip.violations) == (511, False, [])


@pytest.mark.parametrize(("short", "long"), [(5, 15), (5, 360), (120, 360)])
def test_frame_at_the_limits(chip, short, long):
    chip.feed(DETECTION + frame(CODE_1, short, long, end=2))
    assert chip.currents_ma()[2] == approx(FULL_SCALE_MA / 511, rel=1e-5)
    assert (chip.code, chip.one_wire, chip.violations) == (1, True, [])


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (frame(CODE_1, short=4), "short phase"),
        (frame(CODE_1, long=59), "three times"),
        (frame("0" * 24, long=361), "360 µs"),
        (frame(CODE_1, end=1), "ended with"),
        (frame(CODE_1, end=400), "ended with"),
        (frame(CODE_1[:23]), "after 23 of"),
        (frame(CODE_1[:12], end=3000), "shut the chip down"),
        (frame(CODE_1[::-1]), "address"),
        (frame(wire_bits(0x8F0201)), "reserved"),
        (frame(wire_bits(0x8F0401)), "acknowledge"),
        (frame(wire_bits(0x8F01FF)), "max_current_ma"),
    ],
)
def test_bad_frames(chip, bad, words):
    chip.feed(DETECTION + bad)
    assert chip.code == 511
    assert_only_violation(chip, words)


def test_frame_needs_a_high_before_it(chip):
    chip.feed(runs(2600, 110, 270, 1) + frame(CODE_1))
    assert_only_violation(chip, "before a frame")


@pytest.mark.parametrize(("high", "low"), [(90, 300), (110, 250), (500, 510)])
def test_bad_detection(chip, high, low):
    chip.feed(runs(2600, high, low, 10) + frame(CODE_1))
    assert chip.code == 511
    assert_only_violation(chip, "Detection")


@pytest.mark.parametrize(("clock_error", "gap_s"), [(0, 0), (0.05, 40e-6), (-0.05, 40e-6)])
def test_every_code_through_a_uart(board, chip, clock_error, gap_s):
    board.clock_error, board.byte_gap_s = clock_error, gap_s
    uart = board.uart("/dev/ttyS1")
    uart.send(b"\x40", 2400)
    for code in range(511):
        uart.send(uart_frame(code), 38400)
        assert chip.code == code
    assert chip.violations == []


def test_a_long_gap_between_bytes_spoils_a_frame(board, chip):
    board.byte_gap_s = 60e-6
    uart = board.uart("/dev/ttyS1")
    uart.send(b"\x40", 2400)
    uart.send(uart_frame(1), 38400)
    assert_only_violation(chip, "three times")


def test_break_shuts_down_and_close_relights(board, clock, chip):
    uart = board.uart("/dev/ttyS1")
    for low_s in (0, 0.001, 1):
        uart.send(b"\x40", 2400)
        uart.send(uart_frame(7), 38400)
        uart.hold_low(True)
        clock.sleep(low_s)
        assert lit(chip) == ([] if low_s > 0.0025 else [1, 2])
        uart.hold_low(False)
    uart.hold_low(True)
    clock.sleep(0.003)
    uart.close()
    assert (lit(chip), chip.code, chip.violations) == ([1, 2], 511, [])


def test_power_loss_forgets_detection(chip):
    chip.feed(DETECTION + frame(CODE_1))
    chip.power_loss()
    chip.feed(frame(CODE_1))
    assert (chip.code, chip.violations) == (511, [])


@pytest.mark.parametrize(("fault", "strings"), [("led-open", []), ("led-short", [2])])
def test_faults_latch_until_en_is_cycled(chip, fault, strings):
    chip.inject(fault, lasting=False)
    assert lit(chip) == strings
    chip.feed(DETECTION)
    assert lit(chip) == [1, 2]


def test_pwm_dimming(board, clock):
    chip = board.attach("chip", WIRING | {"uart": None, "pwm": PWM0, "enable_gpio": ENABLE})
    pwm = start_pwm(board, 50_000, 12_500)
    assert lit(chip) == []
    enable = board.gpio("gpiochip0", 1, True)
    assert chip.peaks_ma()[1] == approx(FULL_SCALE_MA / 4, rel=1e-5)
    pwm.set_pulse(50_000)
    assert_only_violation(chip, "max_current_ma")
    chip.violations.clear()
    pwm.set_period(250_000)
    assert_only_violation(chip, "4000 Hz")
    enable.set(False)
    clock.sleep(0.002)
    assert lit(chip) == [1, 2]
    clock.sleep(0.001)
    assert lit(chip) == []
