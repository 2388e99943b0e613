"""The counter alone against the models' judge, on swings close to its thresholds."""

import math
import random

import pytest

from wledd.policy.flashes import SURE_SWING, Flashes
from wledd.sim.flashes import FlashCount, Limit
from wledd.sim.judge import Judge

SWINGS = [0.002, 0.05, 0.097, 0.099, 0.101, 0.109, 0.12, 0.149, 0.2, 0.5]
TICK_S = 0.01


def violations(seed, most, lag_s):
    """`lag_s` is the time that the chip's ramp takes for SURE_SWING."""
    rng, counter, judge = random.Random(seed), Flashes(), Judge()
    eye, sent, flowing, now_s = FlashCount(judge, sees_brown_outs=True), 0.5, 0.5, 0.0
    slew = SURE_SWING / lag_s * TICK_S if lag_s else math.inf
    swings = rng.sample(SWINGS, 3)
    counter.see(sent, 1, now_s)
    for _ in range(60):
        for _ in range(rng.choice([1, 1, 3, 10, 30, 110])):
            flowing = sent and min(max(sent, flowing - slew), flowing + slew)
            eye.see({1: flowing}, {1: flowing}, now_s, Limit(most, 1), by_host=True)
            now_s += TICK_S
        wanted = min(max(sent + rng.choice(swings) * rng.choice([-1, 1]), 0), 1)
        if restart := rng.random() < 0.05:
            counter.resume(*counter.record(1), 1)
            wanted, sent = sent, 0
        sent = wanted if counter.allowed_from_s(wanted, 1, most) <= now_s else min(wanted, sent)
        counter.pass_by(sent, sent, 1, now_s, lag_s)
        if restart and sent:
            counter.doubt(sent)
    return judge.violations


@pytest.mark.parametrize("lag_s", [0, 0.03, 0.25])
@pytest.mark.parametrize("most", [1, 3])
def test_no_walk_of_small_swings_gets_past_it(most, lag_s):
    assert [seed for seed in range(150) if violations(seed, most, lag_s)] == []
