"""Switches off a chip that has left the board file, however long that takes."""

import asyncio
import logging

from wledd.chips.levels import PARKED
from wledd.core.chip import Chip
from wledd.core.runner import Frame

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.5
_LAST_RETRY_S = 60.0


class LeavingChip:
    """Keeps the chip's runner until the chip is known to be dark, or until `close`."""

    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        chip.stop_following()
        chip.runner.show(Frame(PARKED, 0))
        self._has_failed = False
        self._task = asyncio.create_task(self._until_dark())

    @property
    def done(self) -> bool:
        """Whether the chip is dark, or has been given up."""
        return self._task.done()

    def close(self) -> None:
        """Try once more if need be, and let go of its wires."""
        if self._task.cancel():
            if self._has_failed:
                self.chip.runner.poll()
            self.chip.runner.close()

    async def _until_dark(self) -> None:
        runner = self.chip.runner
        await runner.settled()
        # A chip that was never reached has no `most_ma`. It is most likely a mistyped bus.
        if self.chip.most_ma:
            self._has_failed = True
            told = "%s on %s has left the board file, but may still be lit; trying to switch it off"
            log.error(told, self.chip.label, self.chip.settings.place)
        wait_s = _FIRST_RETRY_S
        while self.chip.most_ma:
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LAST_RETRY_S)
            runner.poll()
            await runner.settled()
        runner.close()
