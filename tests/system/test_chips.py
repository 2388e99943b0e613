"""Every kind of link through the real kernel. What the kernel saw must decode to the level."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tests import boards
from tests.system.guest import CONFIG, MP3309C, MP3314A, MP3318, TREE, output, run, wait_for
from wledd.sim import mp3022, mp3312l


def three_chips(board):
    bus = {"i2c_bus": board.i2c_bus}
    by_name = {"i2c_bus": "SMBus stub driver"}
    return (
        boards.board(boards.MP3314A | bus, name="a")
        + boards.board(boards.MP3309C | bus, name="b")
        + boards.board(boards.MP3318 | by_name, name="c")
    )


def test_busctl_and_the_file_change_the_registers_of_all_three_i2c_chips(daemon, board):
    def levels():
        places = [(MP3314A, 0x07), (MP3314A, 0x06), (MP3309C, 0x00), (MP3318, 0x19), (MP3318, 0x18)]
        return [board.i2cget(*place) for place in places]

    daemon.start(three_chips(board))
    for name in "abc":
        daemon.busctl("set-property", "Brightness", "u", 1000, backlight=name)
    # 45 mA is code 3363 of 54.79 mA; 200 mV is row 31; 19.99 mA is code 1636.
    wait_for(lambda: levels() == [0x7D, 0x23, 0xFC, 1636 >> 3, 1636 & 7])
    for name in "abc":
        run("sh", "-c", f"echo 310 > {TREE}/{name}/brightness")
    # 13.95 mA is code 1043; 62 mV is row 16; 6.2 mA is code 505.
    wait_for(lambda: levels() == [0x74, 0x13, 0x84, 505 >> 3, 505 & 7])
    assert [board.i2cget(MP3314A, register) for register in (0x02, 0x03, 0x04, 0x0E)] == [
        0x5D,
        0x33,
        0x68,
        110,
    ]
    assert board.i2cget(MP3309C, 0x01) == 0x30
    assert [board.i2cget(MP3318, register) for register in (0x10, 0x11, 0x13)] == [0x0D, 0x00, 0x6B]


def test_enable_comes_last_and_a_restart_changes_no_register(daemon, board, trace):
    daemon.start(boards.board(boards.MP3318 | {"i2c_bus": board.i2c_bus}))
    wait_for(lambda: daemon.get("ActualBrightness") == 300)
    writes = trace.i2c_writes(MP3318)
    assert [write for write in writes if write[0] == 0x10 and write[1] & 1] == [writes[-1]]
    trace.clear()
    daemon.systemctl("restart")
    wait_for(lambda: daemon.get("ActualBrightness") == 300)
    assert set(trace.i2c_writes(MP3318)) <= set(dict(writes).items())


def pwm_states(trace, channel):
    found = re.findall(
        rf"pwm{channel} period=(\d+) duty=(\d+) enabled=(\d)", "\n".join(trace.lines())
    )
    return [tuple(map(int, state)) for state in found]


@pytest.fixture
def headset(board):
    chip = boards.HEADSET | {
        "i2c_bus": board.i2c_bus,
        "enable_gpio": {"chip": "testboard", "line": 1},
        "pwm1": {"chip": board.pwm_chip, "channel": 0},
        "pwm2": {"chip": "testboard", "channel": 1},
    }
    return boards.board(chip, strobe=boards.STROBE, default_brightness=1000)


def test_the_strobe_stays_within_its_limits_at_every_write(daemon, board, trace, headset):
    daemon.start(headset)
    wait_for(lambda: daemon.get("ActualBrightness") == 1000)
    for timing in ((120, 1080), (72, 1800), (120, 500)):
        daemon.busctl("call", "SetStrobe", "du", *timing)
    daemon.busctl("set-property", "Balance", "d", 0.5)
    # The flash limit may hold the last timing back, and both eyes then change at once.
    wait_for(lambda: pwm_states(trace, 0)[-1] == (8_333_334, 250_000, 1))
    wait_for(lambda: pwm_states(trace, 1)[-1] == (8_333_334, 500_000, 1))
    assert any(line.endswith("set 1") for line in trace.lines("gpio_value"))

    low, amplitude_ma, duties, averages = 0, 0, {}, []
    for line in trace.lines():
        if write := re.search(r"a=028 \S+ c=([67]) BYTE_DATA l=1 \[(\w+)\]", line):
            if write[1] == "6":
                low = int(write[2], 16)
            else:
                amplitude_ma = 80 * ((int(write[2], 16) & 0xF) << 8 | low) / 4095
        elif pwm := re.search(r"pwm(\d) period=(\d+) duty=(\d+) enabled=1", line):
            duties[pwm[1]] = int(pwm[3]) / int(pwm[2])
        duty = max(duties.values(), default=0)
        assert duty <= 0.13
        averages.append(duty * amplitude_ma)
    assert 3.96 < averages[-1] <= max(averages) <= 4

    daemon.busctl("set-property", "Power", "b", "false")
    wait_for(lambda: trace.lines("gpio_value")[-1].endswith("set 0"))
    assert [pwm_states(trace, channel)[-1][1:] for channel in (0, 1)] == [(0, 1), (0, 1)]


@pytest.mark.parametrize("polarity", ["normal", "inversed"])
def test_a_pwm_left_running_is_stopped_before_anything_else(
    daemon, board, trace, headset, polarity
):
    channel = Path("/sys/class/pwm", board.pwm_chip, "pwm0")
    if not channel.exists():
        (channel.parent / "export").write_text("0")
        run("udevadm", "settle")
    for name, value in (
        ("duty_cycle", 0),
        ("period", 10**7),
        ("duty_cycle", 9 * 10**6),
        ("polarity", polarity),
        ("enable", 1),
    ):
        if (channel / name).read_text().strip() != str(value):
            (channel / name).write_text(str(value))
    trace.clear()
    daemon.start(headset)
    wait_for(lambda: daemon.get("ActualBrightness") == 1000)
    assert "pwm0" in trace.lines()[0]
    duties = [pulse / period for period, pulse, enabled in pwm_states(trace, 0) if enabled]
    assert duties and max(duties) <= 0.13
    assert (channel / "polarity").read_text() == "normal\n"


@pytest.mark.parametrize(
    ("chip", "period_ns", "duty"),
    [
        (boards.MP3312L_PWM, 50_000, 0.5),
        (boards.MP3309C | {"dimming": "pwm"}, 1_000_000, 0.5),
        # 10 mA is code 817.
        (boards.MP3318 | {"brightness_mode": "pwm"}, 512_000, 817 / 2047),
    ],
    ids=["mp3312l", "mp3309c", "mp3318"],
)
def test_pwm_dimming(daemon, board, trace, chip, period_ns, duty):
    wiring = {"pwm": {"chip": board.pwm_chip, "channel": 2}}
    wiring |= {"i2c_bus": board.i2c_bus} if "i2c_bus" in chip else {}
    daemon.start(boards.board(chip | wiring, default_brightness=500))
    wait_for(lambda: daemon.get("ActualBrightness") == 500)
    assert pwm_states(trace, 2)[-1] == (period_ns, pytest.approx(duty * period_ns, rel=0.003), 1)


def test_a_full_duty_that_reads_back_inversed_is_taken_over_with_no_blink(daemon, board, trace):
    channel = Path("/sys/class/pwm", board.pwm_chip, "pwm3")
    if not channel.exists():
        (channel.parent / "export").write_text("3")
        run("udevadm", "settle")
    for name, value in (("period", 50_000), ("duty_cycle", 0), ("polarity", "inversed")):
        (channel / name).write_text(str(value))
    (channel / "enable").write_text("1")
    trace.clear()
    wiring = {"pwm": {"chip": board.pwm_chip, "channel": 3}, "max_current_ma": 20}
    daemon.start(boards.board(boards.MP3312L_PWM | wiring, default_brightness=1000))
    daemon.busctl("set-property", "Brightness", "u", 1000)
    wait_for(lambda: daemon.get("ActualBrightness") == 1000)
    assert pwm_states(trace, 3) == []
    daemon.busctl("set-property", "Brightness", "u", 500)
    wait_for(lambda: daemon.get("ActualBrightness") == 500)
    states = pwm_states(trace, 3)
    assert states[-1] == (50_000, pytest.approx(25_225, rel=0.003), 1)
    assert all(enabled for _, _, enabled in states)
    assert (channel / "polarity").read_text() == "normal\n"


def test_a_lit_mp3309c_is_taken_over_with_en_set_throughout(daemon, board, trace):
    # Step 13, with DIMS set and another over-voltage point.
    board.i2cset(MP3309C, 0x00, 0xD8), board.i2cset(MP3309C, 0x01, 0x68)
    trace.clear()
    daemon.start(boards.board(boards.MP3309C | {"i2c_bus": board.i2c_bus}, default_brightness=220))
    wait_for(lambda: daemon.get("ActualBrightness") == 220)
    assert set(trace.i2c_writes(MP3309C)) == {(0x01, 0x30), (0x00, 0xD8)}


def test_what_the_uart_sent_decodes_to_the_level(daemon, board):
    earlier = len(board.uart_bytes())
    daemon.start(boards.board(boards.MP3312L | {"uart": board.uart}, fault_poll_ms=60_000))
    wait_for(lambda: daemon.get("ActualBrightness") == 300)
    daemon.busctl("set-property", "Brightness", "u", 1000)
    wait_for(lambda: daemon.get("ActualBrightness") == 1000)
    sent = board.uart_bytes()[earlier:]
    assert (sent[0], sent.count(0x40)) == (0x40, 1)
    assert "speed 38400" in output("stty", "-F", board.uart)

    def runs(byte, baud):
        return [(bool(bit), 1 / baud) for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]

    model, codes = mp3312l.Model(boards.MP3312L, lambda: 0), []
    model.feed(runs(0x40, 2400))
    for start in range(1, len(sent) - 24, 25):
        model.feed(
            [run for byte in sent[start : start + 25] for run in runs(byte, 38400)] + [(True, 0.01)]
        )
        codes.append(model.code)
    assert (codes[0], codes[-1], model.violations) == (153, 510, [])
    daemon.busctl("set-property", "Power", "b", "false")
    wait_for(lambda: daemon.get("ActualBrightness") == 0)
    assert daemon.get("Health") == "ok"


def test_what_spidev_sent_decodes_to_the_level(daemon, board, trace):
    def decoded_ma():
        model = mp3022.Model(boards.MP3022, lambda: 0)
        # The mode is SPI_MOSI_IDLE_LOW.
        sent = re.findall(r"mode=0x20000 hz=(\d+) at=\d+ (\w+)", "\n".join(trace.lines()))
        for clock_hz, data in sent:
            bits = f"{int(data, 16):0{4 * len(data)}b}"
            model.feed([(bit == "1", 1 / int(clock_hz)) for bit in bits])
        assert model.violations == []
        return model.currents_ma()[1]

    leden = {"chip": board.gpio_chip, "line": 3}
    daemon.start(boards.board(boards.MP3022 | {"spi": board.spi_dev, "enable_gpio": leden}))
    wait_for(lambda: decoded_ma() == 6.25)
    daemon.busctl("set-property", "Brightness", "u", 25)
    wait_for(lambda: decoded_ma() == 0.5)
    daemon.busctl("set-property", "Power", "b", "false")
    wait_for(lambda: decoded_ma() == 0 and trace.lines("gpio_value")[-1].endswith("set 0"))


def test_probe_writes_nothing_and_dump_goes_through_the_daemon(daemon, board, trace):
    draft = output("wledctl", "probe", "--i2c-bus", board.i2c_bus)
    assert re.findall(r"# 0x\w\w (\w+): (\w+)", draft) == [
        ("mp3314a", "likely"),  # A plain MP3314 has the same ID.
        ("mp3309c", "likely"),
        ("mp3318", "sure"),
    ]
    assert trace.lines("smbus_write") == []
    daemon.start(board.panel_config("fault_poll_ms = 60000"))
    wait_for(lambda: daemon.get("ActualBrightness") == 300)
    board.i2cset(MP3309C, 0x01, 0x32)
    rows = json.loads(output("wledctl", "--json", "dump"))
    assert [(row["value"], row["expected"]) for row in rows] == [(0x84, 0x84), (0x32, 0x30)]
    assert daemon.get("Faults") == ["led-open"]


def test_each_obstacle_gets_one_line_with_its_cure(daemon, board):
    def offline(journal, cause):
        return [line for line in journal.splitlines() if "is offline" in line and cause in line]

    bus = {"i2c_bus": board.i2c_bus}
    board.i2cset(MP3314A, 0x1D, 0x42)
    daemon.start(
        boards.board(boards.MP3314A | bus, name="a")
        + boards.board(boards.MP3318 | bus | {"i2c_address": 0x29}, name="b")
        + boards.board(boards.MP3318 | bus | {"i2c_address": 0x37}, name="c")
        + boards.board(boards.MP3309C | bus)
    )
    causes = ["wrong ID 0x42", "a kernel driver owns address 0x29; unbind", "at 0x37"]
    wait_for(lambda: all(offline(daemon.journal(), cause) for cause in causes))
    assert (daemon.get("Health", "a"), daemon.get("Health")) == ("offline", "ok")
    for user, cause in (("root", "probably a second wledd"), ("stranger", "permission denied")):
        places = ("--runtime-dir", f"/tmp/{user}", "--state-dir", f"/tmp/{user}")
        # With no bus to be turned away from, it runs until it has tried the chip.
        command = ("env", "DBUS_SYSTEM_BUS_ADDRESS=unix:path=/run/no-bus", "wledd", "--config")
        with subprocess.Popen(
            [*command, CONFIG, *places],
            stderr=subprocess.PIPE,
            text=True,
            user=user,
            cwd="/",
            group="nogroup",
            extra_groups=[],
        ) as second:
            line = next(line for line in second.stderr if "0x17 is offline" in line)
            second.terminate()
        assert f"cannot open /dev/i2c-{board.i2c_bus}" in line and cause in line
    assert [len(offline(daemon.journal(), cause)) for cause in causes] == [1, 1, 1]
    board.i2cset(MP3314A, 0x1D, 0x11)
    wait_for(lambda: daemon.get("ActualBrightness", "a") == 300)
