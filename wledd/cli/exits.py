"""Starts and ends both commands in the same way."""

import codecs
import io
import os
import sys
from collections.abc import Callable

from wledd.base.errors import Failure

_IN_ASCII = dict(zip("µ×°Ω–↑↓←→█·", [*"ux", "", "ohm", *"-^v<>#."], strict=True))


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _IN_ASCII.get(character, ascii(character)[1:-1]), error.start + 1


def exit_status(program: str, command: Callable[[], int | None]) -> int:
    # A serial console may have no more than ASCII.
    codecs.register_error("wledd", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="wledd")
    try:
        status = command() or 0
        sys.stdout.flush()
    except Failure as error:
        from wledd.base.text import printable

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
