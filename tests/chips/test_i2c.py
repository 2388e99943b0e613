"""What the three I2C drivers have in common."""

import pytest

from tests.boards import GPIO, MP3309C, MP3314A, MP3318
from wledd.links.base import LinkError, TransferError

# Each chip, with a dim code and a bright one.
each_chip = pytest.mark.parametrize(
    ("chip", "dim", "bright"),
    [(MP3314A, 0x123, 0xC45), (MP3309C, 14, 188), (MP3318, 99, 1500)],
    ids=["mp3314a", "mp3309c", "mp3318"],
)


@each_chip
@pytest.mark.parametrize("enable_gpio", [None, GPIO])
def test_first_light_is_at_the_asked_level(bench, chip, dim, bright, enable_gpio):
    b = bench(chip, enable_gpio=enable_gpio)
    seen = b.watch()
    b.start(dim)
    first_write, *_, last_write = (i for i, line in enumerate(b.log) if "write" in line)
    assert set(seen[first_write:last_write]) == {0}
    assert set(seen[last_write:]) == {seen[-1]}
    assert 0 < seen[-1] < 4


@each_chip
def test_a_level_costs_two_transfers_at_most_and_an_unchanged_one_nothing(bench, chip, dim, bright):
    b = bench(chip).start(dim)
    for code in (bright, dim):
        operations = b.costs(code)
        assert 1 <= len(operations) <= 2
        assert operations[-1].startswith("write")
        assert b.costs(code) == []


@each_chip
def test_every_code_gives_the_models_current_and_the_top_is_within_the_limit(
    bench, chip, dim, bright
):
    b = bench(chip).start(dim)
    ladder = b.settings.ladder()
    for code in ladder.codes:
        assert b.show(code).ma == pytest.approx(ladder.current_ma(code))
    assert chip["max_current_ma"] - 0.014 < b.ma <= chip["max_current_ma"]


@each_chip
@pytest.mark.parametrize("enable_gpio", [None, GPIO])
def test_a_restart_does_not_blink(bench, chip, dim, bright, enable_gpio):
    b = bench(chip, enable_gpio=enable_gpio).start(bright)
    before, seen = b.ma, b.watch()
    b.restart(bright)
    assert set(seen) == {before}


@each_chip
def test_a_brown_out_shows_at_the_next_poll(bench, chip, dim, bright):
    b = bench(chip).start(dim)
    assert b.driver.poll()
    b.model.power_loss()
    assert not b.driver.poll()


@each_chip
def test_a_brown_out_while_off_is_mended_before_lighting(bench, chip, dim, bright):
    b = bench(chip).start(dim)
    lit = dict(b.registers)
    b.show(None).model.power_loss()
    assert b.show(dim).registers == lit


@each_chip
def test_a_fault_latched_before_start_or_just_before_off_is_kept(bench, chip, dim, bright):
    b = bench(chip)
    b.model.inject("over-temperature", lasting=False)
    assert b.start(dim).driver.take_faults() == {"over-temperature"}
    b.model.inject("led-open", lasting=False)
    assert "led-open" in b.show(None).driver.take_faults()


@each_chip
def test_each_fault_of_the_model_arrives_under_its_name(bench, chip, dim, bright):
    for fault in bench(chip).model.fault_bits:
        b = bench(chip).start(dim)
        b.model.inject(fault, lasting=False)
        b.driver.poll()
        assert fault in b.driver.take_faults()


@each_chip
def test_a_failed_transfer_is_tried_again_and_noted(bench, chip, dim, bright):
    b = bench(chip).start(dim)
    failures = [TransferError("no acknowledge")] * 2

    def fail_twice(operation):
        if failures:
            raise failures.pop()

    b.board.before_operation = fail_twice
    assert b.show(bright).ma > 15
    assert b.driver.take_faults() == {"bus-error"}


@pytest.mark.parametrize(("chip", "register"), [(MP3314A, 0x1D), (MP3318, 0x00)])
def test_a_stranger_on_the_address_gets_no_write(bench, chip, register):
    b = bench(chip)
    b.registers[register] = 0x55
    with pytest.raises(LinkError, match=r"wrong ID .* check model and i2c_bus"):
        b.driver.connect()
    assert not [line for line in b.log if "write" in line]


def test_a_chip_whose_settings_do_not_hold_is_never_enabled(bench):
    b = bench(MP3318)
    b.board.after_operation = lambda line: b.registers.update({0x13: 0x6F})
    with pytest.raises(LinkError, match="OVP reads 3"):
        b.start(100)
    assert b.ma == 0


def test_dump_shows_a_changed_register_and_keeps_the_fault_that_it_reads(bench):
    b = bench(MP3318).start(100)
    b.registers[0x13] = 0x6F
    b.model.inject("over-current", lasting=False)
    wrong = [(r.register, r.value, r.expected) for r in b.driver.dump() if r.value != r.expected]
    assert wrong == [(0x13, 0x6F, 0x6B), (0x1F, 0x02, 0x00)]
    assert b.driver.take_faults() == {"over-current"}
