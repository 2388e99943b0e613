"""What `make soak` and `make soak-daemon` share: fresh seeds, several processes, and a count."""

import argparse
import logging
import math
import os
import secrets
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from itertools import count, cycle
from multiprocessing import get_context
from typing import NamedTuple


class Soak(NamedTuple):
    run: Callable
    """Takes a board and a seed, and raises AssertionError with its report."""

    boards: list
    steps: int


def parser_for(target, description, boards):
    parser = argparse.ArgumentParser(prog=f"make {target} ARGS=", description=description)
    parser.add_argument("--minutes", type=float, help="start no run after this long")
    parser.add_argument("--steps", type=int, help="start no run after this many steps")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    parser.add_argument("--board", choices=boards, action="append")
    parser.add_argument("--seed", type=int, help="repeat one run on each board")
    return parser


def keep_soaking(soaks, arguments, usual_steps):
    """Run the soaks, given by name, on their boards in turn. Return whether any run failed."""
    boards = arguments.board or dict.fromkeys(b for soak in soaks.values() for b in soak.boards)
    turns = [(name, board) for board in boards for name in soaks if board in soaks[name].boards]
    if arguments.seed is None:
        logging.disable()
        first_seed = secrets.randbelow(10**9)
        # A short soak should not always meet the same few boards.
        secrets.SystemRandom().shuffle(turns)
        runs = zip(cycle(turns), count(first_seed))
    else:
        first_seed = arguments.seed
        runs = ((turn, first_seed) for turn in turns)
    most_steps = arguments.steps or (math.inf if arguments.minutes else usual_steps)
    deadline_s = time.monotonic() + 60 * (arguments.minutes or math.inf)
    # A disk would take much of the time.
    tempfile.tempdir = "/dev/shm"
    steps, failures, running = Counter(), 0, set()
    with ProcessPoolExecutor(arguments.jobs, get_context("fork")) as pool:
        for (name, board), seed in runs:
            if steps.total() >= most_steps or time.monotonic() >= deadline_s:
                break
            steps[name] += soaks[name].steps
            running.add(pool.submit(_attempt, soaks[name].run, board, seed))
            if len(running) >= arguments.jobs:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                failures += _report(done)
        failures += _report(running)
    each = ", ".join(f"{name} {steps[name]:,}" for name in soaks)
    print(f"{steps.total():,} steps ({each}) from seed {first_seed}: {failures} runs failed")
    if failures:
        print("A run that failed is counted in full, though it ended early.")
    return bool(failures)


def _attempt(run, board, seed):
    try:
        run(board, seed)
    except AssertionError as error:
        return str(error)
    return None


def _report(runs):
    failures = [failure for run in runs if (failure := run.result())]
    for failure in failures:
        print(failure, flush=True)
    return len(failures)
