"""A wall panel: a multi-touch screen under a libinput client, and the real clock."""

import ctypes
import fcntl
import os
import re
import struct
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from evdev import AbsInfo, UInput
from evdev import ecodes as e

from tests.system.guest import BUS_NAME, MP3309C, output, run, wait_for
from tests.system.touch import Application, Screen, is_held

IDLE = 'idle = { off_after_s = 6, device = "wall*" }'
NIGHT = 'schedule = [{ from = "10:00 pm", until = "7:00", percent = 0, wake_s = 6 }]'
NO_RTC = "[Service]\nInaccessiblePaths=/sys/class/rtc\n"
ADJ_OFFSET, ADJ_MAXERROR, ADJ_STATUS, ADJ_TIMECONST = 1, 4, 0x10, 0x20
STA_PLL, STA_UNSYNC = 1, 0x40
RTC_SET_TIME = 0x4024700A


@pytest.fixture
def screen():
    screen = Screen()
    yield screen
    screen.uinput.close()


@pytest.fixture
def application(screen):
    application = Application(screen)
    yield application
    application.close()


@pytest.fixture
def lit(board):
    return lambda: bool(board.i2cget(MP3309C, 0) & 0x80)


@pytest.fixture
def dark(daemon, lit):
    """Waits until the chip is off for this reason."""
    return lambda reason: wait_for(lambda: daemon.get("DarkReason") == reason and not lit())


def set_rtc(seconds):
    year, month, day, hour, minute, second, *_ = time.gmtime(seconds)
    fields = second, minute, hour, day, month - 1, year - 1900, 0, 0, 0
    with Path("/dev/rtc0").open("rb") as rtc:
        fcntl.ioctl(rtc, RTC_SET_TIME, struct.pack("9i", *fields))


def set_clocks(seconds):
    set_rtc(seconds)
    time.clock_settime(time.CLOCK_REALTIME, seconds)


