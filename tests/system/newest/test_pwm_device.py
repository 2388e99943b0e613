"""/dev/pwmchipN, on testwaveform.c's controller, which counts in ticks of 5 µs."""

import re
from pathlib import Path

import pytest

from tests import boards
from tests.system.guest import run, wait_for

TICK_NS = 5000


@pytest.fixture
def waves(daemon, trace):
    """Gives a function that lists a channel's outputs so far, as (period, high time) in ns."""

    def waves(channel=0):
        found = re.findall(rf"wave{channel} period=(\d+) pulse=(\d+)", "\n".join(trace.lines()))
        return [(int(period), int(pulse)) for period, pulse in found]

    run("modprobe", "testwaveform")
    run("udevadm", "settle")
    yield waves
    daemon.systemctl("stop")
    (controller,) = Path("/sys/devices/platform/testwaveform/pwm").iterdir()
    for channel in controller.glob("pwm[0-9]"):
        (controller / "unexport").write_text(channel.name[3:])
    run("modprobe", "--remove", "testwaveform")


def mp3312l():
    """20 mA at 100 %, of which the board allows 59 %. Its period of 34 µs comes out as 30."""
    pwm = {"chip": "testwaveform", "channel": 0}
    chip = boards.MP3312L_PWM | {"pwm": pwm, "pwm_hz": 1e6 / 34, "max_current_ma": 11.9}
    return boards.board(chip, default_brightness=1000)


def mp3309c(board, brightness, **pin):
    """Its period of 3,333,334 ns comes out as 3,330,000."""
    pwm = {"chip": "testwaveform", "channel": 0} | pin
    wiring = {"dimming": "pwm", "pwm": pwm, "pwm_hz": 300, "i2c_bus": board.i2c_bus}
    return boards.board(boards.MP3309C | wiring, default_brightness=brightness)


def test_the_pulse_is_scaled_to_the_period_that_really_runs(daemon, waves):
    """Unscaled, 59 % of 34 µs would be 20 of 30."""
    daemon.start(mp3312l())
    wait_for(lambda: waves()[-1:] == [(30_000, 15_000)])
    assert daemon.get("Health") == "ok"
    assert max(pulse for _, pulse in waves()) == 15_000


def test_the_dimmest_level_is_one_tick_and_not_none(daemon, waves):
    daemon.start(mp3312l())
    daemon.busctl("set-property", "Brightness", "u", 1)
    wait_for(lambda: daemon.get("ActualBrightness") == 1)
    assert waves()[-1] == (30_000, TICK_NS)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("brightness", [301, 1000])
def test_asking_the_device_does_not_disturb_a_running_output(
    daemon, board, waves, trace, brightness, inverted
):
    def duties():
        shares = [pulse / period if period else None for period, pulse in waves()]
        return [1 - share if inverted and share is not None else share for share in shares]

    config = mp3309c(board, brightness, inverted=inverted)
    wanted = pytest.approx(brightness / 1000, abs=0.002)
    daemon.start(config)
    wait_for(lambda: duties()[-1:] == [wanted])
    assert max(filter(None, duties())) <= brightness / 1000
    trace.clear()
    daemon.start(config)
    wait_for(lambda: daemon.get("ActualBrightness") == brightness)
    assert duties() == [wanted] * len(duties())
    assert (daemon.get("Health"), daemon.get("Faults")) == ("ok", [])
    daemon.busctl("set-property", "Brightness", "u", 200)
    wait_for(lambda: duties()[-1:] == [pytest.approx(0.2, abs=0.002)])
    assert max(duties()) <= brightness / 1000


@pytest.mark.parametrize("rate_hz", [300, 200])
def test_an_inverted_output_that_reads_back_upside_down_never_gets_brighter(
    daemon, board, waves, trace, rate_hz
):
    """It is left low for 30 %, and Linux reads that back as high for 70 %, in normal polarity."""
    (controller,) = Path("/sys/devices/platform/testwaveform/pwm").iterdir()
    (controller / "export").write_text("0")
    for name, value in ("period", 3_330_000), ("duty_cycle", 2_335_000), ("enable", 1):
        (controller / "pwm0" / name).write_text(str(value))
    run("udevadm", "settle")
    trace.clear()
    daemon.start(mp3309c(board, 300, inverted=True).replace("pwm_hz = 300", f"pwm_hz = {rate_hz}"))
    wait_for(lambda: daemon.get("ActualBrightness") == 300)
    assert all(period for period, _ in waves())
    duties = [(period - high) / period for period, high in waves()]
    assert 0.297 < duties[-1] <= max(duties) <= 0.3
    # Only a period that changes by more than the pulse needs a moment of darkness.
    assert (min(duties) > 0.29) == (rate_hz == 300)


def test_a_new_strobe_rate_is_asked_about_with_both_eyes_running(daemon, board, waves):
    pins = {f"pwm{n + 1}": {"chip": "testwaveform", "channel": n} for n in (0, 1)}
    line = {"chip": board.gpio_chip, "line": 1}
    chip = boards.HEADSET | pins | {"i2c_bus": board.i2c_bus, "enable_gpio": line}
    daemon.start(boards.board(chip, strobe=boards.STROBE))
    wait_for(lambda: waves(0)[-1:] == waves(1)[-1:] == [(11_110_000, 995_000)])
    before = len(waves(1))
    daemon.busctl("call", "SetStrobe", "du", 120, 500)
    wait_for(lambda: waves(0)[-1:] == waves(1)[-1:] == [(8_330_000, 495_000)])
    assert all(0 < pulse / period <= 0.09 for period, pulse in waves(1)[before:])
    assert (daemon.get("Health"), daemon.get("Faults")) == ("ok", [])
