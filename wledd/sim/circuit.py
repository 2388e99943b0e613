"""The wires of a simulated board: what is soldered to each, who holds it, what it carries."""

import importlib
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from wledd.links.base import LinkError, PwmState
from wledd.sim.chip import ChipModel
from wledd.sim.pin import LOW, Signal
from wledd.sim.single_wire import Run, SingleWireChip
from wledd.sim.wiring import Wire, Wiring

Edge = tuple[float, bool]  # a time in seconds, and the level from then on


def _model_class(name: str) -> type[ChipModel]:
    module = f"wledd.sim.{name}"
    try:
        model: type[ChipModel] = importlib.import_module(module).Model
    except (ModuleNotFoundError, AttributeError) as error:
        raise ValueError(f"the simulator has no model of a chip named {name!r}") from error
    return model


class Circuit:
    """The lock here is taken before a chip's own, and chips never call back."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._chips: dict[Wire, ChipModel] = {}
        self._holders: dict[Wire, object] = {}
        self._missing_buses: set[Wire] = set()
        self._signals: dict[Wire, Signal] = {}
        self._pwm_states: dict[Wire, PwmState] = {}
        self._line_ends: dict[Wire, Edge] = {}

    def fit(self, table: Mapping[str, Any]) -> ChipModel:
        """Return the chip wired like this, fitting a new one unless it is already there."""
        model = _model_class(table["model"])
        wiring = Wiring(table, model.channels, model.address)
        place = wiring.place
        if place is None:
            raise ValueError(f"the {model.model.upper()} needs an i2c_bus, uart, spi or pwm")
        with self._lock:
            chip = self._chips.get(place)
            if not isinstance(chip, model):
                chip = model(table, self._clock)
            chip.rewire(table, self._signals)
            self._chips = {
                other_place: other
                for other_place, other in self._chips.items()
                if not (wiring.uses(other_place) or other.wiring.uses(place))
            } | {place: chip}
        return chip

    def find(self, table: Mapping[str, Any]) -> ChipModel | None:
        """The chip that `fit` would keep, if there is one. It is left as it is wired."""
        model = _model_class(table["model"])
        chip = self.chip_at(Wiring(table, model.channels, model.address).place)
        return chip if isinstance(chip, model) else None

    def chip_at(self, place: Wire | None) -> ChipModel | None:
        return None if place is None else self._chips.get(place)

    def set_bus_present(self, bus: Wire, present: bool) -> None:
        with self._lock:
            if present:
                self._missing_buses.discard(bus)
            else:
                self._missing_buses.add(bus)
                self._holders = {w: link for w, link in self._holders.items() if w.bus != bus}

    def claim(self, wire: Wire, holder: object) -> None:
        with self._lock:
            if wire.bus in self._missing_buses:
                raise LinkError(f"{wire.bus} does not exist")
            if wire in self._holders:
                raise LinkError(f"{wire} is already in use")
            self._holders[wire] = holder

    def holders(self) -> list[object]:
        return list(self._holders.values())

    def note_trouble(self) -> None:
        """Told to every chip, since one's trouble may be a reason to darken another."""
        for chip in self._chips.values():
            chip.host_had_trouble()

    def is_held_by(self, wire: Wire, holder: object) -> bool:
        return self._holders.get(wire) is holder

    def release(self, wire: Wire, holder: object) -> None:
        with self._lock:
            if self.is_held_by(wire, holder):
                del self._holders[wire]

    def drive(self, wire: Wire, signal: Signal) -> None:
        with self._lock:
            self._signals[wire] = signal
            pins = [
                (chip, pin)
                for chip in self._chips.values()
                for pin, pin_wire in chip.wiring.host_pins.items()
                if pin_wire == wire
            ]
            # No chip on a line can be restarted without the others.
            needs_restart = any(chip.needs_restart for chip, _ in pins)
            for chip, pin in pins:
                chip.needs_restart = needs_restart
                chip.drive(pin, signal)

    def pwm_state(self, wire: Wire) -> PwmState:
        return self._pwm_states.get(wire, PwmState(0, 0, False))

    def set_pwm_state(self, wire: Wire, state: PwmState, real: PwmState | None = None) -> None:
        """`real` is the waveform that the controller makes of it."""
        self._pwm_states[wire], real = state, real or state
        signal = Signal(real.pulse_ns / real.period_ns, real.period_ns / 1e9)
        self.drive(wire, signal if state.enabled else LOW)

    def transmit(self, wire: Wire, runs: Sequence[Run], started_at: float) -> list[Edge]:
        """Put runs on a single-wire line, and return the edges that they make."""
        edges = []
        with self._lock:
            chip = self._chips.get(wire)
            if isinstance(chip, SingleWireChip):
                chip.feed(runs, started_at)
            free_at, level = self._line_ends.get(wire, (-math.inf, wire.kind == "uart"))
            time_s = max(started_at, free_at)
            for high, seconds in runs:
                if high != level:
                    edges.append((time_s, high))
                time_s, level = time_s + seconds, high
            self._line_ends[wire] = (time_s, level)
        return edges
