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
    """The input devices of one backlight."""

    def readable(self) -> bool:
        """Whether at least one of them is open."""

    def hold(self, on: bool) -> bool:
        """Keep touches from the application, or stop once all fingers are up. False if it fails."""

    def _pass_over_present_use(self) -> None:
        """Do not tell of the rest of a key press or a tap that has begun already."""

    def close(self) -> None: ...


Listen = Callable[[Callable[[], None], Callable[[], None]], Input]
"""Takes what to call on input, and when a device comes or goes."""


class Attention:
    """Tells when someone is there, and holds touch screens while a touch would only wake it."""

    def __init__(self, backlight: Backlight) -> None:
        self.roused: Event[()] = Event()
        """Fires on input, on `Wake`, and when `KeepAwake` begins or ends."""

        self.reasons_changed: Event[bool] = Event()
        """Fires before the light follows another watcher's reason: True if one was withdrawn."""

        self.devices_changed: Event[()] = Event()
        """Fires when an input device comes or goes."""

        self._backlight = backlight
        self._input: Input | None = None
        self._kept_awake = bool(backlight.kept_awake)
        self._others = self._backlight.memory.standing - _OWN
        self._others_given = self._backlight.memory.dark - _OWN
        """The other watchers' reasons, with any that `Wake` has set aside.

        When `presence` withdraws even one of those, someone has come.
        """

        self._stops = [
            backlight.woken.listen(self.roused.emit),
            backlight.changed.listen(self._on_changed),
            backlight.memory.noted.listen(self._on_noted),
        ]

    def read(self, listen: Listen) -> None:
        """Start to take input as a sign that someone is there."""
        self._input = listen(lambda: self._backlight.wake(("presence",)), self.devices_changed.emit)
        self._stops.append(self._input.close)
        self._hold_for(self._backlight.memory.standing)

    @property
    def can_see(self) -> bool:
        """Whether any input device can be read."""
        return self._input is not None and self._input.readable()

    def darken(self, reason: str, until: float = 0.0, fade_ms: int = 0) -> bool:
        """Give a reason to be dark, unless a touch could then press something. Say if it did."""
        if safe := self._hold_for(self._backlight.memory.standing | {reason}):
            self._backlight.set_dark(reason, True, until, fade_ms)
        else:
            self._backlight.set_dark(reason, False)
        return safe

    def _pass_over_present_use(self) -> None:
        """The key or the tap that has asked for darkness must not end it by being released."""
        if self._input:
            self._input._pass_over_present_use()

    def close(self) -> None:
        for stop in self._stops:
            stop()

    def _hold_for(self, reasons: set[str]) -> bool:
        """Hold or release the touch screens, as these reasons call for. False if that fails."""
        # Where a touch cannot light it, whatever did darken it may be waiting for that touch.
        wanted = bool(reasons & _ENDED_BY_INPUT) and reasons <= {*_ENDED_BY_INPUT, "sleep"}
        return self._input is None or self._input.hold(wanted)

    def _on_changed(self) -> None:
        if self._kept_awake != bool(self._backlight.kept_awake):
            self._kept_awake = not self._kept_awake
            self.roused.emit()

    def _on_noted(self) -> None:
        memory = self._backlight.memory
        before, self._others = self._others, memory.standing - _OWN
        given, self._others_given = self._others_given, memory.dark - _OWN
        withdrawn = bool(before - self._others or given - self._others_given)
        if withdrawn or before != self._others:
            self.reasons_changed.emit(withdrawn)
        self._hold_for(self._backlight.memory.standing)
