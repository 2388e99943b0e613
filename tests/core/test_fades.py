"""A long fade is drawn frame by frame, and gives way at once."""

import pytest
from pytest import approx

from tests.boards import board
from wledd.core.backlight import Cap

pytestmark = pytest.mark.looptime

INTERRUPTIONS = {
    "off": (lambda light: light.set_power(False), 0),
    "a request": (lambda light: light.set_brightness(100, "test", 0), 2),
    "heat": (lambda light: light.set_cap("heat", Cap(100, "thermal", protective=True), 0), 2),
}


async def test_every_frame_of_a_long_fade_is_shown_in_order(rig):
    light = await rig.start(board())
    light.set_brightness(1000, "test", 2000)
    seen = rig.watch()
    await rig.wait(2.1)
    assert seen == sorted(seen) and seen[-1] == approx(20, abs=0.02)
    assert len(set(seen)) == approx(120, abs=3)


@pytest.mark.parametrize("after_s", [1.02, 1.09, 1.15])
@pytest.mark.parametrize("cause", INTERRUPTIONS)
async def test_no_frame_of_the_old_fade_comes_after_an_interruption(rig, cause, after_s):
    light = await rig.start(board())
    light.set_brightness(1000, "test", 2000)
    await rig.wait(after_s)
    interrupt, most_ma = INTERRUPTIONS[cause]
    interrupt(light)
    await rig.wait(0.001)
    seen = rig.watch()
    await rig.wait(2)
    assert max([rig.ma, *seen]) == approx(most_ma, abs=0.02)


async def test_a_long_rise_that_would_be_a_flash_too_many_waits(rig):
    light = await rig.start(board(max_flashes_per_s=1, default_brightness=900))
    for level in (100, 900, 100):
        await rig.set(level)
        await rig.wait(0.01)
    light.set_brightness(900, "test", 3000)
    seen = rig.watch()
    await rig.wait(0.95)
    assert 3 < max(seen) < 2 + 20 / 10
    await rig.wait(2.2)
    assert rig.ma == approx(18, abs=0.02)


async def test_a_fall_in_a_fade_counts_when_a_request_cuts_in(rig):
    light = await rig.start(board(max_flashes_per_s=1, default_brightness=100))
    await rig.set(1000)
    light.set_brightness(0, "test", 1300)
    await rig.wait(0.19)
    before_ma = rig.ma
    assert before_ma < 17.5
    assert await rig.set(1000) == before_ma
