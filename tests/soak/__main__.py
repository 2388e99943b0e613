"""`make soak-daemon`: drive the real daemon as its users do, on fresh seeds."""

import sys

from tests.soak.command import Soak, keep_soaking, parser_for
from tests.soak.mix import STEPS
from tests.soak.runs import DAEMON_BOARDS, on_daemon


def main():
    arguments = parser_for("soak-daemon", __doc__, DAEMON_BOARDS).parse_args()
    soaks = {"users": Soak(on_daemon, DAEMON_BOARDS, STEPS)}
    return keep_soaking(soaks, arguments, usual_steps=STEPS * len(DAEMON_BOARDS))


if __name__ == "__main__":
    sys.exit(main())
