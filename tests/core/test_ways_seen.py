"""The flash limit counts every way in which a strobed light may be seen."""

import pytest

from tests.boards import HEADSET, MP3314A, PANEL, STROBE, board
from tests.core.test_flashes import Eye
from wledd.host.display import POLL_S

pytestmark = pytest.mark.looptime


async def one_eye(rig, string, balance):
    light = await rig.start(board(HEADSET, strobe=STROBE, default_brightness=900))
    eye = Eye(rig, 4, string)
    await eye.shake(lambda on: light.set_balance(0 if on else balance))
    return eye


async def a_false_claim(rig):
    """The panel keeps the board's pulses, twice as long as claimed, so 6 % shows as 12 %."""
    light = await rig.start(board(MP3314A, strobe=PANEL, default_brightness=200))
    rig.screen.duty = lambda backlight: 0.09
    light.set_strobe(90, 500)
    await rig.wait(1.5)
    eye = Eye(rig, 4)
    await eye.shake(lambda on: light.set_brightness(260 if on else 200, "dbus"))
    return eye


async def an_unseen_mode(rig):
    """The mode goes from 90 to 120 Hz just after a look, so 8.5 % shows as 11.3 %."""
    light = await rig.start(board(MP3314A, strobe=PANEL, display={}, default_brightness=185))
    await rig.wait(6 * POLL_S + 0.01)
    rig.screen.set_rate(120)
    eye = Eye(rig, 4)
    await eye.shake(lambda on: light.set_brightness(185 if on else 100, "dbus"), 10, 0.02)
    return eye


WAYS = {
    "the left eye": lambda rig: one_eye(rig, string=1, balance=1),
    "the right eye": lambda rig: one_eye(rig, string=5, balance=-1),
    "a false claim": a_false_claim,
    "an unseen mode": an_unseen_mode,
}


@pytest.mark.parametrize("way", WAYS)
async def test_a_light_that_flashes_in_only_one_way_is_held_to_three(rig, way):
    assert (await WAYS[way](rig)).most_in_a_second == 3
