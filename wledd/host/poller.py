"""One thread that calls several blocking functions at an interval, in a single wake-up."""

import logging
import threading
import time
from collections.abc import Callable

__all__ = ["Poller"]

log = logging.getLogger(__name__)


class Poller:
    """Calls each added function, a "look", once in every round.

    The thread starts with the first look that is added, and ends when none is left.
    """

    def __init__(self, interval_s: float, after_round: Callable[[], None] = lambda: None) -> None:
        """`after_round` is called after each round, even the last one, which has no looks."""
        self._interval_s = interval_s
        self._after_round = after_round
        self._looks: list[Callable[[], None]] = []
        self._lock = threading.Lock()
        self._added = threading.Event()
        self._running = False

    def add(self, look: Callable[[], None]) -> Callable[[], None]:
        """Add a look, and start a round at once. Return a function that removes the look.

        A round that has already begun may still call a look that has been removed.
        """
        with self._lock:
            # The thread comes first, so that nothing has changed if it cannot be started.
            if not self._running:
                threading.Thread(target=self._run, name="display", daemon=True).start()
                self._running = True
            self._looks.append(look)
            self._added.set()
        return lambda: self._looks.remove(look)

    def _run(self) -> None:
        """The thread: run rounds until one has no looks, and none has been added meanwhile."""
        while True:
            due_s = time.monotonic() + self._interval_s
            with self._lock:
                self._added.clear()
                looks = list(self._looks)
            for look in *looks, self._after_round:
                try:
                    look()
                except Exception:
                    # Without this thread, a panel that is dark would stay so.
                    log.exception("a look at the display failed")
            with self._lock:
                if not (looks or self._looks):
                    self._running = False
                    return
            self._added.wait(due_s - time.monotonic())
