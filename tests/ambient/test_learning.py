import math
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.ambient.room import Room, plain
from tests.ambient.test_policy import noisy
from wledd.policy.ambient import DEFAULT_CURVE, AmbientPolicy

any_lux = st.one_of(st.just(0.0), st.floats(0, 14).map(math.expm1))
choices = st.lists(st.tuples(any_lux, st.floats(0, 100)), min_size=1, max_size=30)
curves = st.sampled_from([DEFAULT_CURVE, ((50, 40),), ((5, 0), (20, 0), (30, 100))])


def level(learned, lux, curve=DEFAULT_CURVE):
    return AmbientPolicy(curve, learned).sample(0, lux).percent


@given(curves, choices)
@settings(derandomize=True, deadline=None, database=None)
def test_any_teaching_keeps_the_last_choice_and_a_curve_that_never_falls(curve, choices):
    room = Room(curve=curve)
    for lux, percent in choices:
        room.policy.restart(room.now_s)
        room.light(lux, 3)
        room.choose(percent)
    assert room.light(lux, 90) == []

    learned = room.policy.learned
    assert len(learned) <= 20
    assert AmbientPolicy(curve, learned).learned == learned
    assert all(level(learned, at, curve) == approx(chosen) for at, chosen in learned)
    levels = [level(learned, math.expm1(step / 3), curve) for step in range(45)]
    assert all(0 <= low <= high + 1e-9 <= 100.001 for low, high in pairwise(levels))


@pytest.mark.parametrize("percent", [15, 80])
def test_the_users_change_is_not_undone(percent):
    """FedeDP/Clight#142"""
    room, sensor = Room(), noisy(300, "gauss", seed=1)
    room.light(sensor, 90)
    room.choose(percent)
    assert room.light(sensor, 1800) == []
    room.light(20000, 60)
    room.light(300, 60)
    assert room.percent == approx(percent, abs=1.5)


def test_several_light_levels_are_kept():
    room = Room()
    for lux, percent in (5, 12), (200, 60), (5000, 75):
        room.light(lux, 30)
        room.choose(percent)
    assert room.policy.learned == ((5, 12), (200, 60), (5000, 75))


def test_a_bend_wears_off_with_distance_and_spares_the_dark():
    assert level([(10, 35)], 10000) == 100
    assert plain(20) < level([(10, 35)], 20) < plain(20) + 10
    assert level([(1000, 20)], 0) == 10


def test_overshooting_with_a_held_key_keeps_other_choices():
    room = Room(learned=[(5000, 70)])
    room.light(100, 30)
    for percent in [*range(45, 90, 5), *range(90, 55, -5)]:
        room.choose(percent)
        room.light(100, 0.5)
    assert room.policy.learned == ((100, 60), (5000, 70))


@pytest.mark.parametrize("lux", [0, 5])
def test_a_choice_just_after_the_lamp_goes_off_is_for_the_dark(lux):
    room = Room()
    room.light(500, 60)
    room.light(lux, 2)
    room.choose(4)
    assert room.light(lux, 120) == []
    assert room.policy.learned == ((lux, 4),)


@pytest.mark.parametrize("lux", [0, 5])
def test_a_choice_under_the_shadow_of_a_hand_is_for_the_room(lux):
    room = Room()
    room.light(500, 60)
    room.light(lux, 3)
    room.choose(80)
    assert room.light(lux, 1) + room.light(500, 120) == []
    assert room.policy.learned == ((500, 80),)


def test_a_choice_before_any_sample_is_for_the_first_light():
    room = Room()
    room.choose(33)
    assert [move.percent for move in room.light(700, 120)] == [33]
    assert room.policy.learned == ((700, 33),)


def test_forgetting_returns_to_the_plain_curve():
    room = Room(learned=[(100, 80)])
    room.light(100, 10)
    room.policy.forget()
    assert [move.percent for move in room.light(100, 0.5)] == [approx(45)]
    assert room.policy.learned == ()


def test_damaged_saved_choices_are_made_consistent():
    saved = [(math.nan, 5), (1000, 20), (10, 50), (5000, 400)]
    assert AmbientPolicy(DEFAULT_CURVE, saved).learned == ((10, 50), (5000, 100))
