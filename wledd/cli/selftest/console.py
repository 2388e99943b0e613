"""The terminal, the clock and the signals. A signal takes effect only during a wait."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

__all__ = ["Console", "Interrupted"]


class Interrupted(BaseException):
    def __init__(self, signum: int) -> None:
        self.exit_status = 128 + signum


class Console:
    """Writes to standard error, which leaves standard output to the report."""

    def __init__(self) -> None:
        self.interactive = all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))
        self.interruptible = True
        self._signum = 0
        self._waiting = self._mid_line = False

    def catch_signals(self) -> None:
        for signum in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            # As under nohup.
            if signum != signal.SIGHUP or signal.getsignal(signum) != signal.SIG_IGN:
                signal.signal(signum, self._on_signal)

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        with self._wait():
            time.sleep(max(seconds, 0))

    def say(self, text: str) -> None:
        self.clear()
        self._write(f"{text}\n")

    def progress(self, text: str) -> None:
        self.clear()
        self._mid_line = self.interactive
        self._write(text if self.interactive else f"{text}\n")

    def clear(self) -> None:
        self._write("\r\x1b[K" * self._mid_line)
        self._mid_line = False

    def choose(self, question: str, *choices: str) -> str:
        """Ask until the answer is one of the choices, or the start of one."""
        self._write(". " * self._mid_line)
        self._mid_line = False
        while True:
            self._write(f"{question} [{'/'.join(choices)}] ")
            line = b""
            with self._wait(), suppress(OSError):
                line = sys.stdin.buffer.readline()
            if not line:
                raise Interrupted(signal.SIGHUP)
            answer = line.decode(errors="replace").strip().lower()
            if answer and (found := [choice for choice in choices if choice.startswith(answer)]):
                return found[0]

    def _write(self, text: str) -> None:
        # The terminal may have hung up, and the light must be put back all the same.
        with suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)

    @contextmanager
    def _wait(self) -> Iterator[None]:
        try:
            self._waiting = True
            self._raise_if_signalled()
            yield
        finally:
            self._waiting = False

    def _on_signal(self, signum: int, frame: object) -> None:
        self._signum = signum
        self._raise_if_signalled()

    def _raise_if_signalled(self) -> None:
        # Anywhere else it could cut a D-Bus message in two.
        if self._signum and self._waiting and self.interruptible:
            self.interruptible = False
            raise Interrupted(self._signum)
