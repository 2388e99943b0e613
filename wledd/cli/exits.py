"""Ends both commands in the same way."""

import os
import sys
from collections.abc import Callable

from wledd.errors import Failure
from wledd.text import printable


def exit_status(program: str, command: Callable[[], int | None]) -> int:
    try:
        status = command() or 0
        sys.stdout.flush()
    except Failure as error:
        for line in str(error).split("\n"):
            print(f"{program}: {printable(line)}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has had enough. Python would complain once more when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status
