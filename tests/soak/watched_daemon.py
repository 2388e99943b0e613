"""wledd itself, with one more thread, which answers each line of input with what it can see.

`GetChips` lists only the chips that a backlight names, and so cannot show a removed one.
"""

import json
import os
import sys
import threading

from tests.soak.target import Fitted
from wledd.cli.wledd import main
from wledd.sim.board import SimBoard


def answer(fitted):
    # Not `sys.stdin`, whose lock this thread would be holding at exit.
    while os.read(0, 1):
        # asyncio starts its own threads as it needs them, up to a fixed number, and keeps them.
        threads = [each.name for each in threading.enumerate() if "asyncio" not in each.name]
        print(json.dumps({"chips": fitted.chips(), "threads": threads}), flush=True)


if __name__ == "__main__":
    fitted = Fitted()
    SimBoard.attach = fitted.recording(SimBoard.attach)
    threading.Thread(target=answer, args=(fitted,), daemon=True).start()
    sys.exit(main())
