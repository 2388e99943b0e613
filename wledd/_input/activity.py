"""Tells that input devices are in use, never how, and keeps a waking touch from the application.

A device can be held by one reader only, so all backlights share this one.
"""

import asyncio
import logging
import os
import select
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from evdev.ecodes import ABS_MT_POSITION_X, EV_ABS, EV_KEY, EV_REL
from evdev.eventio import EvdevError

from wledd._input.devices import INPUTS, OpenDevices, ask_only_for, capabilities, name_of
from wledd._input.gamepad import Sticks, is_gamepad, split_axes
from wledd._input.touch_screen import TouchScreen

__all__ = ["Activity"]

log = logging.getLogger(__name__)

# A device in use is looked at this often, however many events it sends. One that is held is looked
# at sooner, to give it back before the next gesture.
_REST_S, _HELD_REST_S = 0.5, 0.04
# A contact that lasts this long is a drop of water or a fault, and must not lock the screen.
_STUCK_S = 30.0
# A backlight that a reload replaces is away for a moment, in which a touch must not get through.
_LINGER_S = 0.5
# The end of a key press or a tap is passed over for this long at most. Longer use means to wake it.
_PASSED_OVER_S = 2.0


@dataclass
class _Device:
    """One open input device."""

    name: str
    screen: TouchScreen
    sticks: Sticks | None
    look: asyncio.TimerHandle | None = None
    wanted_at_s: float = 0.0
    refused: bool = False
    in_use: bool = False
    """Whether the last look found input."""

    passed_over_until_s: float = 0.0
    """Until then, or until it is at rest, its input wakes nothing."""


class _Listener:
    """One backlight's share of the devices: those whose names match its pattern."""

    def __init__(
        self,
        activity: "Activity",
        pattern: str,
        on_input: Callable[[], None],
        on_devices: Callable[[], None],
    ) -> None:
        self._activity, self._pattern = activity, pattern
        self.on_input, self.on_devices = on_input, on_devices
        self.holding = False

    def hears(self, name: str) -> bool:
        return fnmatchcase(name, self._pattern)

    def readable(self) -> bool:
        return any(self.hears(device.name) for device in self._activity.devices.values())

    def hold(self, on: bool) -> bool:
        if on != self.holding:
            self.holding = on
            if not self._activity.settle(self):
                self.hold(False)
        return on == self.holding

    def _pass_over_present_use(self) -> None:
        until_s = asyncio.get_running_loop().time() + _PASSED_OVER_S
        for node, device in self._activity.devices.items():
            if self.hears(device.name) and (device.in_use or self._activity._has_unread(node)):
                device.passed_over_until_s = until_s

    def close(self) -> None:
        self.on_input = self.on_devices = lambda: None
        asyncio.get_running_loop().call_later(_LINGER_S, self._activity.forget, self)


