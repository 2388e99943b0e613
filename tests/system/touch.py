"""A multi-touch screen, and an application that reads it through libinput."""

import re
import subprocess
import threading
import time

from evdev import AbsInfo, UInput
from evdev import ecodes as e

from tests.system.guest import run, wait_for


class Screen:
    """1000 units square, so that libinput's percent is a tenth of a coordinate."""

    def __init__(self, name="wall touch", keys=()):
        side = AbsInfo(0, 0, 999, 0, 0, 10)
        axes = [(a, side) for a in (e.ABS_X, e.ABS_Y, e.ABS_MT_POSITION_X, e.ABS_MT_POSITION_Y)]
        axes += [(e.ABS_MT_SLOT, AbsInfo(0, 0, 4, 0, 0, 0))]
        axes += [(e.ABS_MT_TRACKING_ID, AbsInfo(0, 0, 65535, 0, 0, 0))]
        events = {e.EV_KEY: [e.BTN_TOUCH, *keys], e.EV_ABS: axes, e.EV_MSC: [e.MSC_SCAN]}
        self.uinput = UInput(events, name=name, input_props=[e.INPUT_PROP_DIRECT])
        self.path, self._down, self._contacts = self.uinput.device.path, set(), 0
        run("udevadm", "settle")

    def put(self, finger, x, y):
        self._axis(e.ABS_MT_SLOT, finger)
        if finger not in self._down:
            self._contacts += 1
            self._axis(e.ABS_MT_TRACKING_ID, self._contacts)
        self._axis(e.ABS_MT_POSITION_X, x), self._axis(e.ABS_MT_POSITION_Y, y)
        self._down.add(finger)
        if finger == min(self._down):
            self._axis(e.ABS_X, x), self._axis(e.ABS_Y, y)
        self._report()

    def lift(self, finger):
        self._axis(e.ABS_MT_SLOT, finger), self._axis(e.ABS_MT_TRACKING_ID, -1)
        self._down.remove(finger)
        self._report()

    def tap(self, x=500, y=500):
        self.put(0, x, y), self.lift(0)

    def _axis(self, code, value):
        self.uinput.write(e.EV_ABS, code, value)

    def _report(self):
        self.uinput.write(e.EV_KEY, e.BTN_TOUCH, int(bool(self._down)))
        self.uinput.syn()


def is_held(uinput):
    """Whether an event is kept from another reader. A grab of our own would get in wledd's way."""
    device = uinput.device
    while device.read_one():
        pass
    # This reaches readers, but is not input.
    uinput.write(e.EV_MSC, e.MSC_SCAN, 1), uinput.syn()
    time.sleep(0.05)
    return device.read_one() is None


class Application:
    def __init__(self, screen):
        command = ["stdbuf", "-oL", "libinput", "debug-events", "--device", screen.path]
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self.lines = []
        threading.Thread(target=self._listen, daemon=True).start()
        wait_for(lambda: any("DEVICE_ADDED" in line for line in self.lines))

    def _listen(self):
        for line in self.process.stdout:
            self.lines.append(line)

    def touches(self):
        """Such as ("DOWN", finger, x, y) and ("UP", finger)."""
        pattern = r"TOUCH_(DOWN|MOTION|UP|CANCEL)\s.*?s\s+(\d+) \(\d+\)(?:\s+([\d.]+)/\s*([\d.]+))?"
        return [
            (kind, int(finger), *(round(10 * float(each)) for each in place if each))
            for kind, finger, *place in re.findall(pattern, "".join(self.lines))
        ]

    def expect(self, *touches):
        """Exactly these since the last call, and no complaint about the stream."""
        wait_for(lambda: len(self.touches()) >= len(touches))
        assert self.touches() == list(touches), "".join(self.lines)
        assert not re.search("double tracking|kernel bug|SYN_DROPPED", "".join(self.lines))
        self.lines.clear()

    def close(self):
        self.process.kill()
        self.process.wait()
