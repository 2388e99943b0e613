"""One thread that runs blocking looks at an interval, and so costs one wake-up for all of them."""

import logging
import threading
import time
from collections.abc import Callable

__all__ = ["Poller"]

log = logging.getLogger(__name__)


class Poller:
    """The thread runs only while there is something to look at."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._looks: list[Callable[[], None]] = []
        self._lock = threading.Lock()
        self._running = False

    def add(self, look: Callable[[], None]) -> Callable[[], None]:
        """Return a function that takes it away again."""
        with self._lock:
            self._looks.append(look)
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name="display", daemon=True).start()
        return lambda: self._looks.remove(look)

    def _run(self) -> None:
        while True:
            due_s = time.monotonic() + self._interval_s
            with self._lock:
                if not (looks := list(self._looks)):
                    self._running = False
                    return
            for look in looks:
                try:
                    look()
                except Exception:
                    # Without this thread, a panel that is dark would stay so.
                    log.exception("a look at the display failed")
            time.sleep(max(0, due_s - time.monotonic()))
