"""The judge's own count of flashes, with nothing but register writes behind it."""

import pytest

from tests.sim.bench import BUS, ENABLE, assert_only_violation, write

LIMIT = {"i2c_bus": BUS, "max_flashes_per_s": 3, "full_light_ma": 25}


@pytest.fixture
def mp3318(board):
    chip = board.attach("chip", LIMIT | {"model": "mp3318", "flash_max_current_ma": 50})
    device = board.i2c(BUS, 0x36)
    write(device, (0x11, 0x00), (0x19, 0xFF), (0x10, 0x0F))
    board.sleep(2)
    return chip, device


def repeat(board, times, period_s, *steps):
    for step in steps * times:
        step()
        board.sleep(period_s / len(steps))


def levels(device, *codes):
    return [lambda code=code: device.write(0x19, code) for code in codes]


# One code of 0x19 is 0.0976 mA, so a tenth of full light is 25.6 of them.
@pytest.mark.parametrize(
    ("codes", "times", "period_s", "flashes"),
    [
        ((0, 255), 3, 0.1, False),
        ((0, 255), 4, 0.33, True),
        ((0, 255), 20, 1 / 3, False),
        ((230, 255), 20, 0.1, False),
        ((229, 255), 4, 0.1, True),
        ((245, 235, 225, 235, 245, 255), 4, 0.1, True),
        ((0, 50, 100, 150, 200, 255), 3, 0.1, False),
    ],
)
def test_a_flash_is_a_rise_of_a_tenth_after_a_fall(board, mp3318, codes, times, period_s, flashes):
    chip, device = mp3318
    repeat(board, times, period_s, *levels(device, *codes))
    assert (len(chip.violations), chip.unavoidable) == (flashes, [])


@pytest.mark.parametrize(("then", "flashes"), [(19, False), (21, True)])
def test_under_a_smaller_full_light_only_a_step_up_ends_an_old_rise(board, mp3318, then, flashes):
    chip, device = mp3318
    repeat(board, 1, 4, *levels(device, 0, 20))
    board.attach("chip", LIMIT | {"model": "mp3318", "full_light_ma": 12})
    repeat(board, 1, 0.05, *levels(device, then))
    repeat(board, 3, 0.1, *levels(device, 0, 255))
    assert len(chip.violations) == flashes


def test_a_ramp_is_counted_when_it_rises_and_not_when_it_is_next_looked_at(board, mp3318):
    chip, device = mp3318
    write(device, (0x10, 0x0E), (0x11, 0x0A), (0x10, 0x0F))
    board.sleep(2)
    repeat(board, 3, 0.2, *levels(device, 0, 255))
    repeat(board, 1, 0.2, *levels(device, 0, 255))
    board.sleep(5)
    assert_only_violation(chip, "more than 3 times")


def test_lighting_a_chip_after_each_brown_out_is_the_hosts_doing(board, mp3318):
    chip, device = mp3318
    repeat(board, 4, 0.1, chip.power_loss, lambda: write(device, (0x11, 0x00), (0x10, 0x0F)))
    assert_only_violation(chip, "max_flashes_per_s")


@pytest.mark.parametrize("cause", ["fault", "flash"])
def test_a_blinking_fault_and_the_flash_are_listed_apart(board, mp3318, cause):
    chip, device = mp3318
    steps = (lambda: chip.inject("over-temperature", lasting=True), chip.clear)
    repeat(board, 6, 0.1, *(steps if cause == "fault" else [lambda: device.write(0x17, 0x0D)]))
    assert (chip.violations, len(chip.unavoidable)) == ([], 1)


def test_a_chip_that_wakes_lit_is_listed_apart(board):
    chip = board.attach("chip", LIMIT | {"model": "mp3314a", "riset_kohm": 40})
    device = board.i2c(BUS, 0x28)
    repeat(board, 6, 0.1, lambda: device.write(0x02, 0x9C), chip.power_loss)
    assert (chip.violations, len(chip.unavoidable)) == ([], 1)


def test_waking_a_chip_does_not_excuse_the_level_that_follows(board):
    chip = board.attach("chip", LIMIT | {"model": "mp3309c", "rfb_ohm": 8, "enable_gpio": ENABLE})
    line, device = board.gpio("gpiochip0", 1, False), board.i2c(BUS, 0x17)
    steps = (lambda: line.set(True), lambda: device.write(0x00, 0xFC), lambda: line.set(False))
    repeat(board, 5, 0.15, *steps)
    assert_only_violation(chip, "max_flashes_per_s")


@pytest.mark.parametrize("by_host", [True, False])
def test_a_pulse_width_counts_against_whoever_wrote_it(board, by_host):
    chip = board.attach("chip", LIMIT | {"model": "mp3314a", "riset_kohm": 40})
    write(board.i2c(BUS, 0x28), (0x02, 0x5D), (0x07, 0x3F))
    repeat(board, 6, 0.1, *(lambda d=d: chip.set_external_pwm(d, by_host) for d in (0, 1)))
    assert (len(chip.violations), len(chip.unavoidable)) == (by_host, not by_host)
