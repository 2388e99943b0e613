"""Scales of steps and of levels, luminance, and backlights that follow one another."""

from itertools import pairwise

import pytest
from pytest import approx

from tests.boards import HEADSET, MP3309C, MP3314A, MP3318, STROBE, board, pin
from wledd.base.errors import UsageError
from wledd.core.refusals import InvalidRequest, Unsupported

pytestmark = pytest.mark.looptime

# The datasheet's feedback voltage for each step, in mV. Over 10 Ω, a tenth of it is the mA.
STEPS_MV = [0, 5, 8, 11, 14, 17, 20, 23, 26, 29, 32, 35, 38, 44, 50, 56, 62, 68, 74, 80, 86, 92]
STEPS_MV += [98, 104, 116, 128, 140, 152, 164, 176, 188, 200]
LEVELS = [0, 4, 8, 16, 32, 64, 128, 255]
NITS = [[2, 60], [10, 260], [20, 460]]


def steps(chip=MP3309C, **more):
    return board(chip, **{"curve": "chip-steps", "default_brightness": 13} | more)


def lightness(share):
    return 116 * share ** (1 / 3) - 16


async def test_each_level_is_the_chips_own_step(rig):
    light = await rig.start(steps())
    assert light.status.max_brightness == 31
    assert [10 * await rig.set(level) for level in range(32)] == approx(STEPS_MV)


async def test_a_scale_that_is_longer_than_the_limit_keeps_its_levels(rig):
    await rig.start(steps(MP3309C | {"max_current_ma": 10.4}, max_brightness=31))
    expected = [min(millivolts, 104) for millivolts in STEPS_MV]
    assert [10 * await rig.set(level) for level in range(32)] == approx(expected)


@pytest.mark.parametrize(
    "limit", [{"max_current_ma": 12.8}, {"rfb_ohm": None, "max_current_ma": None, "max_step": 25}]
)
async def test_a_level_past_the_chips_limit_is_reported_as_the_step_that_it_holds(rig, limit):
    light = await rig.start(steps(MP3309C | limit, max_brightness=31))
    for asked, held in (31, 25), (26, 25), (24, 24):
        await rig.set(asked)
        status = light.status
        assert (status.brightness, status.actual_brightness, status.limit) == (asked, held, 25)


async def test_a_board_with_no_resistor_claims_no_current(rig):
    chip = MP3309C | {"rfb_ohm": None, "max_current_ma": None, "max_step": 23}
    light = await rig.start(steps(chip))
    status = light.status
    assert (status.max_brightness, status.actual_brightness) == (23, 13)
    assert (status.current_milliamps, status.peak_milliamps, status.nits) == (-1, -1, -1)


async def test_each_level_is_its_share_of_the_last_entry(rig):
    chip = MP3309C | {"dimming": "pwm", "pwm": pin(0)}
    light = await rig.start(board(chip, curve=LEVELS, default_brightness=6))
    assert light.status.max_brightness == 7
    expected = [20 * level / 255 for level in LEVELS]
    assert [await rig.set(level) for level in range(8)] == approx(expected, abs=0.01)


async def test_fades_keys_and_caps_are_even_in_lightness_on_an_even_table(rig):
    hot = rig.folder / "temp"
    hot.write_text("20000")
    thermal = {"sensor": str(hot), "curve": [[40, 100], [50, 50]]}
    text = board(curve=list(range(256)), default_brightness=255, steps=10, thermal=thermal)
    light = await rig.start(text)
    seen = []
    for _ in range(8):
        seen.append(lightness(rig.ma / 20))
        light.step(-1, "key")
        await rig.wait(0.001)
    assert [a - b for a, b in pairwise(seen)] == approx([10] * 7, abs=1)

    await rig.set(255)
    light.set_brightness(0, "dbus", 1000)
    await rig.wait(0.5)
    assert lightness(rig.ma / 20) == approx(50, abs=2)

    await rig.set(255)
    hot.write_text("60000")
    await rig.wait(5)
    assert 49 < lightness(rig.ma / 20) <= 50


async def test_keys_visit_every_level_of_a_short_table_and_stop_above_the_dark(rig):
    light = await rig.start(board(curve=[0, 0, *LEVELS[1:]], default_brightness=8))
    assert [light.step(-1, "key") for _ in range(8)] == [7, 6, 5, 4, 3, 2, 2, 2]
    assert await rig.set(1) == 0


async def test_derating_a_coarse_scale_really_cuts(rig):
    text = board(curve=[0, 10, 255], default_brightness=2, faults={"derate_percent": 90})
    await rig.start(text)
    rig.model.inject("over-current", True)
    await rig.wait(3)
    assert rig.ma == approx(20 * 10 / 255, abs=0.02)


async def test_a_slow_fade_wakes_only_for_the_steps_that_change(rig):
    light = await rig.start(steps(default_brightness=1, fault_poll_ms=60_000))
    frames, seen = [], rig.watch()
    for event in (light.changed, light.moved):
        event.listen(lambda: frames.append(rig.loop.time()))
    light.set_brightness(31, "dbus", 50_000)
    await rig.wait(51)
    assert sorted({5, *(round(10 * ma) for ma in seen)}) == STEPS_MV[1:]
    # A frame and the chip's answer for each step, where 60 a second would be 3,000.
    assert len(frames) <= 2 * 32
    assert light.status.actual_brightness == 31


