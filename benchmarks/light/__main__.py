"""Scores auto-brightness on recordings, beside two models of Android, as a Markdown table."""

import argparse
import sys
from pathlib import Path

from benchmarks.light import choice, measures
from benchmarks.light.android import AOSP, PIXEL, android
from benchmarks.light.screens import wledd
from wledd.base.errors import UsageError
from wledd.policy.evidence import Tuning
from wledd.recordings.traces import read_trace

COLUMNS = tuple(choice.TARGETS)
MEAN_OVER = {"up_s": "ups", "down_s": "downs", "error": "seconds"}
BASELINE = "aosp model"


def tunings(vary):
    """The default constants and, with `vary`, each of them moved by 20 % both ways."""
    usual = Tuning()
    yield "wledd", usual
    for name in (field for field in usual._fields if vary and getattr(usual, field)):
        for factor in 0.8, 1.2:
            yield f"{name} × {factor}", usual._replace(**{name: getattr(usual, name) * factor})


def screens(trace, lux, tunings):
    """Each screen to compare, as (name, levels)."""
    yield BASELINE, android(lux, AOSP)
    yield "pixel model", android(lux, PIXEL)
    for name, tuning in tunings:
        yield name, wledd(trace, len(lux), tuning)


def cell(total, baseline, column):
    """One figure for the table, with its share of the baseline's."""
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
    parser.add_argument("--leave-out", action="store_true", help=choice.__doc__)
    arguments = parser.parse_args()
    if arguments.leave_out and len(arguments.traces) < 2:
        parser.error("--leave-out needs two recordings or more")
    shown = dict(tunings(arguments.vary))
    tried = shown | dict(choice.candidates() if arguments.leave_out else ())
    scores = []
    for path in arguments.traces:
        try:
            trace = read_trace(path, tell=lambda note: print(note, file=sys.stderr))
        except UsageError as error:
            sys.exit(str(error))
        lux = measures.ticks(zip(*trace, strict=True))
        scores.append(dict(measures.measure(lux, screens(trace, lux, tried.items()))))
    totals = {name: choice.pooled(scores, name) for name in (BASELINE, "pixel model", *shown)}
    if arguments.leave_out:
        totals["each left out in turn"] = choice.left_out(scores, BASELINE)
        best = choice.best(scores, BASELINE)
        totals[f"chosen on all: {best}"] = choice.pooled(scores, best)
    print(f"| (share of the {BASELINE}) | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    for name, total in totals.items():
        print(f"| {name} | {' | '.join(cell(total, totals[BASELINE], c) for c in COLUMNS)} |")


main()
