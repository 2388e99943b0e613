"""What keys do. Real input devices are in the system tests."""

import pytest

from tests.boards import board
from wledd.frontends.keys import KeyActions

pytestmark = pytest.mark.looptime

UP, DOWN, AUTO, DISPLAY = 225, 224, 244, 431


@pytest.fixture
def start(rig):
    async def start(keys=None, **settings):
        light = await rig.start(board(keys={"enabled": False} | (keys or {}), **settings))
        return KeyActions(light, light.settings.keys)

    return start


async def test_a_tap_is_exactly_one_step_and_other_keys_do_nothing(rig, start):
    keys = await start()
    for code in (UP, 30):
        keys.press("kbd", code)
        await rig.wait(0.2)
        keys.release("kbd", code)
    await rig.wait(2)
    assert rig.light.brightness == 350


@pytest.mark.parametrize("released", [UP, None])
async def test_a_held_key_moves_smoothly_and_leaves_no_backlog(rig, start, released):
    """cinnamon 12280."""
    keys = await start()
    keys.press("kbd", UP)
    await rig.wait(0.39)
    seen = []
    for _ in range(25):
        await rig.wait(0.02)
        seen.append(rig.light.actual_brightness)
    keys.release("kbd", released)
    at_release = rig.light.brightness
    await rig.wait(2)
    assert (at_release, rig.light.actual_brightness) == (600, 600)
    assert max(after - before for before, after in zip(seen, seen[1:], strict=False)) <= 20  # noqa: RUF007


async def test_a_held_key_stops_at_the_floor(rig, start):
    (await start(zero="off")).press("kbd", DOWN)
    await rig.wait(5)
    assert rig.light.actual_brightness == 1


async def test_toggles_and_remapping(rig, start):
    keys = await start({"up": ["KEY_F6", 115]}, ambient={"sensor": "als", "auto": False})
    for code in (64, 115, UP, AUTO, DISPLAY):
        keys.press("kbd", code)
    assert (rig.light.brightness, rig.light.auto, rig.light.power) == (400, True, False)


def test_keys_with_a_mirror_draw_a_warning(panel):
    """mate-power-manager 232."""
    assert "count twice" in next(panel(board(keys={"device": "*"}, mirror="x")).cautions())
    assert (panel(board()).keys, list(panel(board(mirror="x")).cautions())) == (None, [])
