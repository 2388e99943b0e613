"""`make soak`: abuse every board on a fake clock, on fresh seeds and every core."""

import gc
import sys

from tests.core import abuse
from tests.soak import mix, runs
from tests.soak.command import Soak, keep_soaking, parser_for

MIXES = {
    "hardware": Soak(abuse.abuse, list(abuse.BOARDS), abuse.STEPS),
    "users": Soak(runs.on_rig, runs.RIG_BOARDS, mix.STEPS),
}


def main():
    parser = parser_for("soak", __doc__, abuse.BOARDS)
    parser.add_argument("--mix", choices=MIXES, help="by default, both")
    arguments = parser.parse_args()
    # Searching the imports for garbage at each reload would take much of the time.
    gc.freeze()
    gc.set_threshold(50_000)
    mixes = {arguments.mix: MIXES[arguments.mix]} if arguments.mix else MIXES
    return keep_soaking(mixes, arguments, usual_steps=1_000_000)


if __name__ == "__main__":
    sys.exit(main())
