"""Prints the manual's plot: made-up light, with wledd beside the model of Android."""

import random

from benchmarks.light.android import AOSP, android
from benchmarks.light.measures import HZ
from benchmarks.light.screens import wledd
from wledd.cli.bringup.plot import Plot
from wledd.recordings.traces import Trace

ROOM, GLINT, SHADOW, OUTDOORS, TREE, HALL, DARK = 80, 6000, 4, 7000, 900, 300, 0
# (lux, seconds)
SCENES = [
    *[(ROOM, 15), (GLINT, 0.5), (ROOM, 10), (SHADOW, 2), (ROOM, 12)],
    *[(OUTDOORS, 20), *[(TREE, 4), (OUTDOORS, 4)] * 8, (OUTDOORS, 16)],
    *[(HALL, 30), (DARK, 25), (ROOM, 25)],
]

noise = random.Random(0)
lux = [level * noise.gauss(1, 0.08) for level, s in SCENES for _ in range(round(s * HZ))]
times_s = [tick / HZ for tick in range(len(lux))]
plot = Plot(
    "Made-up light: a glint, a shadow, outdoors under trees, a hall, darkness, a room",
    0,
    times_s[-1],
    legend=("wledd", "a model of Android"),
)
screens = wledd(Trace(times_s, lux), len(lux)), android(lux, AOSP)
for row in zip(times_s, lux, *screens, strict=True):
    plot.add(*row)
print(plot.svg(), end="")
