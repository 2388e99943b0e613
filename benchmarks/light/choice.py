"""Chooses the policy's constants, and scores each recording with those that the others chose."""

from collections import Counter
from itertools import product

from wledd.policy.evidence import Tuning

TARGETS = {
    "adjust": 0.75,
    "big": 1.0,
    "undone": 0.7,
    "dim_s": 0.3,
    "glare_s": 0.55,
    "up_s": 0.6,
    "down_s": 0.62,
    "error": 0.95,
}
GRID = {
    "band": (2.8, 3.0),
    "brighten_s": (0.75, 0.88),
    "dim_s": (2.3, 2.5),
    "wary_brighten": (1.0, 1.5),
    "calm_s": (12.0, 20.0),
}


def candidates():
    """Each set of constants in the grid, as (name, tuning)."""
    for values in product(*GRID.values()):
        constants = dict(zip(GRID, values, strict=True))
        yield (
            ", ".join(f"{name} {value:g}" for name, value in constants.items()),
            Tuning(**constants),
        )


def pooled(scores, screen):
    """`scores` holds, for each recording, the counts of each screen."""
    return sum((score[screen] for score in scores), Counter())


def best(scores, baseline):
    """The candidate that misses the targets by least in all, and then the one with least error."""

    def cost(name):
        ours, theirs = pooled(scores, name), pooled(scores, baseline)
        misses = (ours[m] / theirs[m] - target for m, target in TARGETS.items() if theirs[m])
        return sum(max(miss, 0) for miss in misses), ours["error"]

    return min((name for name, _ in candidates()), key=cost)


def left_out(scores, baseline):
    """The summed counts of the recordings, each with the candidate that is best on the others."""
    total = Counter()
    for index, score in enumerate(scores):
        total += score[best(scores[:index] + scores[index + 1 :], baseline)]
    return total
