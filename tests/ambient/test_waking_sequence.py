"""The waking state machine by itself. Times and levels are those of docs/auto-brightness.md."""

import pytest
from pytest import approx

from wledd.policy._waking_sequence import Screen, State, Step, WakingSequence

LEVELS = {0: 100, 10: 250, 100: 450, 1000: 700, 10_000: 1000}
LONGEST_FADE_MS = 60_000

LIT = Screen(auto=True, lit=True, level=700)
DARK = LIT._replace(lit=False)
ASLEEP = DARK._replace(asleep=True)
BLANKED = LIT._replace(blanked=True, level=0)
MANUAL = LIT._replace(auto=False)


def after(*screens, levels=LEVELS, zero_patience_s=0):
    """A sequence that has seen these screens, all at time 0."""
    sequence = WakingSequence(levels.get, zero_patience_s, LONGEST_FADE_MS)
    for screen in screens:
        sequence.see(0, screen)
    return sequence


def read(sequence, lux, *times_s):
    return [sequence.read(now_s, lux) for now_s in times_s][-1]


def in_state(state):
    screens = {
        State.STARTING: [],
        State.MANUAL: [MANUAL],
        State.DARK: [DARK],
        State.CHOSEN_IN_DARK: [DARK],
        State.BLANKED: [BLANKED],
        State.SETTLING: [MANUAL, LIT],
    }
    sequence = after(*screens.get(state, [DARK, LIT]))
    if state is State.CHOSEN_IN_DARK:
        sequence.choose(0, 0)
    elif state is State.LIMITED:
        sequence.time_out()
    elif state is State.FOLLOWING:
        read(sequence, 1000, 0, 1.5)
    assert sequence.state is state
    return sequence


def outputs(sequence):
    return sequence.state, sequence.holds_light_back, sequence.cap, sequence.wait_ends_s


@pytest.mark.parametrize("state", State)
@pytest.mark.parametrize(("screen", "held"), [(DARK, True), (BLANKED, False), (MANUAL, False)])
def test_nothing_is_read_while_dark_blanked_or_manual(state, screen, held):
    sequence = in_state(state)
    sequence.see(2, screen)
    assert (sequence.reads_sensor, sequence.holds_light_back) == (False, held)
    assert sequence.wait_ends_s is None


@pytest.mark.parametrize("state", State)
def test_switching_auto_off_lifts_the_cap(state):
    sequence = in_state(state)
    sequence.see(2, MANUAL)
    assert sequence.cap is None


@pytest.mark.parametrize("state", State)
@pytest.mark.parametrize("screen", [LIT, DARK, ASLEEP, BLANKED, MANUAL])
def test_seeing_the_same_screen_again_changes_nothing(state, screen):
    sequence = in_state(state)
    sequence.see(2, screen)
    before = outputs(sequence), sequence.pause_s(2.1, 0)
    assert sequence.see(2.1, screen) is None
    assert (outputs(sequence), sequence.pause_s(2.1, 0)) == before


@pytest.mark.parametrize("screen", [DARK, BLANKED, MANUAL])
def test_a_late_reading_failure_or_timer_does_not_touch_a_screen_that_is_not_read(screen):
    sequence = after(DARK, LIT, screen)
    before = outputs(sequence)
    steps = [sequence.time_out(), read(sequence, 10, 0, 3), sequence.fail(4), sequence.restore(4)]
    assert outputs(sequence) == before
    assert [step.level for step in steps] == [None] * 4


@pytest.mark.parametrize("unlit", [DARK, BLANKED])
def test_a_screen_that_comes_on_waits_a_quarter_second_and_then_starts_low(unlit):
    sequence = after(unlit)
    assert sequence.see(10, LIT) == Step(fade_ms=0)
    assert outputs(sequence) == (State.WAITING, True, 100, 10.25)
    sequence.time_out()
    assert outputs(sequence) == (State.LIMITED, False, 100, None)


def test_a_daemon_that_is_starting_waits_but_does_not_start_low():
    assert outputs(after(LIT)) == (State.WAITING, True, None, 0.25)


def test_switching_auto_on_leaves_a_lit_screen_alone_until_the_sensor_is_believed():
    sequence = after(MANUAL, LIT)
    assert read(sequence, 10, 0, 0.1).level is None
    assert outputs(sequence) == (State.SETTLING, False, None, None)


@pytest.mark.parametrize(("lux", "level"), [(10, 250), (1000, None), (10_000, None)])
def test_two_readings_that_agree_light_it_at_once_and_never_above_the_old_level(lux, level):
    sequence = after(DARK, LIT)
    sequence.read(0, lux)
    assert sequence.holds_light_back
    assert sequence.read(0.1, lux) == Step(fade_ms=0, level=level)
    assert outputs(sequence) == (State.LIMITED, False, None, None)


def test_a_screen_that_started_low_fades_up_as_far_as_the_old_level():
    sequence = after(DARK, LIT)
    read(sequence, 10, 0, 0.1)
    sequence.see(0.1, LIT._replace(level=250))
    assert read(sequence, 10_000, 0.2, 0.3) == Step(fade_ms=500, level=700)


