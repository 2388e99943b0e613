"""The screen that `wledctl replay` gives with default settings, at the scorer's ticks."""

from benchmarks.light.measures import ticks
from wledd.cli.bringup.replay import run
from wledd.policy.ambient import DEFAULT_CURVE, SAMPLE_INTERVAL_S, AmbientPolicy


def wledd(trace, count, tuning=None):
    """The screen's level in points at each of `count` ticks."""
    policy = AmbientPolicy(DEFAULT_CURVE, tuning=tuning)
    rows = run(trace, policy, SAMPLE_INTERVAL_S, floor=1, maximum=1000)
    return ticks(((time_s, percent) for time_s, _, percent in rows), count)
