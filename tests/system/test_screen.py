"""The light follows real sway on the virtual panel, and a lid, and a face."""

import re
from pathlib import Path

import pytest
from evdev import UInput
from evdev.ecodes import EV_SW, SW_LID

from tests import boards
from tests.system.guest import MP3314A, output, run, wait_for
from tests.system.seat import card_holders, connector, switch_to

TRACING = Path("/sys/kernel/tracing")
# ISET is 36.5 kΩ, and IMAX's top range is 50 mA.
FULL_SCALE_MA = 50 * 40 / 36.5


def headset(board, strobe=boards.PANEL, **settings):
    chip = boards.MP3314A | {"i2c_bus": board.i2c_bus}
    return boards.board(chip, strobe=strobe, **{"default_brightness": 1000} | settings)


def lit(board):
    return board.i2cget(MP3314A, 0x02) == 0x5D


def amplitude_ma(board):
    code = (board.i2cget(MP3314A, 0x07) & 0x0F) << 8 | board.i2cget(MP3314A, 0x06)
    return FULL_SCALE_MA * code / 4095


def test_blanking_and_waking_change_the_registers(daemon, board, seat):
    """raspberrypi firmware 1210. wledd starts after sway."""
    seat.start_sway()
    daemon.start(headset(board, display={}))
    wait_for(lambda: lit(board) and daemon.get("RefreshRate") == pytest.approx(60, abs=0.5))
    before_ma = amplitude_ma(board)
    for dark, light in (("power off", "power on"), ("disable", "enable")):
        seat.swaymsg(f"output DSI-1 {dark}")
        wait_for(lambda: not lit(board))
        assert (daemon.get("DarkReason"), daemon.get("Power")) == ("display", True)
        assert "dark (display)" in output("wledctl", "status")
        seat.swaymsg(f"output DSI-1 {light}")
        wait_for(lambda: lit(board) and amplitude_ma(board) == before_ma)
        assert (daemon.get("DarkReason"), daemon.get("Brightness")) == ("", 1000)


def test_sway_starts_restarts_and_switches_terminal_after_wledd(daemon, board, seat):
    daemon.start(headset(board, display={"connector": "DSI-1"}))
    for _ in range(2):
        assert not any(master for _, master in card_holders())
        seat.start_sway()
        wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(60, abs=0.5))
        switch_to(2)
        wait_for(lambda: not any(master for _, master in card_holders()))
        daemon.systemctl("restart")
        daemon.wait_on_bus()
        switch_to(8)
        wait_for(lambda: any(master for _, master in card_holders()))
        rate_hz = seat.set_rate(90)
        wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(rate_hz, abs=0.01))  # noqa: B023
        seat.logout()
        # With the card closed by all, the kernel gives the screen back to the console.
        wait_for(lambda: card_holders() == [] and connector("dpms") == "On" and lit(board))


@pytest.fixture
def modesets():
    """Has the kernel trace each mode as it takes effect."""
    fields = "khz=+0($arg2):u32 across=+10($arg2):u16 down=+20($arg2):u16"
    (TRACING / "kprobe_events").write_text(f"p:modeset drm_calc_timestamping_constants {fields}")
    (TRACING / "events/kprobes/modeset/enable").write_text("1")
    yield
    (TRACING / "events/kprobes/modeset/enable").write_text("0")


def test_a_change_from_60_to_90_hz_never_passes_a_limit(daemon, board, seat, trace, modesets):
    seat.start_sway()
    daemon.start(headset(board, display={}, default_brightness=600))
    wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(60, abs=0.5))
    assert daemon.get("LimitReason") == "refresh-rate"
    for brightness in (600, 1000):
        daemon.busctl("set-property", "Brightness", "u", brightness)
        for about_hz in (90, 60):
            hz = seat.set_rate(about_hz)
            # 4 mA is full brightness. The pulses last 1 ms, and must be safe at 90 Hz.
            average_ma = min(4 * brightness / 1000, 4 * hz / 90)
            expected = pytest.approx(average_ma / hz * 1000, rel=0.015)
            wait_for(lambda: amplitude_ma(board) == expected)  # noqa: B023
    daemon.busctl("call", "SetStrobe", "du", 50, 100, user="viewer")
    assert daemon.get("StrobeRate") == pytest.approx(60, abs=0.5)

    registers, rate_hz, averages = {2: 0, 6: 0, 7: 0}, 0, []
    for line in trace.lines():
        if write := re.search(r"smbus_write: \S+ a=028 \S+ c=([267]) \S+ l=1 \[(\w+)\]", line):
            registers[int(write[1])] = int(write[2], 16)
        elif mode := re.search(r"khz=(\d+) across=([1-9]\d*) down=(\d+)", line):
            rate_hz = int(mode[1]) * 1000 / int(mode[2]) / int(mode[3])
        peak_ma = FULL_SCALE_MA * ((registers[7] & 0x0F) << 8 | registers[6]) / 4095
        assert peak_ma * (registers[2] & 1) <= 45
        averages.append(peak_ma * (registers[2] & 1) * rate_hz / 1000)
    assert 3.95 < max(averages) <= 4


