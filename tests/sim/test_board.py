import threading

import pytest
from pytest import approx

from tests.sim.bench import BUS, ENABLE, PWM0, lit, start_pwm
from wledd.links.base import LinkError, TransferError
from wledd.sim.chip import MAX_VIOLATIONS

I2C = {"model": "mp3309c", "i2c_bus": BUS, "rfb_ohm": 10, "max_current_ma": 20}
UART = {"model": "mp3312l", "uart": "/dev/ttyS1", "riset_kohm": 63.4}
SPI = {"model": "mp3022", "spi": "/dev/spidev0.0", "riset_kohm": 6.25}
PWM = {"model": "mp3312l", "pwm": PWM0, "riset_kohm": 63.4}


def test_attaching_again_keeps_the_chip(board):
    chip = board.attach("old", I2C)
    board.i2c(BUS, 0x17).write(0x00, 0xFC)
    assert board.attach("new", I2C | {"rfb_ohm": 20}) is chip
    assert board.chips == {"new": chip}
    assert chip.currents_ma() == {1: 10}


def test_another_chip_on_the_same_wire_replaces_it(board):
    board.attach("old", PWM)
    chip = board.attach("new", I2C | {"pwm": PWM0})
    assert board.chips == {"new": chip}


def test_unknown_names(board):
    with pytest.raises(ValueError, match="mp9999"):
        board.attach("chip", {"model": "mp9999"})
    with pytest.raises(ValueError, match="led-open, output-short, over-temperature"):
        board.attach("chip", I2C).inject("gremlins", lasting=True)


def test_empty_address_does_not_acknowledge(board):
    board.attach("chip", I2C)
    with pytest.raises(TransferError):
        board.i2c(BUS, 0x36).read(0)


@pytest.mark.parametrize(
    ("wiring", "open_link", "use"),
    [
        (I2C, lambda board: board.i2c(BUS, 0x17), lambda link: link.read(0)),
        (UART, lambda board: board.uart("/dev/ttyS1"), lambda link: link.send(b"\xff", 9600)),
        (SPI, lambda board: board.spi("/dev/spidev0.0"), lambda link: link.send(b"\0", 9600)),
        (PWM, lambda board: board.pwm("pwmchip0", 0), lambda link: link.state()),
    ],
)
def test_a_vanished_bus_must_be_reopened(board, wiring, open_link, use):
    board.attach("chip", wiring)
    stale = open_link(board)
    board.set_bus_present("chip", False)
    with pytest.raises(LinkError, match="does not exist"):
        open_link(board)
    board.set_bus_present("chip", True)
    fresh = open_link(board)
    with pytest.raises(TransferError):
        use(stale)
    stale.close()
    use(fresh)
    with pytest.raises(LinkError, match="in use"):
        open_link(board)
    fresh.close()
    with pytest.raises(LinkError, match="closed"):
        use(fresh)
    use(open_link(board))


def test_pwm_follows_sysfs_and_outlives_close(board):
    chip = board.attach("chip", PWM)
    pwm = board.pwm("pwmchip0", 0)
    for refused in (pwm.enable, lambda: pwm.set_pulse(0)):
        with pytest.raises(LinkError):
            refused()
    pwm.set_period(50_000)
    pwm.set_pulse(20_000)
    with pytest.raises(LinkError):
        pwm.set_period(10_000)
    assert lit(chip) == []
    pwm.enable()
    pwm.close()
    assert lit(chip) == [1, 2]
    assert board.pwm("pwmchip0", 0).state() == (50_000, 20_000, True)


def test_hooks_describe_every_operation(board):
    board.attach("chip", I2C)
    before, after = [], []
    board.before_operation, board.after_operation = before.append, after.append
    device = board.i2c(BUS, 0x17)
    device.write(0x00, 0x40)
    device.read(0x01)
    board.gpio("gpiochip0", 1, True)
    start_pwm(board, 2000, 1000, channel=1)
    board.uart("/dev/ttyS1").send(b"\x40", 2400)
    board.spi("/dev/spidev0.0").send(b"\x00\xff", 400_000)
    assert before == after
    assert before == [
        "i2c /dev/i2c-1 0x17 write 0x00=0x40",
        "i2c /dev/i2c-1 0x17 read 0x01",
        "gpio gpiochip0/1 high",
        "pwm pwmchip0/1 period 2000",
        "pwm pwmchip0/1 pulse 1000",
        "pwm pwmchip0/1 enable",
        "uart /dev/ttyS1 2400 40",
        "spi /dev/spidev0.0 400000 00ff",
    ]


def test_a_failed_gpio_open_has_no_effect(board):
    def fail(_):
        raise TransferError

    chip = board.attach("chip", PWM | {"enable_gpio": ENABLE})
    start_pwm(board, 50_000, 20_000)
    board.before_operation = fail
    with pytest.raises(TransferError):
        board.gpio("gpiochip0", 1, True)
    assert lit(chip) == []
    board.before_operation = None
    board.gpio("gpiochip0", 1, True).close()
    assert lit(chip) == [1, 2]


def test_a_blocked_transfer_holds_no_lock(board):
    chip = board.attach("chip", I2C)
    blocked, release = threading.Event(), threading.Event()
    board.before_operation = lambda _: (blocked.set(), release.wait())
    worker = threading.Thread(target=board.i2c(BUS, 0x17).write, args=(0x00, 0xFC), daemon=True)
    worker.start()
    blocked.wait()
    assert lit(board.attach("chip", I2C)) == []
    release.set()
    worker.join()
    assert lit(chip) == [1]


def test_transfers_take_their_time_on_the_wire(board, clock):
    board.attach("chip", I2C)
    board.i2c_hz = 100_000
    board.i2c(BUS, 0x17).write(0x00, 0x40)
    assert clock.now - 1000 == approx(290e-6)
    edges = []
    board.on_edges = lambda _, new: edges.extend(new)
    board.clock_error, start = 0.25, clock.now
    board.uart("/dev/ttyS1").send(b"\x40", 800)
    times_ms = [(round((time_s - start) * 1e3, 3), level) for time_s, level in edges]
    assert times_ms == [(0, False), (7, True), (8, False), (9, True)]
    assert clock.now - start == approx(0.010)


def test_violations_are_bounded(board):
    chip = board.attach("chip", I2C)
    device = board.i2c(BUS, 0x17)
    for register in range(2, 256):
        device.write(register, 0)
    assert len(chip.violations) == MAX_VIOLATIONS