def test_an_early_zero_is_only_a_cap_and_a_lasting_one_is_a_level():
    sequence = after(DARK, LIT, zero_patience_s=20)
    assert (read(sequence, 0, 0, 0.1, 2.2).level, sequence.cap) == (None, 100)
    assert (read(sequence, 0, 2.25).level, sequence.cap) == (100, None)


def test_the_screens_own_glow_is_taken_out():
    sequence = after(DARK, LIT)
    sequence.read(0, 100, glow_lux=90)
    assert sequence.read(0.1, 100, glow_lux=90).level == 250


@pytest.mark.parametrize(("lights", "believed_s"), [([10], 1.5), ([10, 1000], 2.25), ([0], 2.25)])
def test_when_the_sensor_is_believed(lights, believed_s):
    sequence = after(DARK, LIT)
    for tick in range(round(believed_s * 4) + 1):
        assert sequence.state is not State.FOLLOWING
        assert sequence.pause_s(tick / 4 - 0.01, 0.5) == 0.1
        sequence.read(tick / 4, lights[tick % len(lights)])
    assert outputs(sequence) == (State.FOLLOWING, False, None, None)
    assert sequence.pause_s(believed_s, 0.5) == 0.5


def test_a_failed_sensor_starts_low_and_gives_the_old_level_back():
    sequence = after(DARK, LIT)
    for now_s in 0, 2.2:
        sequence.fail(now_s)
        assert outputs(sequence) == (State.LIMITED, False, 100, None)
    sequence.fail(2.25)
    assert outputs(sequence) == (State.SETTLING, False, None, None)


@pytest.mark.parametrize(
    ("gap_s", "taught", "state"), [(4, True, State.FOLLOWING), (6, False, State.SETTLING)]
)
def test_after_a_long_failure_nothing_is_learned_and_the_sensor_settles_again(gap_s, taught, state):
    sequence = in_state(State.FOLLOWING)
    sequence.fail(10)
    assert sequence.choose(10 + gap_s, 0).teach == taught
    sequence.read(10 + gap_s, 10)
    assert sequence.state is state


def test_after_a_resume_the_sensor_is_left_alone_and_the_light_does_not_wait_for_it():
    sequence = after(ASLEEP, DARK)
    sequence.see(1, LIT)
    assert sequence.pause_s(1, 0) == approx(0.25)
    assert (sequence.wait_ends_s, sequence.cap) == (1, 100)


def test_a_sensor_that_reads_only_0_after_a_resume_is_rested_twice_and_then_believed():
    sequence = after(ASLEEP, LIT)
    for now_s, rest_s in (2.25, 5), (9.5, 10):
        assert not sequence.read(now_s - 0.1, 0).release_sensor
        assert sequence.read(now_s, 0).release_sensor
        assert sequence.pause_s(now_s, 0.5) == rest_s
    read(sequence, 0, 19.5, 21.75)
    assert sequence.state is State.FOLLOWING


def test_any_light_after_a_resume_shows_that_the_sensor_is_not_jammed():
    sequence = after(ASLEEP, LIT)
    sequence.read(1.25, 10)
    assert not sequence.read(2.25, 0).release_sensor
    assert sequence.state is State.FOLLOWING


@pytest.mark.parametrize("state", [State.WAITING, State.LIMITED])
def test_a_choice_while_waking_is_shown_with_its_own_fade_and_learned(state):
    sequence = in_state(state)
    assert sequence.choose(0.1, 200) == Step(fade_ms=200, teach=True)
    assert outputs(sequence) == (State.SETTLING, False, None, None)


def test_a_choice_in_the_dark_is_shown_at_once_and_learned_when_the_screen_comes_on():
    sequence = after(DARK)
    assert not sequence.choose(0, 0).teach
    sequence.see(1, ASLEEP)
    assert sequence.see(2, LIT) == Step(fade_ms=0, teach=True)
    assert outputs(sequence) == (State.SETTLING, False, None, None)


def blank(sequence):
    sequence.see(1, DARK._replace(blanked=True, level=0))
    sequence.choose(1, 0)


@pytest.mark.parametrize("replace", [blank, WakingSequence.drop_choice])
def test_a_choice_in_the_dark_that_is_replaced_is_not_learned(replace):
    sequence = in_state(State.CHOSEN_IN_DARK)
    replace(sequence)
    assert not sequence.see(2, LIT).teach
    assert sequence.state is State.WAITING


def test_blanking_is_not_learned_and_its_cap_is_slow_and_keeps_to_the_curve():
    levels = dict(LEVELS)
    sequence = after(LIT, levels=levels)
    assert (sequence.see(1, BLANKED), sequence.cap) == (Step(LONGEST_FADE_MS), 100)
    assert not sequence.choose(1, 0).teach
    levels[0] = 50
    assert (sequence.see(2, BLANKED), sequence.cap) == (Step(LONGEST_FADE_MS), 50)


def test_a_level_that_is_restored_while_the_sensor_settles_is_only_an_upper_limit():
    sequence = after(MANUAL, LIT._replace(level=50))
    read(sequence, 10, 0, 0.1)
    sequence.see(0.2, LIT)
    assert sequence.restore(0.2).level == 250
    sequence.see(0.2, LIT._replace(level=250))
    assert read(sequence, 10_000, 0.3, 0.4).level == 700
