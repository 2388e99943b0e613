"""Gamepads as the kernel's drivers present them, made with uinput."""

import itertools
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from evdev import AbsInfo, UInput
from evdev import ecodes as e

from tests.system.guest import wait_for
from tests.system.test_kiosk import wakeups
from tests.system.test_mirror_and_keys import open_inputs
from tests.system.touch import is_held

ACTUAL = Path("/run/wledd/backlight/panel/actual_brightness")
IDLE = 'fault_poll_ms = 60000\nidle = { off_after_s = 1, device = "pad*" }'


def axis(least, most, value=0):
    return AbsInfo(value, least, most, 0, 0, 0)


SIGNED, BYTE, HAT = axis(-32768, 32767), axis(0, 255), axis(-1, 1)


class Device:
    def __init__(self, stack, name, keys, axes, properties=()):
        events = {e.EV_KEY: keys, e.EV_ABS: list(axes.items()), e.EV_MSC: [e.MSC_SCAN]}
        events = {kind: codes for kind, codes in events.items() if codes}
        self.uinput = stack.enter_context(UInput(events, name=name, input_props=list(properties)))
        self.path = self.uinput.device.path

    def send(self, kind, code, *values):
        for value in values:
            self.uinput.write(kind, code, value), self.uinput.syn()

    def move(self, code, *values):
        self.send(e.EV_ABS, code, *values)


@pytest.fixture
def plug():
    with ExitStack() as stack:
        yield lambda *description: Device(stack, *description)


@contextmanager
def jitter(device, code, *values):
    """Report these values in turn, hundreds of times a second."""
    stop = threading.Event()

    def run():
        for value in itertools.cycle(values):
            device.move(code, value)
            if stop.wait(0.002):
                return

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


class Panel:
    """Watched through its files, since a program would take too long to start to see it lit."""

    def __init__(self, daemon, board):
        daemon.override("[Service]\nWatchdogSec=0\n")
        daemon.start(board.panel_config(IDLE))

    def lit(self):
        return int(ACTUAL.read_text()) > 0

    def is_woken_by(self, action, *arguments):
        wait_for(lambda: not self.lit())
        dark_since = ACTUAL.stat().st_mtime_ns
        action(*arguments)
        # On a busy machine it may be dark again before anyone looks.
        wait_for(lambda: self.lit() or ACTUAL.stat().st_mtime_ns > dark_since + 10**8)

    def stays_dark(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            assert not self.lit()
            time.sleep(0.05)


def test_d_pads_sticks_and_triggers_are_input_and_reach_the_game(daemon, board, plug):
    axes = {e.ABS_X: SIGNED, e.ABS_RX: axis(0, 255, 170), e.ABS_Z: BYTE, e.ABS_HAT0Y: HAT}
    # With a mouse button and ABS_X, it has all that a resistive touch screen has.
    pad = plug("pad", [e.BTN_SOUTH, e.BTN_DPAD_UP, e.BTN_LEFT], axes)
    panel = Panel(daemon, board)
    wait_for(lambda: not panel.lit())
    assert not is_held(pad.uinput)
    panel.is_woken_by(pad.move, e.ABS_HAT0Y, -1, 0)
    assert [event.value for event in pad.uinput.device.read() if event.type] == [-1, 0]
    panel.is_woken_by(pad.send, e.EV_KEY, e.BTN_DPAD_UP, 1, 0)
    panel.is_woken_by(pad.move, e.ABS_X, -20000, 0)
    panel.is_woken_by(pad.move, e.ABS_RX, 255)
    panel.is_woken_by(pad.move, e.ABS_Z, 40, 120, 0)

    # A handheld's sticks are a device of their own, on an ADC, with no button.
    wait_for(lambda: not panel.lit())
    sticks = plug("pad sticks", [], dict.fromkeys((e.ABS_X, e.ABS_RX), axis(200, 1800, 950)))
    wait_for(lambda: "pad sticks" in daemon.journal())
    panel.is_woken_by(sticks.move, e.ABS_X, 1500)
    sticks.uinput.close()
    wait_for(lambda: open_inputs(daemon) == {pad.path})
    assert "Traceback" not in daemon.journal()


def test_drift_and_motion_are_not_input_and_hide_none(daemon, board, plug):
    plug("pad keys", [e.KEY_A], {})
    panel = Panel(daemon, board)
    count = wakeups(daemon)
    wait_for(lambda: not panel.lit())

    six = dict.fromkeys(range(e.ABS_X, e.ABS_RZ + 1), SIGNED)
    motion = plug("pad motion", [], six, [e.INPUT_PROP_ACCELEROMETER])
    side = axis(0, 1919)
    surface = {e.ABS_X: side, e.ABS_MT_POSITION_X: side, e.ABS_MT_POSITION_Y: side}
    touchpad = plug("pad touchpad", [e.BTN_TOUCH, e.BTN_LEFT], surface, [e.INPUT_PROP_POINTER])
    pad = plug("pad", [e.BTN_SOUTH], {e.ABS_X: BYTE, e.ABS_Y: BYTE, e.ABS_HAT0X: HAT})
    with jitter(pad, e.ABS_X, 150, 175, 160, 185), jitter(motion, e.ABS_RX, -30000, 30000):
        wait_for(lambda: pad.path in open_inputs(daemon))
        # Until its first report, an axis reads 0.
        pad.move(e.ABS_Y, 128)
        panel.stays_dark(1)
        before, began = count(), time.monotonic()
        panel.stays_dark(2)
        used, seconds = count() - before, time.monotonic() - began
        print(f"{used} wake-ups for {seconds:.1f} s of drift")
        assert used <= 4 * seconds + 10
        assert motion.path not in open_inputs(daemon)
        assert is_held(touchpad.uinput)

        # Far more drift than the kernel's queue holds comes after this press.
        def press_in_a_flood():
            daemon.systemctl("kill", "--signal=STOP")
            pad.move(e.ABS_HAT0X, 1, 0), pad.move(e.ABS_X, *[150, 160] * 300)
            daemon.systemctl("kill", "--signal=CONT")

        panel.is_woken_by(press_in_a_flood)
        panel.is_woken_by(pad.move, e.ABS_Y, 255)
        panel.is_woken_by(touchpad.send, e.EV_KEY, e.BTN_TOUCH, 1, 0)