async def test_a_chip_that_was_left_lit_is_faded_from_where_it_was(rig):
    await rig.start(steps())
    await rig.kill()
    seen = rig.watch()
    await rig.start(steps(default_brightness=24, fade_ms=500))
    assert rig.ma == approx(4.4)
    await rig.wait(1)
    assert sorted({round(10 * ma) for ma in seen}) == STEPS_MV[13:25]
    assert seen == sorted(seen)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"curve": [0, 8, 4]}, "4 comes after 8"),
        ({"curve": [0, 0]}, "end above 0"),
        ({"curve": [255]}, "2 to 4096"),
        ({"curve": "steps"}, '"chip-steps"'),
        ({"curve": LEVELS, "max_brightness": 8, "default_brightness": 1}, "allowed: 7, with"),
        ({"curve": LEVELS}, r"default_brightness = 300: allowed: 0 to max_brightness \(7\)"),
        ({"nits": [[10, 200], [20, 100]]}, "out of order"),
        ({"follows": "pannel"}, "no such backlight"),
        ({"follows": "panel"}, "a circle: panel follows panel"),
    ],
)
def test_a_wrong_table_names_its_cause(panel, settings, complaint):
    with pytest.raises(UsageError, match=complaint):
        panel(board(**settings))


def test_steps_do_not_go_with_a_strobe_nor_nits_with_one_eye(panel):
    with pytest.raises(UsageError, match="it has no steps"):
        panel(steps(HEADSET, strobe=STROBE))
    with pytest.raises(UsageError, match="unless every chip has its own"):
        panel(board(MP3318 | {"nits": NITS}, MP3318 | {"i2c_bus": 2}))


async def test_nits_are_read_and_set_by_the_table(rig):
    light = await rig.start(board(nits=NITS, curve="perceptual"))
    for nits, milliamps in [(30, 1), (160, 6), (360, 15), (460, 20)]:
        assert await rig.set(light.scale.level_for_nits(nits)) == approx(milliamps, abs=0.04)
        assert light.status.nits == approx(nits, abs=1)
    with pytest.raises(InvalidRequest, match="allowed: 0 to 459"):
        light.scale.level_for_nits(500)
    light.set_power(False)
    await rig.wait(0.001)
    assert light.status.nits == 0


async def test_nothing_is_claimed_without_a_table_or_beyond_it(rig):
    light = await rig.start(board())
    assert light.status.nits == -1
    with pytest.raises(Unsupported, match="no nits table"):
        light.scale.level_for_nits(100)
    light = await rig.reload(board(nits=NITS[:2]))
    await rig.set(900)
    assert light.status.nits == -1
    with pytest.raises(InvalidRequest, match="allowed: 0 to 26"):
        light.scale.level_for_nits(300)


async def test_two_eyes_are_matched_by_luminance(rig):
    brighter = MP3318 | {"i2c_bus": 2, "nits": [[2, 120], [10, 460], [20, 800]]}
    light = await rig.start(board(MP3318, brighter, nits=NITS))
    for level, both_ma in [(100, [2, 1]), (1000, [20, 10])]:
        await rig.set(level)
        assert [max(m.currents_ma().values()) for m in rig.models] == approx(both_ma, abs=0.02)
    assert light.status.nits == approx(460, abs=1)


PAIR = board(name="top") + steps(name="side", follows="top")


async def test_a_follower_starts_at_its_leaders_share_and_either_moves_both(rig):
    await rig.start(PAIR)
    top, side = rig.registry.backlights.values()
    assert side.brightness == 9
    top.set_brightness(1000, "dbus")
    assert side.brightness == 31
    side.step(-1, "key")
    assert (top.brightness, side.brightness) == (round(side.brightness / 31 * 1000), 29)
    await rig.wait(0.01)
    assert max(rig.models[1].currents_ma().values()) == approx(17.6)


async def test_a_follower_keeps_its_own_caps_and_blanking(rig):
    await rig.start(PAIR)
    top, side = rig.registry.backlights.values()
    side.dim(2, 0)
    top.set_power(False)
    top.set_brightness(0, "auto")
    assert (side.lit, side.brightness) == (True, 1)
    top.set_brightness(900, "auto")
    assert (side.brightness, side.status.limit, top.status.limit) == (28, 2, 1000)


async def test_a_chain_moves_as_one_and_a_reload_ties_it_again(rig):
    third = board(MP3314A, name="third", follows="side")
    await rig.start(third + PAIR)
    await rig.reload(third + PAIR.replace("fade_ms = 0", "fade_ms = 1", 1))
    rig.registry.backlights["third"].set_brightness(500, "dbus")
    assert [light.brightness for light in rig.registry.backlights.values()] == [500, 500, 16]
    await rig.reload(board(MP3314A, name="third") + PAIR)
    rig.registry.backlights["third"].set_brightness(100, "dbus")
    assert rig.registry.backlights["top"].brightness == 500


def test_a_circle_is_named_whole(panel):
    with pytest.raises(UsageError, match="panel follows side follows panel"):
        panel(board(follows="side") + board(MP3309C, name="side", follows="panel"))
