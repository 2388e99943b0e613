"""Notices that a chip's bus has stopped getting through its work. Such a bus reports nothing."""

import asyncio
import threading

from wledd.core.chip import Chip
from wledd.core.worker import Submit

# Longer than a driver's slowest step, and than a reload waits for an old backlight.
PATIENCE_S = 2.5
# A marker for every frame of a fade would double the work.
_MARK_EVERY_S = 0.4


class StallWatch:
    """Tells a chip when a frame has waited too long. It wakes nothing while all is at rest."""

    def __init__(self, chip: Chip, submit: Submit) -> None:
        self._chip = chip
        self._submit = submit
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._got_through = threading.Event()
        self._marked_at_s = 0.0

    def expect_progress(self) -> None:
        """The chip has just been given work. A marker behind it shows when that is done."""
        watched = self._timer is not None
        recent = self._loop.time() - self._marked_at_s < _MARK_EVERY_S
        if not watched or (self._got_through.is_set() and not (recent or self._chip.stalled)):
            self._mark(PATIENCE_S)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _mark(self, patience_s: float) -> None:
        self.close()
        self._got_through.clear()
        self._submit(self._got_through.set)
        self._marked_at_s = self._loop.time()
        self._timer = self._loop.call_later(patience_s, self._check)

    def _check(self) -> None:
        if not self._got_through.is_set():
            # The same marker serves for the next look, so that none pile up behind the stall.
            self._timer = self._loop.call_later(PATIENCE_S, self._check)
            self._chip.note_stall("its bus is stuck")
            return
        self._timer = None
        shown, wanted = self._chip.runner.shown, self._chip.runner.wanted
        if self._chip.stalled:
            self._chip.runner.poll()
        elif shown and wanted and shown.output != wanted.output:
            # That frame came just after the marker, and so has used up most of its time.
            self._mark(_MARK_EVERY_S)
