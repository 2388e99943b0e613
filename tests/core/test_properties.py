"""A quick, seeded run of the abuse that `make soak` keeps up for millions of steps."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.boards import HEADSET, STROBE, board
from tests.core.abuse import BOARDS, Driven, abuse
from tests.rig import Killed
from wledd.links.base import TransferError


@pytest.mark.parametrize("name", BOARDS)
def test_no_rule_is_broken_and_the_chip_ends_at_the_target(name):
    for seed in range(8):
        abuse(name, seed)


# Each of these once flashed a fourth time.
@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("width", 8),
        ("width", 338923851),
        ("mp3314a-wakes-too-bright", 338923747),
        ("mp3312l", 338923996),
        ("width", 413734063),
        ("mp3312l-pwm", 434527764),
        ("mp3312l", 16285604),
        ("shared-enable", 121593407),
        ("panel", 159847201),
        ("headset-no-gpio", 795568967),
        ("headset", 795569252),
        ("mp3318-slow", 270910710),
        ("mp3318-slow", 965611257),
        ("mp3318-slow", 94444592),
        ("mp3314a-shuts-down", 931713814),
        ("mp3318-slow", 870388555),
        ("shared-enable", 540535156),
        ("headset-no-gpio", 37419070),
        ("mp3312l-pwm", 454589554),
        ("mp3312l-rounded", 861958142),
        ("headset-no-gpio", 312400987),
        ("shared-enable", 377715441),
        ("mp3318", 831815385),
        ("headset-no-gpio", 95584673),
        # This one ends dark only if ClearFaults puts out a chip that a brown-out has lit.
        ("mp3312l-quirky", 500718552),
    ],
)
def test_seeds_that_the_soak_found(name, seed):
    abuse(name, seed, with_fades=False)


valid_timings = st.sampled_from([50, 72, 90, 120]).flatmap(
    lambda rate_hz: st.tuples(st.just(rate_hz), st.integers(300, int(130_000 / rate_hz)))
)
states = st.tuples(valid_timings, st.sampled_from([1, 500, 1000]), st.sampled_from([-1, 0, 0.4]))


@settings(max_examples=200)
@given(
    before=states,
    after=states,
    operation=st.integers(0, 7),
    failure=st.sampled_from([TransferError, Killed]),
    took_effect=st.booleans(),
    leftover_ms=st.sampled_from([None, 1, 5, 10]),
)
def test_duty_and_average_hold_between_any_two_writes(
    before, after, operation, failure, took_effect, leftover_ms
):
    driven = Driven()
    rig = driven.rig

    def become(timing, brightness, balance):
        rig.light.set_strobe(*timing)
        rig.light.set_brightness(brightness, "test")
        rig.light.set_balance(balance)

    def within_limits():
        currents, peaks = rig.model.currents_ma(), rig.model.peaks_ma()
        return all(ma <= 4 + 1e-9 and ma <= peaks[n] * (0.13 + 1e-9) for n, ma in currents.items())

    try:
        driven.do(rig.start, board(HEADSET, strobe=STROBE))
        driven.do(become, *before)
        driven.arm(operation, failure, times=3, took_effect=took_effect)
        driven.do(become, *after)
        assert within_limits() and rig.violations == []
        driven.do(rig.kill)
        driven.disarm()
        if leftover_ms:
            rig.dead = False
            pwm = rig.sim.pwm("pwmchip0", 0)
            pwm.set_period(10_000_000), pwm.set_pulse(leftover_ms * 1_000_000), pwm.close()
            rig.model.violations.clear()
        driven.do(rig.start, rig.text)
        assert within_limits()
        # All of this took milliseconds, so the flash limit may hold the last rise.
        driven.do(rig.wait, 1.1)
        assert within_limits() and rig.violations == [] and rig.ma > 0
    finally:
        driven.close()
