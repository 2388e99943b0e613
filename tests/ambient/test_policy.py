import math
import random
from collections import deque
from itertools import groupby, pairwise, product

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


@pytest.mark.parametrize("spacing_s", [0.1, 0.25, 0.5])
@pytest.mark.parametrize(
    ("before", "after", "within_s"),
    [
        ([(50, 90)], 5000, 3),
        ([(800, 90), (0, 16)], 800, 3),
        ([(250, 90)], 0, 6),
        ([(4000, 90)], 300, 6),
        ([(100, 90)], 170, 6),
    ],
)
def test_a_lasting_change_is_followed_in_time(spacing_s, before, after, within_s):
    room = Room(spacing_s)
    for lux, seconds in before:
        room.light(lux, seconds)
    # The worst case is light that changed just after a sample.
    room.light(after, within_s - spacing_s)
    assert room.percent == approx(plain(after), abs=3)


@every_spacing
def test_a_step_caught_half_way_still_settles(spacing_s):
    room = Room(spacing_s)
    room.light(50, 90)
    room.light(2000, 2)
    room.light(5000, 8)
    assert room.percent == approx(plain(5000), abs=3)


@every_spacing
@pytest.mark.parametrize("lux", [0, 1, 50, 1000])
@pytest.mark.parametrize("flash", [300, 100_000])
def test_a_half_second_flash_moves_nothing(spacing_s, lux, flash):
    room = Room(spacing_s)
    room.light(lux, 90)
    assert room.light(lux + flash, 0.5) + room.light(lux, 60) == []


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lux", [0.5, 2, 5])
def test_noise_at_dusk_moves_nothing(seed, lux):
    room, rng = Room(), random.Random(seed)
    room.light(lux, 5)
    assert room.light(lambda _: max(0, round(lux + rng.uniform(-2, 2))), 1800) == []


def seconds_to_follow(room, lux):
    start_s = room.now_s
    while not room.light(lux, 0.5):
        pass
    return room.now_s - start_s


def test_reversals_slow_brightening_for_a_while_and_never_dimming():
    room = Room()
    room.light(5, 90)
    (up_s, down_s), (up_again_s, down_again_s) = [
        (seconds_to_follow(room, 5000), seconds_to_follow(room, 5)) for _ in range(2)
    ]
    assert up_s < up_again_s
    assert down_s == down_again_s
    room.light(5, 600)
    assert seconds_to_follow(room, 5000) == up_s


def by_turns(bright, bright_s, shade, shade_s, noise=0.0):
    rng = random.Random(0)
    return lambda now_s: (
        (bright if now_s % (bright_s + shade_s) < bright_s else shade) * rng.gauss(1, noise)
    )


def large_swings(room, light, seconds):
    levels = [room.fade.target, *(move.percent for move in room.light(light, seconds))]
    return sum(abs(after - before) >= 10 for before, after in pairwise(levels))


@pytest.mark.parametrize(
    ("bright_s", "shade_s"),
    [(1, 1), (2, 2), (3, 3), (3.3, 2.9), (4.9, 4.8), (5, 5), (2, 5), (5, 2)],
)
@pytest.mark.parametrize(
    ("before", "bright", "shade", "noise"),
    [(10_000, 10_000, 500, 0), (50, 10_000, 500, 0.1), (30, 3000, 30, 0.1), (0, 200, 0, 0)],
)
def test_a_rhythm_settles_between_its_levels(before, bright, shade, noise, bright_s, shade_s):
    room, light = Room(), by_turns(bright, bright_s, shade, shade_s, noise)
    room.light(before, 61)
    assert large_swings(room, light, 120) <= 6
    assert large_swings(room, light, 240) == 0
    assert plain(shade) + 3 < room.percent < plain(bright) - 3


@pytest.mark.parametrize(
    ("bright_s", "shade_s"), [(5.1, 4), (6, 4), (8, 2), (11, 4), (4, 5.1), (4, 6), (2, 8), (3, 12)]
)
@pytest.mark.parametrize("before", [50, 10_000])
def test_a_rhythm_that_lasts_on_one_side_settles_there(before, bright_s, shade_s):
    room, light = Room(), by_turns(10_000, bright_s, 500, shade_s, noise=0.1)
    room.light(before, 61)
    assert large_swings(room, light, 120) <= 7
    assert large_swings(room, light, 240) == 0
    assert -10 <= plain(10_000 if bright_s > shade_s else 500) - room.percent <= 5


