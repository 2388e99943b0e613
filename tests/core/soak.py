"""`make soak`: abuse every board, on fresh seeds and every core."""

import argparse
import gc
import logging
import secrets
import sys
import tempfile
from multiprocessing import get_context

from tests.core.abuse import BOARDS, STEPS, abuse


def attempt(run):
    try:
        abuse(*run)
    except AssertionError as error:
        return str(error)
    return None


def main():
    parser = argparse.ArgumentParser(prog="make soak ARGS=", description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--board", choices=BOARDS, action="append")
    parser.add_argument("--seed", type=int, help="repeat one run, with the daemon's log")
    arguments = parser.parse_args()
    names = arguments.board or list(BOARDS)
    if arguments.seed is None:
        logging.disable()
        first, count = secrets.randbelow(10**9), -(-arguments.steps // STEPS)
        runs = [(names[number % len(names)], first + number) for number in range(count)]
    else:
        runs = [(name, arguments.seed) for name in names]
    failures = 0
    # A disk, and searching the imports for garbage at each reload, would take half of the time.
    tempfile.tempdir = "/dev/shm"
    gc.freeze()
    gc.set_threshold(50_000)
    with get_context("fork").Pool() as pool:
        for failure in filter(None, pool.imap_unordered(attempt, runs, chunksize=10)):
            failures += 1
            print(failure, flush=True)
    print(f"{len(runs) * STEPS:,} steps from seed {runs[0][1]}: {failures} runs failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
