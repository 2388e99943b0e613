"""Takes a touch screen from every other reader, and gives it back as they last saw it."""

import fcntl
from array import array

from evdev import InputDevice, ecodes
from evdev.ecodes import ABS_MT_SLOT, ABS_MT_TRACKING_ID, EV_ABS, EV_KEY, EV_SYN, SYN_REPORT

__all__ = ["TouchScreen"]

_GET_SLOTS = 0x8000450A  # EVIOCGMTSLOTS(0)
_PLAIN = -1
"""In place of a slot, for the axes that have none."""

_TOUCH_KEYS = {ecodes.BTN_TOUCH, ecodes.BTN_LEFT}
_KEYBOARD_KEYS = {ecodes.KEY_A, ecodes.KEY_SPACE, ecodes.KEY_POWER, ecodes.KEY_SLEEP}

_Values = dict[tuple[int, int], int]


class TouchScreen:
    """Or a touchpad or a pen. It is asked for its state, so events that were lost do not matter."""

    def __init__(self, device: "InputDevice[str]", is_gamepad: bool = False) -> None:
        self._device = device
        codes = device.capabilities(absinfo=False)
        self._axes, keys = set(codes.get(EV_ABS, ())), set(codes.get(EV_KEY, ()))
        # A game controller's many axes may run on, through this one, into those of multi-touch.
        multi = ecodes.ABS_MT_POSITION_X in self._axes and ABS_MT_SLOT - 1 not in self._axes
        single = bool(ecodes.ABS_X in self._axes and keys & _TOUCH_KEYS)
        self.is_one = (multi or single) and not is_gamepad
        self.is_keyboard = bool(keys & _KEYBOARD_KEYS) or ecodes.BTN_GAMEPAD in keys
        slotted = multi and ABS_MT_SLOT in self._axes
        self._slots = device.absinfo(ABS_MT_SLOT).max + 1 if slotted else 0
        self._last_seen: tuple[int, _Values] | None = None

    @property
    def held(self) -> bool:
        return self._last_seen is not None

    def touched(self) -> bool:
        if not self.is_one:
            return False
        contacts = self._in_slots(ABS_MT_TRACKING_ID) if ABS_MT_TRACKING_ID in self._axes else []
        return any(contact >= 0 for contact in contacts) or bool(self._device.active_keys())

    def hold(self) -> bool:
        """False under a finger, whose lifting the application must see. May raise EBUSY."""
        state = self._slot(), self._values()
        if self.touched():
            return False
        self._device.grab()
        self._last_seen = state
        return True

    def rewind(self) -> None:
        """Put the axes back as the application knows them.

        The kernel sends only what has changed. A tap in line with the waking one would otherwise
        come without that coordinate, and press something else; or it would come in the wrong slot.
        """
        assert self._last_seen
        (slot, values), drivers_slot, now = self._last_seen, self._slot(), self._values()
        stale = [place for place in values if values[place] != now[place]]
        if slot != drivers_slot or any(each != _PLAIN for each, _ in stale):
            # The kernel takes note of a slot only when something in it changes.
            stale.append((slot, ecodes.ABS_MT_POSITION_X))
        for each, axis in stale:
            if each != _PLAIN:
                self._device.write(EV_ABS, ABS_MT_SLOT, each)
            # By way of a far value, since a small change would be smoothed away.
            self._device.write(EV_ABS, axis, values[each, axis] ^ 1 << 20)
            self._device.write(EV_ABS, axis, values[each, axis])
        if stale:
            self._device.write(EV_ABS, ABS_MT_SLOT, drivers_slot)
            self._device.write(EV_SYN, SYN_REPORT, 0)

    def release(self) -> None:
        self._last_seen = None
        self._device.ungrab()

    def _slot(self) -> int:
        return self._device.absinfo(ABS_MT_SLOT).value if self._slots else 0

    def _values(self) -> _Values:
        values: _Values = {}
        for axis in self._axes - {ABS_MT_SLOT, ABS_MT_TRACKING_ID}:
            if axis < ABS_MT_SLOT:
                values[_PLAIN, axis] = self._device.absinfo(axis).value
            else:
                values |= {(slot, axis): value for slot, value in enumerate(self._in_slots(axis))}
        return values

    def _in_slots(self, axis: int) -> list[int]:
        if not self._slots:
            return []
        request = array("i", [axis] + [0] * self._slots)
        fcntl.ioctl(self._device.fd, _GET_SLOTS | 4 * len(request) << 16, request)
        return request.tolist()[1:]
