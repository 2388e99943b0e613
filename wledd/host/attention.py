"""What idleness and the schedule share: signs that someone is there, and a dark that touch ends."""

from collections.abc import Callable
from typing import Protocol

from wledd.base.events import Event
from wledd.core.backlight import Backlight

__all__ = ["Attention", "Input", "Listen"]

_OWN = {"idle", "schedule"}
# Whoever touches it is there, whatever the sensor says. A lid is different: a bag presses too.
_ENDED_BY_INPUT = {*_OWN, "presence"}


class Input(Protocol):
    def readable(self) -> bool: ...

    def hold(self, on: bool) -> bool:
        """Keep touches from the application, or stop once all fingers are up. False if it fails."""

    def close(self) -> None: ...


Listen = Callable[[Callable[[], None], Callable[[], None]], Input]
"""Takes what to call on input, and when a device comes or goes."""


class Attention:
    def __init__(self, backlight: Backlight) -> None:
        self.roused: Event[()] = Event()
        """There was input or `Wake`, or `KeepAwake` began or ended."""

        self.reasons_changed: Event[bool] = Event()
        """Another watcher gave a reason or (True) withdrew one. The light has yet to follow."""

        self.devices_changed: Event[()] = Event()
        self._backlight = backlight
        self._input: Input | None = None
        self._kept_awake, self._others = bool(backlight.kept_awake), self._standing() - _OWN
        self._stops = [
            backlight.woken.listen(self.roused.emit),
            backlight.changed.listen(self._on_changed),
            backlight.memory.noted.listen(self._on_noted),
        ]

    def read(self, listen: Listen) -> None:
        self._input = listen(lambda: self._backlight.wake(("presence",)), self.devices_changed.emit)
        self._stops.append(self._input.close)
        self._hold_for(self._standing())

    @property
    def can_see(self) -> bool:
        return self._input is not None and self._input.readable()

    def darken(self, reason: str, until: float = 0.0) -> bool:
        """False, and it stays lit, if a touch could then press something unseen."""
        if safe := self._hold_for(self._standing() | {reason}):
            self._backlight.set_dark(reason, True, until)
        else:
            self._backlight.set_dark(reason, False)
        return safe

    def close(self) -> None:
        for stop in self._stops:
            stop()

    def _standing(self) -> set[str]:
        return self._backlight.memory.dark - self._backlight.memory.overridden

    def _hold_for(self, reasons: set[str]) -> bool:
        # Where a touch cannot light it, whatever did darken it may be waiting for that touch.
        wanted = bool(reasons & _ENDED_BY_INPUT) and reasons <= {*_ENDED_BY_INPUT, "sleep"}
        return self._input is None or self._input.hold(wanted)

    def _on_changed(self) -> None:
        if self._kept_awake != bool(self._backlight.kept_awake):
            self._kept_awake = not self._kept_awake
            self.roused.emit()

    def _on_noted(self) -> None:
        before, self._others = self._others, self._standing() - _OWN
        if before != self._others:
            self.reasons_changed.emit(bool(before - self._others))
        self._hold_for(self._standing())
