"""The cap that a fault such as over-temperature puts on a backlight: quick down, slow up."""

import asyncio
import logging
from collections.abc import Callable

from wledd.core._levels import cap_of
from wledd.core.memory import Derated, Memory
from wledd.core.scale import Scale
from wledd.deprecated._members import OldDerating

log = logging.getLogger(__name__)

# A chip needs time to cool before it is fair to cut again.
_CUT_EVERY_S = 5.0
_LOWEST_SHARE = 0.05
_RECOVERY_STEPS = 20


class Derating(OldDerating):
    """Cuts the current while a fault lasts, and gives it back in steps afterwards.

    `on_cap` is given each new cap, or None for none, and the fault's name.
    """

    def __init__(
        self,
        name: str,
        scale: Scale,
        on_cap: Callable[[int | None, str], None],
        memory: Memory | None = None,
    ) -> None:
        self._name = name
        self._scale = scale
        self._on_cap = on_cap
        self._memory = memory or Memory()
        self._policy = scale.settings.faults
        self._loop = asyncio.get_running_loop()
        self._recovery: asyncio.TimerHandle | None = None

    @property
    def cap(self) -> int | None:
        """The highest level allowed, which is always a lit one, or None while not derating."""
        if (derated := self._memory.derated) is None:
            return None
        scale = self._scale
        percent = scale.percent_at(scale.brightness_of(derated.share))
        return max(cap_of(scale.settings, scale.curve, percent), 1)

    def resume(self) -> None:
        """Apply a derating that the memory holds."""
        if derated := self._memory.derated:
            self._set(derated)
            self._recover_after(0)

    def saw(self, fault: str, brightness: float) -> None:
        """A poll has found the fault while the chips' amplitude stood for this brightness."""
        now_s = self._loop.time()
        old = self._memory.derated
        if old is None:
            log.warning(
                "%s: derating for %s", self._name, fault, extra={"WLEDD_BACKLIGHT": self._name}
            )
        if old is None or now_s - old.cut_at_s >= _CUT_EVERY_S:
            share = self._scale.share(brightness) * self._policy.derate_percent / 100
            self._set(
                Derated(min(max(share, _LOWEST_SHARE), old.share if old else 1), fault, now_s)
            )
        # Two clean polls come first, so the cap never rises while the fault lasts.
        self._recover_after(2.5 * self._scale.settings.fault_poll_ms / 1000)

    def lift(self) -> None:
        """End the derating at once."""
        self.close()
        self._set(None)

    def close(self) -> None:
        """Stop recovering. The cap stays in the memory, for a successor."""
        if self._recovery:
            self._recovery.cancel()

    def _recover_after(self, extra_s: float) -> None:
        self.close()
        step_s = self._policy.recovery_ms / 1000 / _RECOVERY_STEPS
        self._recovery = self._loop.call_later(extra_s + step_s, self._recover)

    def _recover(self) -> None:
        assert self.cap is not None and self._memory.derated
        scale = self._scale
        cap = max(scale.level_at(scale.percent_at(self.cap) + 100 / _RECOVERY_STEPS), self.cap + 1)
        if cap >= scale.settings.max_brightness:
            log.info("%s: derating has ended", self._name, extra={"WLEDD_BACKLIGHT": self._name})
            self._set(None)
        else:
            self._set(self._memory.derated._replace(share=self._scale.share(cap)))
            self._recover_after(0)

    def _set(self, derated: Derated | None) -> None:
        self._memory.derated = derated
        self._on_cap(self.cap, derated.fault if derated else "")