@pytest.fixture
def set_time():
    """Sets the time of day in UTC, on a later date, so that the journal stays in order."""
    offset, days = time.time() - time.monotonic(), iter(range(1, 100))

    def set_time(hour, minute=0, second=0):
        midnight = (int(offset + time.monotonic()) // 86_400 + next(days)) * 86_400
        set_clocks(midnight + 3600 * hour + 60 * minute + second)

    run("timedatectl", "set-timezone", "UTC")
    yield set_time
    set_clocks(offset + time.monotonic())
    run("timedatectl", "set-timezone", "UTC")
    # What was logged in the future would otherwise pass for every later test's.
    run("journalctl", "--rotate", "--vacuum-size=1")


def wakeups(daemon):
    pid = daemon.show("MainPID")
    status = Path(f"/proc/{pid}/task/{pid}/status")
    return lambda: int(re.search(r"^voluntary_ctxt_switches:\s+(\d+)", status.read_text(), re.M)[1])


def test_the_client_sees_nothing_of_the_waking_gesture_and_all_of_the_next(
    daemon, board, screen, application, lit, dark
):
    daemon.start(board.panel_config(IDLE))
    dark("idle")
    logged = daemon.journal()

    screen.put(0, 300, 400)
    wait_for(lit)
    screen.put(1, 600, 700), screen.put(0, 310, 410), screen.lift(0)
    # Longer than the idle time, and with no event: the second finger rests.
    time.sleep(8)
    assert lit() and is_held(screen.uinput)
    screen.put(1, 610, 710), screen.lift(1)
    wait_for(lambda: not is_held(screen.uinput))

    # In the slot and at the places where that gesture ended, of which the kernel would say nothing.
    screen.put(1, 610, 710), screen.put(0, 310, 410), screen.put(0, 350, 450)
    screen.lift(1), screen.lift(0)
    application.expect(
        ("DOWN", 1, 610, 710), ("DOWN", 0, 310, 410), ("MOTION", 0, 350, 450), ("UP", 1), ("UP", 0)
    )
    assert (daemon.get("Brightness"), daemon.journal()) == (300, logged)


def test_a_touch_while_dimmed_passes_and_a_resting_finger_is_not_cut_off(
    daemon, board, screen, application, lit, dark
):
    daemon.start(board.panel_config("idle = { dim_after_s = 2, off_after_s = 600 }"))
    wait_for(lambda: daemon.get("LimitReason") == "idle")
    screen.put(0, 200, 300)
    wait_for(lambda: daemon.get("LimitReason") == "")
    daemon.start(board.panel_config(IDLE))
    time.sleep(8)
    assert lit()
    screen.lift(0)
    application.expect(("DOWN", 0, 200, 300), ("UP", 0))
    dark("idle")


def test_idle_outlasts_the_key_or_the_tap_that_asked_for_it(
    daemon, board, screen, application, lit, dark
):
    def go_idle():
        # Not by wledctl, which takes longer to start here than a press lasts.
        run("busctl", "call", BUS_NAME, "/org/wledd/Backlight1/panel", BUS_NAME, "GoIdle")

    with UInput({e.EV_KEY: [e.KEY_ENTER]}, name="wall keys") as keys:
        run("udevadm", "settle")
        daemon.start(board.panel_config('idle = { device = "wall*" }'))
        wait_for(lit)
        # The key repeats until the request has been made.
        keys.write(e.EV_KEY, e.KEY_ENTER, 1), keys.syn()
        with ThreadPoolExecutor() as pool:
            asked = pool.submit(go_idle)
            while not asked.done():
                keys.write(e.EV_KEY, e.KEY_ENTER, 2), keys.syn()
                time.sleep(0.03)
        asked.result()
        keys.write(e.EV_KEY, e.KEY_ENTER, 0), keys.syn()
        dark("idle")
        time.sleep(3)
        assert not lit() and is_held(screen.uinput)

        screen.tap(100, 100)
        wait_for(lambda: lit() and not is_held(screen.uinput))
        screen.put(0, 200, 300), screen.lift(0)
        go_idle()
        time.sleep(3)
        assert not lit()
        application.expect(("DOWN", 0, 200, 300), ("UP", 0))


def test_a_waking_gesture_that_overflows_the_queue(daemon, board, screen, application, lit, dark):
    daemon.start(board.panel_config(IDLE))
    dark("idle")
    daemon.systemctl("kill", "--signal=STOP")
    for step in range(1000):
        screen.put(step % 2, step, step)
    screen.lift(0)
    daemon.systemctl("kill", "--signal=CONT")
    wait_for(lit)
    assert is_held(screen.uinput)
    screen.lift(1)
    wait_for(lambda: not is_held(screen.uinput))
    screen.tap()
    application.expect(("DOWN", 0, 500, 500), ("UP", 0))


def test_a_contact_that_sticks_does_not_lock_the_screen(daemon, board, screen, application, dark):
    daemon.start(board.panel_config(IDLE))
    dark("idle")
    screen.put(3, 900, 900)
    wait_for(lambda: not is_held(screen.uinput))
    screen.tap()
    application.expect(("DOWN", 0, 500, 500), ("UP", 0))


def test_a_resistive_screen(daemon, board, lit, dark):
    side = AbsInfo(0, 0, 4095, 8, 0, 0)
    events = {e.EV_KEY: [e.BTN_TOUCH], e.EV_ABS: [(e.ABS_X, side), (e.ABS_Y, side)]}
    with UInput(events | {e.EV_MSC: [e.MSC_SCAN]}, name="wall ads7846") as screen:

        def tap():
            for down in (1, 0):
                screen.write(e.EV_ABS, e.ABS_X, 700), screen.write(e.EV_ABS, e.ABS_Y, 900)
                screen.write(e.EV_KEY, e.BTN_TOUCH, down), screen.syn()

        daemon.start(board.panel_config(IDLE))
        dark("idle")
        tap()
        assert screen.device.read_one() is None
        wait_for(lambda: not is_held(screen))
        tap()
        seen = [(event.code, event.value) for event in screen.device.read() if event.type]
        assert seen == [(e.ABS_X, 700), (e.ABS_Y, 900), (e.BTN_TOUCH, 1), (e.BTN_TOUCH, 0)]
        assert lit()


def test_input_works_once_wledd_is_killed_and_it_comes_back_dark(
    daemon, board, screen, application, trace, dark
):
    daemon.override("[Service]\nRestart=no\n")
    daemon.start(board.panel_config(IDLE))
    dark("idle")
    trace.clear()
    daemon.systemctl("kill", "--signal=KILL")
    wait_for(lambda: not is_held(screen.uinput))
    screen.tap()
    application.expect(("DOWN", 0, 500, 500), ("UP", 0))

    daemon.start(board.panel_config(IDLE))
    daemon.configure(board.panel_config(f"steps = 10\n{IDLE}"))
    run("wledctl", "reload")
    time.sleep(1)
    assert is_held(screen.uinput)
    writes = [value for register, value in trace.i2c_writes(MP3309C) if register == 0]
    assert not [value for value in writes if value & 0x80]
    run("wledctl", "off")
    wait_for(lambda: not is_held(screen.uinput))


def test_hotplug_and_keyboards(daemon, board, lit, dark):
    daemon.start(board.panel_config(IDLE))
    time.sleep(8)
    assert lit() and "staying lit" in daemon.journal()
    assert "cannot read input" in output("wledctl", "status")

    with ExitStack() as stack:
        keys = {e.EV_KEY: [e.KEY_A, e.KEY_POWER], e.EV_MSC: [e.MSC_SCAN]}
        keyboard = stack.enter_context(UInput(keys, name="wall keys"))
        dark("idle")
        both = stack.enter_context(Screen("wall touch and power", [e.KEY_POWER]).uinput)
        late = stack.enter_context(Screen().uinput)
        wait_for(lambda: is_held(late))
        assert not (is_held(keyboard) or is_held(both) or lit())
        keyboard.write(e.EV_KEY, e.KEY_A, 1), keyboard.write(e.EV_KEY, e.KEY_A, 0), keyboard.syn()
        wait_for(lit)
        dark("idle")
    wait_for(lambda: lit() and daemon.get("FailedSensors") == ["input"])


def test_it_stays_lit_while_another_program_holds_the_screen(daemon, board, screen, lit, dark):
    with screen.uinput.device.grab_context():
        daemon.start(board.panel_config(IDLE))
        wait_for(lambda: "cannot hold wall touch" in daemon.journal())
        assert lit()
    dark("idle")


def test_two_backlights_share_a_screen(daemon, board, screen, application, dark):
    other = f"""
        [backlight.other]
        {IDLE}
        chip = [{{ model = "mp3318", i2c_bus = {board.i2c_bus}, strings = [1], \
                   max_current_ma = 20, ovp_v = 30 }}]
    """
    daemon.start(board.panel_config(IDLE) + other)
    dark("idle")
    wait_for(lambda: daemon.get("DarkReason", "other") == "idle")
    screen.put(0, 100, 100)
    wait_for(lambda: daemon.get("DarkReason") == daemon.get("DarkReason", "other") == "")
    screen.lift(0)
    wait_for(lambda: not is_held(screen.uinput))
    screen.tap()
    application.expect(("DOWN", 0, 500, 500), ("UP", 0))


def test_a_script_wakes_it_and_keeps_it_awake(daemon, board, screen, lit, dark):
    daemon.start(board.panel_config(IDLE))
    dark("idle")
    for member in ("Wake", "KeepAwake"):
        refused = daemon.busctl("call", member, user="stranger", check=False)
        assert refused.returncode != 0
        assert any(word in refused.stderr.lower() for word in ("denied", "only", "authentication"))
    daemon.busctl("call", "Wake", user="viewer")
    wait_for(lit)
    dark("idle")
    with subprocess.Popen(["wledctl", "keep-awake", "cat"], stdin=subprocess.PIPE):
        wait_for(lit)
        time.sleep(8)
        assert lit()
    dark("idle")


def test_wakeups_do_not_grow_with_input(daemon, board, screen, dark):
    daemon.override("[Service]\nWatchdogSec=0\n")
    daemon.start(board.panel_config(f"fault_poll_ms = 60000\n{IDLE}"))
    count = wakeups(daemon)
    daemon.busctl("call", "Wake")
    wait_for(lambda: screen.tap() or not is_held(screen.uinput))
    before, began = count(), time.monotonic()
    for step in range(1000):
        screen.put(0, step, step)
        time.sleep(0.002)
    screen.lift(0)
    used, seconds = count() - before, time.monotonic() - began
    dark("idle")
    time.sleep(3)
    before = count()
    time.sleep(5)
    print(f"{used} wake-ups for 1000 reports in {seconds:.1f} s; {count() - before} in the dark")
    assert used <= 3 * seconds + 10
    assert count() - before <= 2


def test_the_schedule_follows_the_clock_and_the_zone(
    set_time, daemon, board, screen, application, lit, dark
):
    set_time(23)
    daemon.start(board.panel_config(NIGHT))
    dark("schedule")
    assert "until 07:00" in output("wledctl", "status")
    screen.put(0, 100, 100)
    wait_for(lambda: lit() and daemon.get("Limit") == 100)
    screen.lift(0)
    dark("schedule")

    set_time(12)
    wait_for(lit)
    run("timedatectl", "set-timezone", "Pacific/Auckland")
    dark("schedule")
    run("timedatectl", "set-timezone", "Europe/London")
    wait_for(lit)
    run("timedatectl", "set-timezone", "UTC")
    set_time(21, 59, 55)
    dark("schedule")
    set_time(6, 59, 55)
    wait_for(lambda: lit() and not is_held(screen.uinput))
    screen.tap()
    application.expect(("DOWN", 0, 500, 500), ("UP", 0))


def test_a_night_that_begins_during_sleep(set_time, daemon, board, trace, dark, around_sleep):
    set_time(12)
    daemon.start(board.panel_config(NIGHT))
    wait_for(lambda: "wledd" in output("systemd-inhibit", "--list"))
    # The kernel's pause is a counted loop, so on a busy host it may end before the night begins.
    around_sleep(
        before="date -s 21:59:57; : >/sys/kernel/tracing/trace",
        after='until [ "$(date +%H)" = 22 ]; do sleep 0.2; done',
    )
    Path("/sys/power/pm_test").write_text("freezer")
    run("systemctl", "suspend")
    dark("schedule")
    assert not [value for at, value in trace.i2c_writes(MP3309C) if at == 0 and value & 0x80]


def test_with_no_clock_battery_it_is_lit_until_the_time_is_set(set_time, daemon, board, lit, dark):
    daemon.override(NO_RTC)
    set_time(23)
    daemon.start(board.panel_config(NIGHT))
    assert lit() and "cannot read clock" in output("wledctl", "status")

    # As fake-hwclock does at boot.
    stamp, last_shutdown = Path("/etc/fake-hwclock.data"), time.time() + 600
    stamp.touch(), os.utime(stamp, (last_shutdown, last_shutdown))
    time.clock_settime(time.CLOCK_REALTIME, last_shutdown)
    time.sleep(2)
    stamp.unlink()
    assert lit()

    set_time(23, 30)
    dark("schedule")
    daemon.start(board.panel_config(NIGHT))
    assert daemon.get("DarkReason") == "schedule"


def test_a_hardware_clock_that_the_time_was_not_set_from_does_not_count(set_time, daemon, board):
    set_time(23)
    set_rtc(time.time() + 9 * 3600)
    daemon.start(board.panel_config(NIGHT))
    assert (daemon.get("DarkReason"), daemon.get("FailedSensors")) == ("", ["clock"])
    set_rtc(time.time())
    daemon.start(board.panel_config(NIGHT))
    assert daemon.get("DarkReason") == "schedule"


def tell_kernel(status, most_error_us=16_000_000, offset_us=0):
    modes = ADJ_OFFSET | ADJ_MAXERROR | ADJ_STATUS | ADJ_TIMECONST
    timex = (ctypes.c_long * 64)(modes, offset_us, 0, most_error_us, 0, status, 2)
    assert ctypes.CDLL(None).adjtimex(timex) >= 0


@pytest.mark.parametrize(
    ("told", "reason"),
    [
        pytest.param((0, 1000), "schedule", id="most clients"),
        pytest.param((STA_PLL, 16_000_000, 2000), "schedule", id="BusyBox"),
        pytest.param((STA_PLL | STA_UNSYNC,), "", id="ntpd with no answer"),
    ],
)
def test_with_no_clock_battery_ntp_is_believed(set_time, daemon, board, told, reason):
    daemon.override(NO_RTC)
    set_time(23)
    tell_kernel(*told)
    try:
        daemon.start(board.panel_config(NIGHT))
        assert daemon.get("DarkReason") == reason
    finally:
        tell_kernel(STA_PLL)
        tell_kernel(STA_UNSYNC)
