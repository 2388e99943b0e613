"""The chips of board.dtsi, seen from their pins and registers, whoever drives them."""

import os
import re
import time
from pathlib import Path
from typing import NamedTuple

from tests.system.guest import CHECKOUT, output, run

RECORD = Path("/root/under-linux.pickle")
DISPLAY = Path("/sys/bus/platform/drivers/testsoc/display/enabled")
PANEL = Path("/sys/bus/platform/drivers/panel-lvds/panel")


class Chip(NamedTuple):
    bus: str
    registers: str
    pin: str
    active: int = 1
    left_lit: bool = False


def on_mux(channel, pin, **rest):
    return Chip(f"/i2c3/mux@70/i2c@{channel}", f"i2c3/{channel + 1}", pin, **rest)


# By the name that each has under wledd.
CHIPS = {
    "mp3309c": Chip("/i2c1", "i2c1/0", "gpio1/12", left_lit=True),
    "mp3309c-2": Chip("/i2c2", "i2c2/0", "pwm1/0", left_lit=True),
    "mp3309c-3": on_mux(0, "gpio1/3", active=0, left_lit=True),
    "mp3309c-4": on_mux(1, "gpio2/3"),
    "mp3309c-5": on_mux(2, "gpio2/4", left_lit=True),
    "mp3309c-6": on_mux(3, "gpio2/5"),
    "mp3309c-7": on_mux(4, "gpio2/6"),
    "mp3309c-8": on_mux(5, "pwm1/1"),
    "mp3309c-9": on_mux(6, "pwm1/2", left_lit=True),
}
DISABLED = on_mux(7, "gpio2/7")


class Light(NamedTuple):
    """All that a lit chip is given."""

    register_0: int
    register_1: int
    period_ns: int = 0
    pulse_ns: int = 0
    inverted: int = 0

    @property
    def step(self):
        return int(f"{self.register_0 >> 2 & 31:05b}"[::-1], 2)

    @property
    def strength(self):
        return self.step * (self.pulse_ns / self.period_ns if self.period_ns else 1)


def same(light, other):
    """Linux rounds a pulse to the nearest nanosecond, and wledd rounds it down."""
    if not light or not other:
        return light == other
    rest_agrees = light._replace(pulse_ns=other.pulse_ns) == other
    return rest_agrees and abs(light.pulse_ns - other.pulse_ns) <= 1


class Soc:
    """Replays testsoc.c's reports, from the start of the boot."""

    def __init__(self):
        self._pipe = os.open("/sys/kernel/tracing/trace_pipe", os.O_RDONLY | os.O_NONBLOCK)
        self.outputs = {}
        self.reports = []
        self.history = {name: [] for name in CHIPS}
        """Each chip's light, or None for dark, at every change."""

    def catch_up(self):
        text = b""
        while True:
            try:
                text += os.read(self._pipe, 65536)
            except BlockingIOError:
                break
        assert b"LOST" not in text
        found = re.findall(r": soc (\S+) (.*)", text.decode())
        for key, values in found:
            self.reports.append(key)
            self.outputs[key] = tuple(map(int, values.split()))
            for name, chip in CHIPS.items():
                wires = {chip.registers, chip.pin}
                known = key in wires and wires <= self.outputs.keys()
                if known and self.history[name][-1:] != [light := self._light(chip)]:
                    self.history[name].append(light)
        return bool(found)

    def light(self, name):
        self.catch_up()
        return self.history[name][-1]

    def settle(self, wanted, patience_s=60):
        """Wait for these lights, and see that they are not just passed on the way to others."""
        deadline = time.monotonic() + patience_s
        while True:
            time.sleep(0.1)
            busy = self.catch_up()
            now = {name: self.history[name][-1] for name in wanted}
            wrong = {n: (now[n], light) for n, light in wanted.items() if not same(now[n], light)}
            if not wrong and not busy:
                return
            assert time.monotonic() < deadline, f"(found, wanted): {wrong}"

    def _light(self, chip):
        light, pin = Light(*self.outputs[chip.registers]), self.outputs[chip.pin]
        if chip.pin.startswith("pwm"):
            light, powered = Light(*light[:2], *pin[:3]), pin[1] and pin[3]
        else:
            powered = pin[0] == chip.active
        return light if powered and light.register_0 & 0x80 and light.step else None


def describe(device):
    """A kernel backlight, as its clients see it."""
    folder = Path("/sys/class/backlight", device)
    seen = {
        name: (folder / name).read_text().strip() for name in ("max_brightness", "scale", "type")
    }
    return seen | {
        "brightnessctl": output("brightnessctl", "--machine-readable", "-d", device, "info")
    }


def follow(heading, block=0):
    """Run commands under a heading of the page, but for the reboot. The tests are root."""
    section = (CHECKOUT / "docs/moving.md").read_text().split(f"\n## {heading}\n")[1]
    commands = re.findall(r"```sh\n(.*?)```", section, re.S)[block].splitlines()
    said = ""
    for command in commands:
        command = command.removeprefix("sudo ").replace("apt install", "apt-get install --yes")
        if command != "reboot":
            done = run("sh", "-c", f"cd {CHECKOUT} && {command}", timeout_s=3000)
            said += done.stdout + done.stderr
    return said