class Activity(OpenDevices):
    """Reads every input device that some backlight listens to, and holds touch screens."""

    def __init__(self) -> None:
        self.devices: dict[str, _Device] = {}
        self.listeners: list[_Listener] = []
        super().__init__("activity")

    def listen(
        self, pattern: str, on_input: Callable[[], None], on_devices: Callable[[], None]
    ) -> _Listener:
        listener = _Listener(self, pattern, on_input, on_devices)
        self.listeners.append(listener)
        self._scan()
        return listener

    def forget(self, listener: _Listener) -> None:
        listener.hold(False)
        self.listeners.remove(listener)
        for node, device in list(self.devices.items()):
            if not self._hearing(device.name):
                self._drop(node)
        if not self.listeners:
            self.close()

    def settle(self, listener: _Listener) -> bool:
        """Take or give back its touch screens. False if one that it wants cannot be had."""
        nodes = [node for node, device in self.devices.items() if listener.hears(device.name)]
        return all([self._settle(node) for node in nodes])  # noqa: C419

    def _settle(self, node: str) -> bool:
        device = self.devices[node]
        screen, wanted = device.screen, self._wanted(device)
        if screen.held:
            device.wanted_at_s = self._loop.time()
            if not wanted:
                self._rest(node)
        elif wanted and screen.is_one and not screen.is_keyboard:
            try:
                taken = screen.hold()
            except OSError as error:
                if not device.refused:
                    told = "cannot hold %s: %s; staying lit, since another program may have it"
                    log.warning(told, device.name, error.strerror)
                device.refused = True
                return False
            device.refused = False
            self._rest(node)
            return taken
        return True

    def _hearing(self, name: str) -> list[_Listener]:
        return [listener for listener in self.listeners if listener.hears(name)]

    def _wanted(self, device: _Device) -> bool:
        return any(listener.holding for listener in self._hearing(device.name))

    def _wants(self, entry: Path) -> bool:
        used_by_hand = (
            capabilities(entry, "key")
            or capabilities(entry, "rel")
            or capabilities(entry, "abs") >> ABS_MT_POSITION_X & 1
            or is_gamepad(entry)
        )
        return bool(used_by_hand and self._hearing(name_of(entry)))

    def _resync(self, node: str) -> None:
        if node in self._open:
            try:
                device = self.devices[node] = self._set_up(node)
            except OSError:
                return self._drop(node)
            if device.screen.is_one and device.screen.is_keyboard:
                also = "a keyboard, a gamepad or a power button"
                log.warning("%s is %s too, so its waking touch gets through", device.name, also)
            self._settle(node)
            self._rest(node)
        elif node in self.devices:
            device = self.devices.pop(node)
            if device.look:
                device.look.cancel()
            if device.sticks:
                device.sticks.close()
        else:
            return None
        for listener in self._hearing(device.name):
            listener.on_devices()
        return None

    def _set_up(self, node: str) -> _Device:
        """Ask a new device for only those events that are a sign of someone, whatever they say."""
        opened, gamepad = self._open[node], is_gamepad(INPUTS / node)
        screen = TouchScreen(opened, gamepad)
        digital, analog = split_axes(opened) if gamepad else ([], [])
        types = [EV_KEY, EV_REL, EV_ABS] if screen.is_one or digital else [EV_KEY, EV_REL]
        ask_only_for(opened.fd, types, digital)
        # Any other kind of event may have come since it was opened.
        self._drain(node)
        on_move = partial(self._tell_of_input, opened.name)
        sticks = Sticks(os.fsdecode(opened.path), analog, on_move) if analog else None
        return _Device(opened.name, screen, sticks)

    def _tell_of_input(self, name: str) -> None:
        for listener in self._hearing(name):
            listener.on_input()

    def _take_events(self, node: str) -> None:
        device = self.devices[node]
        screen, in_use = device.screen, self._drain(node) or device.screen.touched()
        device.in_use = in_use
        if in_use:
            self._rest(node)
            if self._loop.time() >= device.passed_over_until_s:
                self._tell_of_input(device.name)
        else:
            device.passed_over_until_s = 0.0
        stuck = self._loop.time() > device.wanted_at_s + _STUCK_S
        if screen.held and not self._wanted(device) and (stuck or not in_use):
            # Without the right to write to it, the next gesture still comes.
            with suppress(EvdevError):
                screen.rewind()
            self._drain(node)
            if stuck or not screen.touched():
                screen.release()
            else:
                self._rest(node)

    def _has_unread(self, node: str) -> bool:
        waiting = select.poll()
        waiting.register(self._open[node].fd, select.POLLIN)
        return bool(waiting.poll(0))

    def _drain(self, node: str) -> bool:
        found = False
        with suppress(BlockingIOError):
            while os.read(self._open[node].fd, 1 << 16):
                found = True
        return found

    def _rest(self, node: str) -> None:
        device = self.devices[node]
        if device.look:
            device.look.cancel()
        self._loop.remove_reader(self._open[node].fd)
        rest_s = _HELD_REST_S if device.screen.held else _REST_S
        device.look = self._loop.call_later(rest_s, self._look, node)

    def _look(self, node: str) -> None:
        self._loop.add_reader(self._open[node].fd, self._read, node)
        self._read(node)
