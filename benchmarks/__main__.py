"""Prints a Markdown table. Name measures on the command line to run only those."""

import asyncio
import compileall
import sys
import tempfile
from pathlib import Path

from benchmarks.lab import Lab
from benchmarks.measures import ALL


def cells(row):
    measured = f"{row.measured:.3g} {row.unit}"
    if row.baseline is None:
        return measured, "", "", f"{row.target:.3g} {row.unit}", row.measured <= row.target
    ratio = row.measured / row.baseline
    baseline = f"{row.baseline:.3g} {row.unit}"
    return measured, baseline, f"{ratio:.2f}×", f"{row.target:g}×", ratio <= row.target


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
                    *figures, met = cells(row)
                    line = " | ".join([row.what, *figures, "met" if met else "MISSED"])
                    print(f"| {line} |", flush=True)


asyncio.run(main(sys.argv[1:]))
