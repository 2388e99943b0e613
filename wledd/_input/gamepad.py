"""Tells gamepads from other devices, and a player's move of a stick from its drift."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from evdev import AbsInfo, InputDevice, ecodes
from evdev.ecodes import EV_ABS, EV_SYN, SYN_DROPPED

from wledd._input.devices import ask_only_for, bits, capabilities, name_of, properties

__all__ = ["Axis", "Sticks", "is_gamepad", "split_axes"]

_BUTTONS = bits(
    *range(ecodes.BTN_JOYSTICK, ecodes.BTN_DIGI),
    *range(ecodes.BTN_DPAD_UP, ecodes.BTN_DPAD_RIGHT + 1),
    *range(ecodes.BTN_TRIGGER_HAPPY1, ecodes.BTN_TRIGGER_HAPPY40 + 1),
)
# Sticks, triggers, pedals and hats. Later codes hold pressures, sensors and counters.
_AXES = range(ecodes.ABS_X, ecodes.ABS_HAT3Y + 1)
_FIRST_STICK = bits(ecodes.ABS_X, ecodes.ABS_Y)
# A motion sensor that does not say what it is has three axes, and no button.
_SENSOR_AXES = (
    bits(ecodes.ABS_X, ecodes.ABS_Y, ecodes.ABS_Z),
    bits(ecodes.ABS_RX, ecodes.ABS_RY, ecodes.ABS_RZ),
)

# As a share of an axis's whole range: half way from a stick's centre to its edge.
_LARGE_MOVE = 0.25
# A change that is slower than this share of the range each second is drift, however far it goes.
_DRIFT_PER_S = 0.05
# Many gamepads start to report when they are opened, and do so within this time.
_FIRST_REPORT_S = 1.0
# Sticks that keep reporting are read this often. The kernel's queue holds about as much.
_REST_S = 0.25


def is_gamepad(entry: Path) -> bool:
    """Whether a device in sysfs is a gamepad, a joystick, or the sticks of a handheld console."""
    if properties(entry) & bits(ecodes.INPUT_PROP_ACCELEROMETER, ecodes.INPUT_PROP_DIRECT):
        return False
    if keys := capabilities(entry, "key"):
        # The buttons of a mouse that has more than 16 run on into a joystick's.
        return bool(keys & _BUTTONS) and not keys & bits(ecodes.BTN_JOYSTICK - 1)
    axes = capabilities(entry, "abs") & bits(*_AXES)
    if "joystick" in name_of(entry).lower():
        return bool(axes)
    # With no more than X and Y, it may be a laptop's tilt sensor.
    return bool(axes & ~_FIRST_STICK) and not any(axes & each == each for each in _SENSOR_AXES)


def split_axes(device: "InputDevice[str]") -> tuple[list[int], list[int]]:
    """A gamepad's axes that have at most three positions, as a D-pad's do, and its analog ones."""
    codes = [code for code in device.capabilities(absinfo=False).get(EV_ABS, ()) if code in _AXES]
    spans = {code: _span(device.absinfo(code)) for code in codes}
    return [c for c in codes if 0 < spans[c] <= 2], [c for c in codes if spans[c] > 2]


def _span(info: AbsInfo) -> int:
    return abs(info.max - info.min)


class Axis:
    """One analog axis. Moves are measured from where it has been resting, wherever that is."""

    def __init__(self, info: AbsInfo, now_s: float) -> None:
        self._span = _span(info)
        self._middle = (info.min + info.max) / 2
        self.value = info.value
        self._rest: float = info.value
        self._at_s = now_s
        # Linux gives 0 for an axis that has yet to report.
        self._known = info.value != 0

    def moves_to(self, value: int, now_s: float) -> bool:
        """Take a new position. Return whether the way there was a large move."""
        large, waited_s = _LARGE_MOVE * self._span, now_s - self._at_s
        drift = _DRIFT_PER_S * self._span * waited_s
        self._rest += max(-drift, min(self.value - self._rest, drift))
        if not self._known and (waited_s < _FIRST_REPORT_S or abs(value - self._middle) < large):
            self._rest = value
        self.value, self._at_s, self._known = value, now_s, True
        moved = abs(value - self._rest) >= large
        if moved:
            self._rest = value
        return moved


class Sticks:
    """Reads a gamepad's analog axes, and calls `on_move` at a large move.

    It opens the device again to have a queue of its own. Drift can then fill that queue while it
    is not being read, without pushing a button's press out of it, or making one wait.
    """

    def __init__(self, path: str, codes: list[int], on_move: Callable[[], None]) -> None:
        self._on_move = on_move
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._device = InputDevice(path)
        try:
            ask_only_for(self._device.fd, [EV_ABS], codes)
            now_s = self._loop.time()
            self._axes = {code: Axis(self._device.absinfo(code), now_s) for code in codes}
        except OSError:
            self._device.close()
            raise
        self._wait()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._loop.remove_reader(self._device.fd)
        self._device.close()

    def _wait(self) -> None:
        self._loop.add_reader(self._device.fd, self._read)

    def _read(self) -> None:
        self._loop.remove_reader(self._device.fd)
        now_s = self._loop.time()
        try:
            moves = [self._axes[code].moves_to(value, now_s) for code, value in self._positions()]
        except OSError:
            # It has been unplugged. Whoever reads its buttons finds that too, and closes this.
            return
        if not moves:
            self._wait()
            return
        self._timer = self._loop.call_later(_REST_S, self._read)
        if any(moves):
            self._on_move()

    def _positions(self) -> Iterator[tuple[int, int]]:
        """Each axis and value that has been reported since the last call."""
        lost = False
        with suppress(BlockingIOError):
            while True:
                for event in self._device.read():
                    lost |= (event.type, event.code) == (EV_SYN, SYN_DROPPED)
                    if event.type == EV_ABS and event.code in self._axes:
                        yield event.code, event.value
        if lost:
            for code, axis in self._axes.items():
                if (value := self._device.absinfo(code).value) != axis.value:
                    yield code, value
