"""Watches over a backlight's chips: polls them, and decides which of them may be lit."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

from wledd.chips.driver import Driver
from wledd.chips.levels import OFF, Output
from wledd.chips.settings import ChipSettings
from wledd.core.chip import Chip
from wledd.core.refusals import InvalidRequest, NotNow, Unsupported
from wledd.core.runner import Frame
from wledd.core.settings import BacklightSettings
from wledd.core.worker import Submit
from wledd.events import next_tick_s
from wledd.links.base import LinkError
from wledd.policy.fade import FRAME_S

Wiring = Callable[[str, ChipSettings], tuple[Driver[Any], Submit]]
"""Gives a chip, by its label and settings, a driver and the thread to run it on."""


class Supervisor:
    def __init__(
        self, name: str, settings: BacklightSettings, wiring: Wiring, on_change: Callable[[], None]
    ) -> None:
        self._together = settings.on_chip_failure == "all-off" and len(settings.chip) > 1
        self.chips = [
            Chip(name, label, *wiring(label, chip), settings.faults, self._together, on_change)
            for label, chip in zip(settings.chip_labels(), settings.chip, strict=True)
        ]
        self.next_flash_s = -math.inf
        self._poll_s = settings.fault_poll_ms / 1000
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._paused = False

    def start(self) -> None:
        """Chips that go together are first only reached, so that one eye never lights alone."""
        if self._together:
            for chip in self.chips:
                chip.runner.poll()

    def show(self, outputs: list[Output], brightness: float) -> None:
        pairs = list(zip(self.chips, outputs, strict=True))
        dark = [chip for chip in self.chips if chip.tripped]
        if self._together and any(chip.failed for chip in self.chips):
            dark = self.chips
        elif self._together and any(chip.online is None for chip in self.chips):
            return
        elif self._together and any(chip.unproven and out != OFF for chip, out in pairs):
            # A chip that has failed goes first. If it fails again, the other eye sees no flash.
            dark = [chip for chip in self.chips if not (chip.unproven or chip.lit)]
        for chip, output in pairs:
            awaited = chip in dark and output != OFF
            chip.runner.show(Frame(OFF if awaited else output, brightness, awaited))
        self._schedule_poll()

    def take_over(self, old: "Supervisor") -> None:
        self.next_flash_s = max(self.next_flash_s, old.next_flash_s)
        predecessors = {(chip.settings.model, chip.settings.place): chip for chip in old.chips}
        for chip in self.chips:
            if predecessor := predecessors.get((chip.settings.model, chip.settings.place)):
                chip.take_over(predecessor)

    @property
    def health(self) -> str:
        offline = [chip.online is False for chip in self.chips]
        if any(offline) if self._together else all(offline):
            return "offline"
        troubled = any(chip.failed or chip.faults.active for chip in self.chips)
        return "degraded" if troubled else "ok"

    def pause(self) -> None:
        """Stop polling, for a system that is going to sleep."""
        self._paused = True

    def resume(self) -> None:
        self._paused = False
        for chip in self.chips:
            chip.runner.reprogram()

    async def settled(self) -> None:
        """Return once each chip has done, or failed, what it has been asked so far."""
        await asyncio.gather(*(chip.runner.settled() for chip in self.chips))

    async def confirmed(self, patience_s: float) -> bool:
        """Whether each chip is known to hold what it has been asked so far."""
        try:
            async with asyncio.timeout(patience_s):
                await self.settled()
                # Just after a start, the first frame may still wait for a cap or for a partner.
                while not all(chip.shown for chip in self.chips):
                    await asyncio.sleep(FRAME_S)
        except TimeoutError:
            return False
        return True

    async def flash(self, current_ma: float, duration_ms: int, obstacle: str | None) -> None:
        rests_s = [chip.settings.flash_rest_s for chip in self.chips]
        if None in rests_s:
            raise Unsupported("the board file sets no flash limit (flash_max_current_ma)")
        for chip in self.chips:
            if refusal := chip.settings.flash_refusal(current_ma, duration_ms):
                raise InvalidRequest(
                    f"a flash of {current_ma:g} mA for {duration_ms} ms: {refusal}"
                )
        if obstacle:
            raise NotNow(f"no flash while {obstacle}")
        if (left_s := self.next_flash_s - self._loop.time()) > 0:
            raise NotNow(f"cooling down after a flash; {left_s:.1f} s to go")
        pause_s = duration_ms / 1000 + max(rest_s or 0 for rest_s in rests_s)
        self.next_flash_s = self._loop.time() + pause_s

        def fire(chip: Chip) -> Any:
            return chip.runner.use(lambda: chip.runner.driver.flash(current_ma, duration_ms))

        try:
            # A flash that comes seconds late is worse than none; the timeout withdraws it.
            async with asyncio.timeout(1):
                await asyncio.gather(*map(fire, self.chips))
        except (LinkError, TimeoutError) as error:
            raise NotNow(f"the flash was not sent: {str(error) or 'the bus is stuck'}") from None
        finally:
            self.next_flash_s = self._loop.time() + pause_s

    def close(self, switch_off: Callable[[ChipSettings], bool]) -> None:
        self._paused = True
        if self._timer:
            self._timer.cancel()
        for chip in self.chips:
            if switch_off(chip.settings):
                chip.runner.show(Frame(OFF, 0))
            chip.close()

    def _schedule_poll(self) -> None:
        if self._timer is None and not self._paused and any(c.needs_polling for c in self.chips):
            when_s = next_tick_s(self._loop.time(), self._poll_s)
            self._timer = self._loop.call_at(when_s, self._poll)

    def _poll(self) -> None:
        self._timer = None
        for chip in self.chips:
            if chip.needs_polling and not self._paused:
                chip.runner.poll()
        self._schedule_poll()
