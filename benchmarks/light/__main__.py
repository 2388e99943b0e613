"""Scores auto-brightness on recordings, beside two models of Android, as a Markdown table."""

import argparse
import sys
from collections import Counter, defaultdict
from pathlib import Path

from benchmarks.light import measures
from benchmarks.light.android import AOSP, PIXEL, android
from benchmarks.light.screens import wledd
from wledd.cli.traces import read_trace
from wledd.errors import UsageError
from wledd.policy.evidence import Tuning

COLUMNS = ("adjust", "big", "undone", "dim_s", "glare_s", "up_s", "down_s", "error")
MEAN_OVER = {"up_s": "ups", "down_s": "downs", "error": "seconds"}
BASELINE = "aosp model"


def tunings(vary):
    usual = Tuning()
    yield "wledd", usual
    for name in usual._fields if vary else ():
        for factor in 0.8, 1.2:
            yield f"{name} × {factor}", usual._replace(**{name: getattr(usual, name) * factor})


def screens(trace, lux, vary):
    yield BASELINE, android(lux, AOSP)
    yield "pixel model", android(lux, PIXEL)
    for name, tuning in tunings(vary):
        yield name, wledd(trace, len(lux), tuning)


def cell(total, baseline, column):
    count = total[MEAN_OVER[column]] if column in MEAN_OVER else 1
    if not count:
        return "none"
    share = f" ({total[column] / baseline[column]:.2f})" if baseline[column] else ""
    return f"{round(total[column] / count, 2):g}{share}"


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.light",
        description=__doc__,
        epilog=measures.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("traces", nargs="+", type=Path, help="as `wledctl replay` reads them")
    parser.add_argument("--vary", action="store_true", help="also move each constant by 20 %%")
    arguments = parser.parse_args()
    totals = defaultdict(Counter)
    for path in arguments.traces:
        try:
            trace = read_trace(path, tell=lambda note: print(note, file=sys.stderr))
        except UsageError as error:
            sys.exit(str(error))
        lux = measures.ticks(zip(*trace, strict=True))
        for name, counts in measures.measure(lux, screens(trace, lux, arguments.vary)):
            totals[name].update(counts)
    print(f"| (share of the {BASELINE}) | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    for name, total in totals.items():
        print(f"| {name} | {' | '.join(cell(total, totals[BASELINE], c) for c in COLUMNS)} |")


main()
