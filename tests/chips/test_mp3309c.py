import pytest

from tests.boards import MP3309C, board, pin
from wledd.base.errors import UsageError

PWM = MP3309C | {"dimming": "pwm", "pwm": pin(0)}
TABLE_1_MV = [5, 8, 11, 14, 17, 20, 23, 26, 29, 32, 35, 38, 44, 50, 56, 62]
TABLE_1_MV += [68, 74, 80, 86, 92, 98, 104, 116, 128, 140, 152, 164, 176, 188, 200]


def test_the_levels_are_table_1(bench):
    assert list(bench(MP3309C).settings.ladder().codes) == TABLE_1_MV


@pytest.mark.parametrize(("mv", "byte"), [(5, 0xC0), (62, 0x84), (116, 0x8C), (200, 0xFC)])
def test_the_level_is_bit_reversed(bench, mv, byte):
    b = bench(MP3309C).start(mv)
    assert (b.registers[0x00], b.ma) == (byte, pytest.approx(mv / 10))


@pytest.mark.parametrize(
    ("setting", "byte"),
    [({"ovp_v": 13.5}, 0x20), ({}, 0x30), ({"ovp_v": 35.5}, 0x28), ({"synchronous": False}, 0x10)],
)
def test_setting(bench, setting, byte):
    assert bench(MP3309C, **setting).start(5).registers[0x01] == byte


def test_the_top_level_is_the_last_under_the_limit(bench):
    assert bench(MP3309C, max_current_ma=15).settings.ladder().codes[-1] == 140


@pytest.mark.parametrize("sticky", [True, False])
def test_a_cycle_tells_sticky_fault_bits_from_self_clearing_ones(bench, sticky):
    b = bench(MP3309C).start(62)
    b.model.sticky_faults = sticky
    b.model.inject("output-short", lasting=False)
    b.driver.cycle()
    assert b.driver.stuck_faults == ({"output-short"} if sticky else set())


def test_pwm_dimming_keeps_dims_clear_and_the_reference_at_the_limit(bench):
    b = bench(PWM, max_current_ma=15).start(250)
    assert b.registers[0x01] & 0x40 == 0
    assert (b.model.peaks_ma()[1], b.ma) == (14, pytest.approx(3.5))
    assert b.costs(500) == ["pulse 500000"]


@pytest.mark.parametrize("off_s", [0.001, 1])
def test_pwm_dimming_programs_the_chip_again_after_a_low(bench, off_s):
    b = bench(PWM).start(250).show(None)
    b.wait(off_s)
    seen = b.watch()
    b.show(100)
    assert (b.registers[0x01], set(seen)) == (0x30, {0, 2})


BY_STEP = {"rfb_ohm": None, "max_current_ma": None, "max_step": 23}


def test_max_step_is_the_top_of_the_ladder(bench):
    b = bench(MP3309C | BY_STEP)
    assert (list(b.settings.ladder().codes), b.settings.currents_known) == (TABLE_1_MV[:23], False)
    assert b.start(104).registers[0x00] == 0b1_11101_00
    b.show(116)
    assert "max_step 23" in b.model.violations.pop()


@pytest.mark.parametrize("last", [255, 4095])
def test_max_step_holds_under_pwm_and_every_duty_of_a_table_is_met(bench, last):
    b = bench(PWM | BY_STEP, min_duty=1 / last, pwm_hz=300)
    ladder, top = b.settings.ladder(), b.settings.max_current_ma
    b.driver.connect()
    for level in (1, 2, 3, 100, last - 1, last):
        b.show(ladder.nearest(top * level / last, top))
        assert b.registers[0x00] == 0b1_11101_00
        assert b.ma / b.model.peaks_ma()[1] == pytest.approx(level / last, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"max_step": 23}, "rfb_ohm = 10: not allowed with max_step"),
        (BY_STEP | {"max_current_ma": 20}, "max_current_ma = 20: not allowed with max_step"),
        ({"rfb_ohm": None}, "rfb_ohm is missing: required, unless max_step"),
        (BY_STEP | {"max_step": 32}, "1 to 31"),
        (BY_STEP | {"ovp_v": 12}, "ovp_v = 12"),
        ({"nits": [[1, 20], [2, 20]]}, "is out of order"),
    ],
)
def test_refusals(panel, keys, words):
    with pytest.raises(UsageError, match=words):
        panel(board(MP3309C | keys))