@pytest.mark.parametrize("spacing_s", [0.1, 0.5, 0.503, 1])
@pytest.mark.parametrize("seed", range(25))
def test_light_of_any_shape_settles_if_its_period_is_up_to_ten_seconds(seed, spacing_s):
    rng = random.Random(seed)
    period_s = rng.choice([rng.uniform(2, 10), rng.uniform(8, 10), 10])
    shade, span, duty = 10 ** rng.uniform(0, 3), 10 ** rng.uniform(0.7, 2), rng.uniform(0.1, 0.9)
    shapes = {
        "square": lambda phase: phase < duty,
        "sine": lambda phase: math.sin(math.pi * phase) ** 2,
        "rising": lambda phase: phase,
        "falling": lambda phase: 1 - phase,
    }
    name = rng.choice(list(shapes))
    # Such a stay is only now and then read as lasting, so the first time may come late.
    barely_lasts = name == "square" and 5 < max(duty, 1 - duty) * period_s < 5 + spacing_s

    def light(now_s):
        return shade * (1 + span * shapes[name](now_s / period_s % 1)) * rng.gauss(1, 0.05)

    room = Room(spacing_s)
    room.light(10 ** rng.uniform(0, 4), 20)
    room.light(light, 90)
    assert large_swings(room, light, 120) <= (2 if barely_lasts else 0)


def test_light_that_lasts_on_both_sides_is_followed_promptly():
    room = Room()
    room.light(by_turns(10_000, 7.5, 500, 7.5), 300)
    for lux in [10_000, 500] * 3:
        room.light(lux, 4.5)
        assert room.percent == approx(plain(lux), abs=3)
        room.light(lux, 3)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("longest_s", "most_swings"), [(5, 6), (6, 28)])
def test_an_uneven_rhythm_settles_but_for_stays_that_last(seed, longest_s, most_swings):
    room, rng, swings = Room(), random.Random(seed), 0
    room.light(10_000, 60)
    while room.now_s < 660:
        for lux in 500, 10_000:
            swings += large_swings(room, lux * rng.uniform(0.7, 1.4), rng.uniform(2, longest_s))
    # Of about 150 turns. With stays of up to 6 s, a quarter of them count as lasting light.
    assert swings <= most_swings


@pytest.mark.parametrize(
    ("half_s", "after", "within_s"),
    [(3, 20, 5), (7.5, 20, 5), *product([3, 5, 7.5], [500, 10_000], [5.5])],
)
def test_a_lasting_change_after_a_rhythm_is_followed(half_s, after, within_s):
    room = Room()
    room.light(by_turns(10_000, half_s, 500, half_s), 300)
    room.light(after, within_s)
    assert room.percent == approx(plain(after), abs=3)


def test_a_lamp_that_came_and_went_does_not_delay_lasting_light():
    room = Room()
    room.light(5, 90)
    for _ in range(2):
        room.light(1000, 3)
        room.light(5, 10)
    room.light(600, 6 - room.spacing_s)
    assert room.percent == approx(plain(600), abs=0.1)


def any_lux(rng):
    return 0 if rng.random() < 0.1 else 10 ** rng.uniform(-0.5, 4.5)


def live_through_anything(room, rng):
    """A few spells of steady light, rhythms, restless light, ramps and the user's choices."""
    room.light(any_lux(rng), rng.uniform(1, 20))
    for _ in range(rng.randint(1, 4)):
        one, other = any_lux(rng), any_lux(rng)
        kind = rng.choice(["steady", "rhythm", "rhythm", "restless", "ramp", "choice"])
        if kind == "steady":
            room.light(one, rng.uniform(0.5, 15))
        elif kind == "rhythm":
            light = by_turns(one, rng.uniform(1, 11), other, rng.uniform(1, 11), noise=0.05)
            room.light(light, rng.uniform(15, 60))
        elif kind == "restless":
            for _ in range(rng.randint(3, 15)):
                room.light(any_lux(rng), rng.uniform(0.5, 5))
        elif kind == "ramp":
            for step in range(20):
                room.light(one + (other - one) * step / 20, 0.5)
        else:
            room.choose(rng.uniform(5, 100))


@pytest.mark.parametrize(
    ("spacing_s", "within_s", "histories"),
    [(0.5, 6, 1000), (0.1, 6, 50), (0.4, 6.3, 100), (1, 7.5, 300), (2, 9.5, 300)],
)
def test_lasting_light_is_followed_whatever_came_before(spacing_s, within_s, histories):
    for seed in range(histories):
        room, rng = Room(spacing_s), random.Random(seed)
        live_through_anything(room, rng)
        lux = any_lux(rng)
        # The worst case is light that changed just after a reading.
        deadline_s = room.now_s - spacing_s + within_s
        while room.now_s < deadline_s:
            room.light(lux, spacing_s)
        # And it stays followed.
        for at_s in (deadline_s, *(room.now_s + spacing_s * (i + 1) for i in range(20))):
            room.light(lux, at_s - room.now_s)
            too_dim = room.policy.percent_for(lux) - room.fade.at(at_s)
            assert -10 <= too_dim <= 5, f"seed {seed}"


