import math
import random
from collections import deque
from itertools import pairwise

import pytest
from pytest import approx

from tests.ambient.recordings import office, worn_logger
from tests.ambient.room import SPACINGS_S, Room, plain

every_spacing = pytest.mark.parametrize("spacing_s", SPACINGS_S)


def noisy(lux, kind, seed, rounded=False):
    rng = random.Random(seed)

    def read(_):
        value = lux * (rng.gauss(1, 0.2) if kind == "gauss" else rng.uniform(0.8, 1.2))
        return max(0, round(value) if rounded else value)

    return read


@pytest.mark.parametrize(("lux", "percent"), [(0, 10), (10, 25), (1000, 70), (1e9, 100), (-5, 10)])
def test_first_sample_moves_to_the_curve(lux, percent):
    assert [move.percent for move in Room().light(lux, 120)] == [approx(percent)]


@every_spacing
def test_sunlight_brightens_within_two_seconds_and_settles_by_six(spacing_s):
    room = Room(spacing_s)
    room.light(50, 90)
    # The worst case is light that changed just after a sample, if the next leaves any time.
    changed_s = room.now_s - (spacing_s if spacing_s <= 1.5 else 0)
    room.light(5000, changed_s + 2 - room.now_s)
    assert room.fade.at(changed_s + 2) > plain(50) + 5
    room.light(5000, changed_s + 6 - room.now_s)
    assert room.fade.at(changed_s + 6) == approx(plain(5000), abs=3)


@every_spacing
def test_a_step_caught_half_way_still_settles(spacing_s):
    room = Room(spacing_s)
    room.light(50, 90)
    changed_s = room.now_s
    room.light(2000, 2)
    room.light(5000, 4)
    assert room.fade.at(changed_s + 6) == approx(plain(5000), abs=3)


def test_dimming_is_slower_than_brightening():
    room = Room()
    room.light(5000, 90)
    assert room.light(50, 4) == []
    (dim,) = room.light(50, 60)
    (brighten,) = room.light(5000, 2)
    assert dim.percent == approx(plain(50))
    assert dim.fade_s > brighten.fade_s


def test_a_glint_is_ignored():
    room = Room()
    room.light(50, 90)
    assert room.light(5000, 1) + room.light(50, 60) == []


@every_spacing
@pytest.mark.parametrize("lux", [2, 30, 300, 20000])
@pytest.mark.parametrize("left", [0, 0.01, 0.5])
@pytest.mark.parametrize("after_s", [1, 48, 90])
def test_a_two_second_shadow_moves_nothing(spacing_s, lux, left, after_s):
    room = Room(spacing_s)
    room.light(lux, after_s)
    assert room.light(lux * left, 2.01) + room.light(lux, 70) == []


@pytest.mark.parametrize("spacing_s", [*SPACINGS_S, 10, 60])
def test_false_zeros_move_nothing(spacing_s):
    """FedeDP/Clight#132"""
    room = Room(spacing_s)
    room.light(300, 180)
    for _ in range(20):
        assert room.light(0, spacing_s) + room.light(300, max(8, 3 * spacing_s)) == []


def test_a_false_zero_held_by_a_slow_sensor_moves_nothing():
    room = Room()
    room.light(300, 60)
    assert room.light(0, 10) + room.light(300, 60) == []


@every_spacing
@pytest.mark.parametrize("lux", [0.05, 0.3, 1, 3, 300])
def test_true_darkness_is_followed_and_is_not_off(spacing_s, lux):
    """ubports/ubuntu-touch#1817, FedeDP/Clight#132"""
    room = Room(spacing_s)
    room.light(lux, 90)
    room.light(0, 20 if lux > 2 else 120)
    assert room.percent == approx(10, abs=0.05)


def test_a_sensor_flapping_to_zero_does_not_flap_the_screen():
    room = Room()
    room.light(8000, 60)
    moves = room.light(0, 14) + room.light(8000, 2) + room.light(0, 20)
    assert len(moves) == 1
    assert room.light(8000, 2)


@pytest.mark.parametrize("spacing_s", [0.1, 0.5, 1, 2])
@pytest.mark.parametrize("lux", [3, 300])
@pytest.mark.parametrize("kind", ["uniform", "gauss"])
@pytest.mark.parametrize("rounded", [False, True])
def test_an_hour_of_noise_moves_nothing_after_a_minute(spacing_s, lux, kind, rounded):
    """jasonmontleon/pixelbook-fedora#18"""
    for seed in range(max(1, round(3 * spacing_s))):
        room, sensor = Room(spacing_s), noisy(lux, kind, seed, rounded)
        room.light(sensor, 60)
        assert room.light(sensor, 3540) == []
        assert room.percent == approx(plain(lux), abs=2)


def test_a_small_lasting_change_is_closed_in_steps_under_a_point():
    room = Room()
    room.light(400, 90)
    moves = room.light(520, 600)
    levels = [plain(400), *(move.percent for move in moves)]
    assert all(0 < after - before < 1 for before, after in pairwise(levels))
    assert room.percent == approx(plain(520), abs=0.5)


@pytest.mark.parametrize(
    ("recording", "most_moves", "worst_error"),
    [(lambda: office(0, days=1), 10, 0.3), (lambda: worn_logger(0), 1200, 2.5)],
)
def test_long_recordings_are_followed_calmly(recording, most_moves, worst_error):
    rows = recording()
    room, errors, moves = Room(spacing_s=1), [], 0
    for _, lux in rows:
        before = room.fade.target
        room.light(lux, rows[1][0])
        moves += abs(room.fade.target - before) >= 1
        errors.append(abs(room.fade.target - plain(lux)))
    assert moves <= most_moves
    assert sum(errors) / len(errors) <= worst_error
    assert room.percent == approx(10, abs=0.05)


@pytest.mark.parametrize("lag_s", [0, 2])
@pytest.mark.parametrize("screen_lux", [50, 5000])
def test_a_screen_that_lights_its_sensor_does_not_run_away(screen_lux, lag_s):
    """poliva/lightum#17"""
    room = Room(screen_lux=screen_lux)
    shares = deque([0.0], maxlen=1 + int(lag_s / room.spacing_s))

    def sensor(ambient_lux):
        def read(_):
            shares.append(room.share)
            return ambient_lux + screen_lux * shares[0]

        return read

    for lux in 5, 3000, 5:
        room.light(sensor(lux), 120)
        assert room.light(sensor(lux), 300) == []
        assert room.percent == approx(plain(lux), abs=1)


def test_wrong_readings_after_resume_are_ignored():
    """dmy3k/gnome-adaptive-brightness#9"""
    room = Room()
    room.light(5000, 60)
    room.policy.restart(room.now_s, settle_s=2)
    assert room.light(0, 1) + room.light(60000, 1) == []
    assert room.policy.lux is None
    assert [move.percent for move in room.light(100, 0.5)] == [approx(45)]
    assert room.policy.lux == 100


@pytest.mark.parametrize("rubbish", [math.nan, math.inf])
def test_rubbish_holds_the_level(rubbish):
    room = Room()
    room.light(100, 10)
    assert room.light(rubbish, 60) + room.light(100, 60) == []