def test_a_card_that_is_late_or_renumbered_is_followed(daemon, board, request):
    daemon.start(headset(board, display={}))
    wait_for(lambda: lit(board) and "no built-in connector" in daemon.journal())
    seat = request.getfixturevalue("seat")
    seat.start_sway()
    seat.swaymsg("output DSI-1 power off")
    wait_for(lambda: not lit(board))
    seat.logout()
    wait_for(lambda: card_holders() == [])
    request.getfixturevalue("unplug_panel")()
    wait_for(lambda: lit(board))


def test_a_board_with_no_table_gets_one_hint_and_probe_drafts_it(daemon, board, seat):
    daemon.start(headset(board))
    daemon.systemctl("reload")
    wait_for(lambda: "reloaded" in daemon.journal())
    assert daemon.journal().count("add [backlight.panel.display]") == 1
    assert 'connector = "DSI-1"' in output("wledctl", "probe", "--i2c-bus", board.i2c_bus)


def test_a_runtimes_width_is_applied_once_under_a_heat_cap(daemon, board, ordinary_backlight):
    heat = Path("/run/heat")
    heat.write_text("30000")
    thermal = {"sensor": str(heat), "curve": [[45, 100], [60, 50]], "interval_ms": 200}
    daemon.start(headset(board, boards.WIDTH, mirror="ordinary", thermal=thermal))
    # 4 mA at 13 % is 30.8 mA, which takes IMAX's range for 45 mA.
    safe_ma = pytest.approx(4 / 0.13, abs=0.02)
    width = ordinary_backlight / "brightness"
    wait_for(lambda: amplitude_ma(board) == safe_ma and width.read_text() == "255\n")
    with width.open("wb", buffering=0) as runtime:
        runtime.write(b"51")
        wait_for(lambda: daemon.get("Brightness") == 200)
        assert (amplitude_ma(board), width.read_text()) == (safe_ma, "51\n")
        heat.write_text("70000")
        wait_for(lambda: amplitude_ma(board) == pytest.approx(2 / 0.13, abs=0.02))
        runtime.seek(0), runtime.write(b"255")
        wait_for(lambda: daemon.get("Brightness") == 1000)
        assert (amplitude_ma(board), width.read_text()) == (pytest.approx(15.4, abs=0.1), "255\n")
    run("wledctl", "set", "40%", "--fade", 500)
    wait_for(lambda: width.read_text() == "102\n")
    assert daemon.get("Brightness") == 400


def test_a_lid_darkens_it_and_a_switch_that_goes_away_means_open(daemon, board):
    with UInput({EV_SW: [SW_LID]}, name="Test Lid") as lid:

        def shut(closed):
            lid.write(EV_SW, SW_LID, closed), lid.syn()

        # logind would suspend.
        inhibit = ("--what=handle-lid-switch", "--mode=block", "sleep", "infinity")
        run("systemd-run", "--quiet", "--unit=no-lid", "systemd-inhibit", *inhibit)
        wait_for(lambda: "handle-lid-switch" in output("systemd-inhibit", "--list"))
        shut(1)
        daemon.start(headset(board, presence={"switch": "lid", "device": "Test*", "delay_ms": 100}))
        wait_for(lambda: daemon.get("DarkReason") == "lid" and not lit(board))
        shut(0)
        wait_for(lambda: lit(board))
        shut(1)
        wait_for(lambda: not lit(board))
    wait_for(lambda: lit(board))
    run("systemctl", "stop", "no-lid")


def test_the_kernels_proximity_sensor_sees_the_face(daemon, board):
    def reads(count):
        run("i2cset", "-f", "-y", board.i2c_bus, 0x48, 0x11, count >> 8, count & 0xFF, "i")

    bus = Path(f"/sys/bus/i2c/devices/i2c-{board.i2c_bus}")
    board.i2cset(0x48, 0x3E, 0x13)
    reads(900)
    (bus / "new_device").write_text("STK3310 0x48")
    run("udevadm", "settle")
    presence = {"sensor": "stk3310", "threshold": 500, "hysteresis": 100, "delay_ms": 100}
    try:
        daemon.start(headset(board, presence=presence))
        wait_for(lambda: lit(board) and daemon.get("FailedSensors") == [])
        reads(100)
        wait_for(lambda: not lit(board) and daemon.get("DarkReason") == "presence")
    finally:
        (bus / "delete_device").write_text("0x48")
    wait_for(lambda: lit(board) and daemon.get("FailedSensors") == ["proximity"])
