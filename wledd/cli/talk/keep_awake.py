"""`wledctl keep-awake`: runs a command while this process's connection holds the light on."""

import signal
import subprocess

from wledd.base.errors import Failure

__all__ = ["run_to_its_end"]


def run_to_its_end(program: list[str]) -> int:
    """Return its exit status, as a shell would."""
    try:
        child = subprocess.Popen(program)
    except OSError as error:
        failure = Failure(f"cannot run {program[0]}: {error.strerror}")
        failure.exit_status = 127 if isinstance(error, FileNotFoundError) else 126
        raise failure from None
    for signum in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(signum, lambda signum, frame: child.send_signal(signum))
    # The terminal sends these to the command too, which may choose to go on.
    for signum in (signal.SIGINT, signal.SIGQUIT):
        signal.signal(signum, signal.SIG_IGN)
    status = child.wait()
    return 128 - status if status < 0 else status
