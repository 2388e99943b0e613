"""The link protocols, on a simulated circuit."""

import time
from collections.abc import Callable, Sequence

from wledd.links.base import LinkError, PwmState, TransferError
from wledd.sim.circuit import Circuit, Edge
from wledd.sim.i2c_chip import I2cChip
from wledd.sim.pin import HIGH, LOW
from wledd.sim.single_wire import Run
from wledd.sim.waveform import spi_runs, uart_runs
from wledd.sim.wiring import Wire

# Nine clocks for each byte, and one for each start and stop.
I2C_WRITE_CLOCKS = 3 * 9 + 2
I2C_READ_CLOCKS = 4 * 9 + 3
MAX_SPI_BYTES = 4096


class Host:
    """The computer's side of the wires: how its controllers behave, and who watches them."""

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self.clock = clock
        self._sleep = sleep
        self.circuit = Circuit(clock)
        # The hooks run on the caller's thread, outside every lock, and may raise or block.
        self.before_operation: Callable[[str], None] | None = None
        self.after_operation: Callable[[str], None] | None = None
        self.on_edges: Callable[[str, Sequence[Edge]], None] | None = None
        self.i2c_hz: float | None = None  # None: transfers take no time
        self.clock_error = 0.0  # 0.05: UART and SPI clocks run 5 % fast
        self.byte_gap_s = 0.0  # the pause between two UART or SPI bytes

    def sleep(self, seconds: float) -> None:
        self._sleep(seconds)


class SimLink:
    def __init__(self, host: Host, wire: Wire) -> None:
        self._host = host
        self._circuit = host.circuit
        self._wire = wire
        self._name = str(wire)
        self._closed = False
        self._circuit.claim(wire, self)

    def close(self) -> None:
        self._closed = True
        self._circuit.release(self._wire, self)

    def _begin(self, operation: str) -> None:
        if self._closed:
            raise LinkError(f"{self._name} is closed")
        if hook := self._host.before_operation:
            hook(f"{self._name} {operation}")
        if not self._circuit.is_held_by(self._wire, self):
            raise TransferError(f"{self._name} has gone since it was opened")

    def _end(self, operation: str) -> None:
        if hook := self._host.after_operation:
            hook(f"{self._name} {operation}")


class SimI2c(SimLink):
    def read(self, register: int) -> int:
        operation = f"read {register:#04x}"
        value = self._address_chip(operation, I2C_READ_CLOCKS).read(register)
        self._end(operation)
        return value

    def write(self, register: int, value: int) -> None:
        operation = f"write {register:#04x}={value:#04x}"
        self._address_chip(operation, I2C_WRITE_CLOCKS).write(register, value)
        self._end(operation)

    def _address_chip(self, operation: str, clocks: int) -> I2cChip:
        self._begin(operation)
        if rate_hz := self._host.i2c_hz:
            self._host.sleep(clocks / rate_hz)
        chip = self._circuit.chip_at(self._wire)
        if not isinstance(chip, I2cChip):
            raise TransferError(f"{self._name}: no acknowledge; no chip has this address")
        return chip


class SimGpio(SimLink):
    def set(self, high: bool) -> None:
        operation = "high" if high else "low"
        self._begin(operation)
        self._circuit.drive(self._wire, HIGH if high else LOW)
        self._end(operation)


class SimPwm(SimLink):
    def state(self) -> PwmState:
        self._begin("state")
        state = self._state
        self._end("state")
        return state

    def set_period(self, period_ns: int) -> None:
        self._apply(f"period {period_ns}", self._state._replace(period_ns=period_ns))

    def set_pulse(self, pulse_ns: int) -> None:
        self._apply(f"pulse {pulse_ns}", self._state._replace(pulse_ns=pulse_ns))

    def enable(self) -> None:
        self._apply("enable", self._state._replace(enabled=True))

    @property
    def _state(self) -> PwmState:
        return self._circuit.pwm_state(self._wire)

    def _apply(self, operation: str, state: PwmState) -> None:
        self._begin(operation)
        if state.period_ns <= 0 or not 0 <= state.pulse_ns <= state.period_ns:
            raise LinkError(
                f"{self._name} refuses a pulse of {state.pulse_ns} ns "
                f"in a period of {state.period_ns} ns"
            )
        self._circuit.set_pwm_state(self._wire, state)
        self._end(operation)


class _SimLine(SimLink):
    def _true_rate(self, rate_hz: int) -> float:
        if rate_hz <= 0:
            raise LinkError(f"{self._name} cannot run at {rate_hz} Hz")
        return rate_hz * (1 + self._host.clock_error)

    def _transmit(self, runs: Sequence[Run]) -> None:
        started_at = self._host.clock()
        if duration_s := sum(seconds for _, seconds in runs):
            self._host.sleep(duration_s)
        edges = self._circuit.transmit(self._wire, runs, started_at)
        if edges and (hook := self._host.on_edges):
            hook(self._wire.path, edges)


class SimUart(_SimLine):
    _in_break = False

    def send(self, data: bytes, baud: int) -> None:
        operation = f"{baud} {data.hex()}"
        self._begin(operation)
        runs = uart_runs(data, self._true_rate(baud), self._host.byte_gap_s)
        self._transmit([(False, seconds) for _, seconds in runs] if self._in_break else runs)
        self._end(operation)

    def hold_low(self, low: bool) -> None:
        operation = "break on" if low else "break off"
        self._begin(operation)
        self._set_break(low)
        self._end(operation)

    def close(self) -> None:
        super().close()
        reopened = not self._circuit.is_held_by(self._wire, None)
        if self._in_break and not reopened:
            self._set_break(False)

    def _set_break(self, low: bool) -> None:
        self._in_break = low
        self._transmit([(not low, 0.0)])


class SimSpi(_SimLine):
    def send(self, data: bytes, clock_hz: int) -> None:
        operation = f"{clock_hz} {data.hex()}"
        self._begin(operation)
        if len(data) > MAX_SPI_BYTES:
            raise LinkError(f"{self._name} takes {MAX_SPI_BYTES} bytes at most, not {len(data)}")
        runs = spi_runs(data, self._true_rate(clock_hz), self._host.byte_gap_s)
        self._transmit([*runs, (False, 0.0)])  # MOSI idles low
        self._end(operation)
