"""What counts as a gamepad, and as a move. Real devices are in tests/system/test_gamepads.py."""

import random
import struct

import pytest
from evdev import AbsInfo
from evdev import ecodes as e

from wledd._input.gamepad import Axis, is_gamepad

RANGES = [(-32768, 32767), (0, 255), (0, 65535), (200, 1800), (1023, 0), (-100, 100)]


def moves(limits, rest, shares, step_s=0.01, reported=True):
    """How many large moves an axis makes. Positions are shares of its range."""
    least, most = limits

    def at(share):
        return round(least + share * (most - least))

    axis = Axis(AbsInfo(at(rest) if reported else 0, least, most, 0, 0, 0), 0)
    return sum(axis.moves_to(at(share), i * step_s) for i, share in enumerate(shares, 1))


@pytest.mark.parametrize("limits", RANGES)
class TestAnyRange:
    @pytest.mark.parametrize("rest", [0.5, 0.35, 0.68])
    def test_a_push_to_either_edge_counts_however_the_stick_rests(self, limits, rest):
        for edge in (0, 1):
            assert moves(limits, rest, [edge], step_s=5) == 1
            over_a_second = [rest + (edge - rest) * i / 100 for i in range(101)]
            assert moves(limits, rest, over_a_second) >= 1

    def test_a_trigger_counts_and_a_finger_that_rests_on_it_does_not(self, limits):
        assert moves(limits, 0, [0.05, 0.2, 0.4]) == 1
        assert moves(limits, 0, [0.05, 0.15, 0.02, 0.1]) == 0

    @pytest.mark.parametrize("rest", [0.5, 0.15, 0.85])
    def test_jitter_of_a_tenth_either_way_never_counts(self, limits, rest):
        noise = random.Random(1).uniform
        assert moves(limits, rest, [rest + noise(-0.1, 0.1) for _ in range(5000)]) == 0

    def test_nor_does_a_creep_to_the_edge(self, limits):
        assert moves(limits, 0.5, [0.5 + i / 2000 for i in range(1000)], step_s=0.1) == 0

    def test_nor_does_the_first_report(self, limits):
        assert moves(limits, 0, [0], reported=False) == 0
        assert moves(limits, 0, [0.55], step_s=600, reported=False) == 0


XYZ, TWO_STICKS = [e.ABS_X, e.ABS_Y, e.ABS_Z], [e.ABS_X, e.ABS_Y, e.ABS_RX, e.ABS_RY]


@pytest.mark.parametrize(
    ("name", "keys", "axes", "properties", "expected"),
    [
        ("gamepad", [e.BTN_SOUTH], [*XYZ, e.ABS_RX, e.ABS_RY, e.ABS_RZ], [], True),
        ("flight stick", [e.BTN_TRIGGER], XYZ, [], True),
        ("left Joy-Con", [e.BTN_DPAD_UP], [e.ABS_X, e.ABS_Y], [], True),
        ("handheld's sticks", [], TWO_STICKS, [], True),
        ("adc-joystick", [], [e.ABS_X, e.ABS_Y], [], True),
        ("pedals", [], [e.ABS_RUDDER], [], True),
        ("motion sensors", [], TWO_STICKS, [e.INPUT_PROP_ACCELEROMETER], False),
        ("old accelerometer", [], XYZ, [], False),
        ("Wii Remote Accelerometer", [], [e.ABS_RX, e.ABS_RY, e.ABS_RZ], [], False),
        ("applesmc", [], [e.ABS_X, e.ABS_Y], [], False),
        ("light sensor", [], [e.ABS_MISC], [], False),
        ("touchpad", [e.BTN_LEFT, e.BTN_TOUCH], [e.ABS_X, e.ABS_Y], [], False),
        ("touch screen", [e.BTN_TOUCH, e.BTN_TRIGGER], [e.ABS_X], [e.INPUT_PROP_DIRECT], False),
        ("mouse with 20 buttons", range(e.BTN_LEFT, e.BTN_LEFT + 20), [], [], False),
    ],
)
def test_which_devices_are_gamepads(tmp_path, name, keys, axes, properties, expected):
    (tmp_path / "device/capabilities").mkdir(parents=True)
    (tmp_path / "device/name").write_text(name)
    width = 8 * struct.calcsize("l")
    files = {"capabilities/key": keys, "capabilities/abs": axes, "properties": properties}
    for file, codes in files.items():
        words = [sum(1 << c % width for c in codes if c // width == i) for i in range(768 // width)]
        (tmp_path / "device" / file).write_text(" ".join(f"{word:x}" for word in reversed(words)))
    assert is_gamepad(tmp_path) == expected
