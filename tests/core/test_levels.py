"""Converting a level never turns lit into dark, or dark into lit."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.boards import HEADSET, MP3309C, MP3318, STROBE, board
from wledd.chips import settings_class
from wledd.core._levels import cap_of, level_of, share_of
from wledd.core.caps import Cap, Caps
from wledd.core.scale import Scale
from wledd.settings.backlight import BacklightSettings

CHIP = settings_class("mp3318").model_validate(MP3318)
# Level 1 is dark too.
LATE_START = [0, 0, 5, 100]


@st.composite
def scales(draw):
    curve = draw(st.sampled_from(["linear", "perceptual", LATE_START, [0, 1, 255], [3, 4, 9]]))
    top = len(curve) - 1 if isinstance(curve, list) else draw(st.sampled_from([1, 7, 31, 65535]))
    table = {"curve": curve, "max_brightness": top, "zero": draw(st.sampled_from(["dim", "off"]))}
    floor = draw(st.just(0) | st.integers(0, top))
    return Scale(
        BacklightSettings.model_validate(table | {"min_brightness": floor, "chip": [CHIP]})
    )


def levels_of(scale):
    top = scale.settings.max_brightness
    return st.integers(0, min(top, 3)) | st.integers(0, top)


def lit(scale, level):
    """By what the chip would be sent."""
    return scale.outputs(level)[0].code is not None


@settings(max_examples=300)
@given(scales(), scales(), st.data())
def test_a_level_on_another_scale_is_as_lit_or_as_dark_as_that_scale_can_be(old, new, data):
    level = data.draw(levels_of(old))
    converted = level_of(new.settings, share_of(old.settings, level))
    assert 0 <= converted <= new.settings.max_brightness
    assert lit(new, converted) if lit(old, level) else converted == 0
    if lit(old, level):
        assert level_of(old.settings, share_of(old.settings, level)) == level


@settings(max_examples=300)
@given(scales(), st.floats(1e-6, 100), st.booleans(), st.data())
def test_a_cap_above_0_percent_never_darkens(scale, percent, protective, data):
    caps, level = Caps(scale), data.draw(levels_of(scale))
    caps["it"] = Cap(cap_of(scale.settings, scale.curve, percent), "it", protective)
    assert lit(scale, caps.target(level)) == lit(scale, level)


@settings(max_examples=300)
@given(scales(), st.data())
def test_no_target_is_over_any_cap_that_the_floor_allows(scale, data):
    caps, level = Caps(scale), data.draw(levels_of(scale))
    floor = max(scale.settings.min_brightness, scale.settings.lowest_lit)
    for holder in range(3):
        cap = data.draw(st.integers(floor, scale.settings.max_brightness))
        caps[holder] = Cap(cap, "it", data.draw(st.booleans()), data.draw(st.booleans()))
    assert all(caps.target(level) <= cap.brightness for cap in caps.values())


@settings(max_examples=300)
@given(scales(), st.data())
def test_only_a_protective_cap_passes_the_floor(scale, data):
    caps, level = Caps(scale), data.draw(levels_of(scale))
    caps["it"] = Cap(data.draw(levels_of(scale)), "it", held=data.draw(st.booleans()))
    if not lit(scale, level):
        assert not lit(scale, caps.target(level))
    elif floor := scale.settings.min_brightness:
        assert caps.target(level) >= floor and lit(scale, caps.target(level))


@pytest.mark.looptime
class TestOnABoard:
    @pytest.mark.parametrize(("floor", "ma"), [(100, 2), (0, 0)])
    async def test_a_dim_to_0_stops_at_the_floor(self, rig, floor, ma):
        light = await rig.start(board(zero="off", min_brightness=floor))
        light.dim(0, 0)
        await rig.wait(0.01)
        assert rig.ma == approx(ma, abs=0.02)

    @pytest.mark.parametrize(("floor", "level"), [(3, 3), (0, 1)])
    async def test_a_small_battery_cap_stays_lit(self, rig, floor, level):
        scale = {"max_brightness": 10, "default_brightness": 8, "min_brightness": floor}
        battery = {"on_battery_percent": 2, "interval_ms": 100}
        await rig.start(board(zero="off", battery=battery, **scale))
        rig.simulation._set_battery(80, discharging=True)
        await rig.wait(2)
        assert rig.ma == approx(2 * level, abs=0.02)

    async def test_a_dim_stays_lit_on_a_coarser_scale(self, rig):
        (await rig.start(board(zero="off"))).dim(10, 0)
        await rig.reload(board(zero="off", max_brightness=10, default_brightness=3))
        assert rig.ma == approx(2, abs=0.02)

    @pytest.mark.parametrize("how", ["reload", "restart"])
    @pytest.mark.parametrize(
        ("level", "curve"), [(1, LATE_START), (0, LATE_START), (0, [0, 5, 100])]
    )
    async def test_a_lit_level_stays_lit_on_a_scale_with_dark_ones(self, rig, how, level, curve):
        await rig.start(board())
        await rig.set(level)
        await getattr(rig, how)(board(curve=curve, default_brightness=None))
        assert rig.ma == approx(1, abs=0.02)

    async def test_a_peak_limit_under_the_lowest_level_does_not_darken(self, rig):
        scale = {"zero": "off", "max_brightness": 15, "default_brightness": 15}
        light = await rig.start(board(HEADSET, strobe=STROBE, **scale))
        light.set_strobe(90, 40)
        await rig.wait(2)
        assert rig.ma == approx(70 * 90 * 40e-6, abs=0.002)

    @pytest.mark.parametrize("how", ["reload", "restart"])
    async def test_a_lit_0_stays_lit_on_a_board_that_starts_dark(self, rig, how):
        await rig.start(board())
        await rig.set(0)
        await getattr(rig, how)(board(zero="off", default_brightness=0))
        assert rig.ma > 0

    async def test_a_default_that_was_dark_is_not_saved_as_a_choice(self, rig):
        (await rig.start(board(zero="off", default_brightness=0))).set_balance(0)
        assert (await rig.restart(board(zero="off"))).brightness == 300

    async def test_a_board_that_starts_dark_is_not_lit_by_its_saved_state(self, rig):
        (await rig.start(board(zero="off", default_brightness=0))).set_balance(0)
        assert ((await rig.restart()).brightness, rig.ma) == (0, 0)

    @pytest.mark.parametrize("edit", [{}, {"steps": 5}], ids=["running", "edited"])
    async def test_a_blanked_follower_is_not_learned_or_lit_by_its_leader(self, rig, edit):
        follower = board(MP3309C | {"i2c_bus": 2}, name="side", follows="panel", zero="off")
        leader = await rig.start(board(ambient={"sensor": "light"}) + follower)
        await rig.wait(5)
        rig.registry.backlights["side"].set_brightness(0, "file")
        leader = await rig.reload(board(ambient={"sensor": "light"}, **edit) + follower)
        rig.simulation._set_light(5000)
        await rig.wait(30)
        side = rig.sim.chips["side/mp3309c"]
        assert (leader.learned, max(side.currents_ma().values())) == ((), 0)
        # Nor is it saved: the next start lights both.
        assert (await rig.restart()).brightness > 400
        await rig.wait(1)
        assert max(side.currents_ma().values()) > 8
