"""Prints a Markdown table. Name measures on the command line to run only those."""

import asyncio
import compileall
import sys
import tempfile
from pathlib import Path

from benchmarks.lab import Lab
from benchmarks.measures import ALL


def cells(row):
    """A row's figure, baseline, ratio, target and verdict."""
    judged, unit, compared = row.measured, f" {row.unit}", ["", ""]
    if row.baseline is not None:
        judged, unit = row.measured / row.baseline, "×"
        compared = [f"{row.baseline:.3g} {row.unit}", f"{judged:.2f}×"]
    verdict = ["", ""]
    if row.target is not None:
        verdict = [f"{row.target:g}{unit}", "met" if judged <= row.target else "MISSED"]
    return [f"{row.measured:.3g} {row.unit}", *compared, *verdict]


async def main(names):
    measures = {measure.__name__: measure for measure in ALL}
    if unknown := set(names) - set(measures):
        sys.exit(f"no such measure: {', '.join(unknown)}; there are: {', '.join(measures)}")
    # An installed wledd has its bytecode, and so have the baselines.
    compileall.compile_dir("wledd", quiet=1)
    print("| Measure | wledd | Baseline | Ratio | At most | |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        async with Lab(Path(folder)) as lab:
            for name in names or measures:
                async for row in measures[name](lab):
                    line = " | ".join([row.what, *cells(row)])
                    print(f"| {line} |", flush=True)


asyncio.run(main(sys.argv[1:]))