@pytest.mark.parametrize("spacing_s", [0.1, 0.5, 1])
@pytest.mark.parametrize(
    ("before", "after", "blip", "blip_s"),
    [(5, 11, 6000, 1), (300, 180, 0, 2), (5, 11, 0, 2), (300, 180, 6000, 1), (50, 500, 60_000, 1)],
)
def test_a_blip_never_carries_a_move_further(spacing_s, before, after, blip, blip_s):
    low, high = sorted([plain(before), plain(after)])
    judged = 0
    for delay in range(80):
        room = Room(spacing_s)
        room.light(before, 5)
        moves = room.light(after, delay / 2) + room.light(blip, blip_s) + room.light(after, 10)
        assert all(low - 0.01 < move.percent < high + 0.01 for move in moves), delay
        judged += len(moves)
    assert judged > 0


def test_light_that_keeps_rising_makes_one_movement():
    room = Room()
    room.light(5, 90)
    levels = []
    for lux in [200, 400, 800, 1600, 3200, 6400, *[9000] * 10]:
        room.light(lux, 0.5)
        levels.append(room.percent)
    moving = [after > before for before, after in pairwise(levels)]
    assert [is_moving for is_moving, _ in groupby(moving)] == [False, True, False]
    assert room.percent == approx(plain(9000))


def test_dimming_is_slower_than_brightening():
    room = Room()
    room.light(5000, 90)
    assert room.light(50, 3) == []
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


def test_a_false_zero_held_by_a_slow_sensor_needs_patience():
    room = Room(zero_patience_s=11)
    room.light(300, 60)
    assert room.light(0, 10) + room.light(300, 60) == []
    room.light(0, 16)
    assert room.percent == 10


def test_the_readings_on_both_edges_of_a_false_zero_are_not_lasting_light():
    room = Room(zero_patience_s=11)
    room.light(300, 60)
    for lux, seconds in (20, 0.5), (0, 10), (20, 0.5), (300, 60):
        assert room.light(lux, seconds) == []


@every_spacing
@pytest.mark.parametrize("lux", [0.05, 0.3, 1, 3, 300])
def test_true_darkness_is_followed_and_is_not_off(spacing_s, lux):
    """ubports/ubuntu-touch#1817, FedeDP/Clight#132"""
    room = Room(spacing_s)
    room.light(lux, 90)
    room.light(0, 70)
    assert 10 <= room.percent <= (10 if lux >= 1 else 13)


def test_a_sensor_flapping_to_zero_does_not_flap_the_screen():
    room = Room(zero_patience_s=15)
    room.light(8000, 60)
    for _ in range(5):
        assert room.light(0, 14) + room.light(8000, 2) == []


@pytest.mark.parametrize("spacing_s", [0.1, 0.5, 1, 2])
@pytest.mark.parametrize("lux", [3, 300])
@pytest.mark.parametrize("kind", ["uniform", "gauss"])
@pytest.mark.parametrize("rounded", [False, True])
def test_an_hour_of_noise_moves_nothing(spacing_s, lux, kind, rounded):
    """jasonmontleon/pixelbook-fedora#18"""
    for seed in range(max(1, round(3 * spacing_s))):
        room = Room(spacing_s)
        room.light(lux, spacing_s)
        assert room.light(noisy(lux, kind, seed, rounded), 3600) == []


@pytest.mark.parametrize("spacing_s", [0.5, 2])
def test_a_start_on_one_noisy_reading_is_put_right_without_hunting(spacing_s):
    for seed in range(6):
        room = Room(spacing_s)
        _start, *corrections = room.light(noisy(300, "gauss", seed), 3600)
        assert len(corrections) <= 2
        # Noise widens the band, since only what two readings agree on is evidence.
        assert room.percent == approx(plain(300), abs=4)


def test_a_change_too_small_to_see_is_left():
    room = Room()
    room.light(400, 90)
    assert room.light(500, 3600) == []


@pytest.mark.parametrize(
    ("recording", "most_moves", "worst_error"),
    [(lambda: office(0, days=1), 30, 1.5), (lambda: worn_logger(0), 1200, 2.5)],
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
    assert room.percent == approx(10, abs=3)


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
