"""The link protocols, on a simulated circuit."""

import math
import time
from collections.abc import Callable, Sequence

from wledd.links.base import LinkError, PwmGrid, PwmState, TransferError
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
        # What real controllers do. Each is off until a test turns it on.
        self.pwm_periods_ns: Sequence[int] = ()  # a period is rounded down to one of these
        self.pwm_steps: int | None = None  # and a pulse to one of this many widths
        self.pwm_tells_grid = False  # as newer kernels do
        self.uart_has_break = True
        self.uart_drains_early = False  # `send` returns as the last byte begins
        self.mosi_idles_high = False

    def suspend(self) -> None:
        """Shut the serial ports down, which ends their breaks."""
        for link in self.circuit.holders():
            if isinstance(link, SimUart):
                link.end_break()

    def sleep(self, seconds: float) -> None:
        self._sleep(seconds)


class SimLink:
    def __init__(self, host: Host, wire: Wire) -> None:
        self._host = host
        self._circuit = host.circuit
        self._wire = wire
        self._name = str(wire)
        self._closed = False
        try:
            self._circuit.claim(wire, self)
        except LinkError:
            self._circuit.note_trouble()
            raise

    def close(self) -> None:
        self._closed = True
        self._circuit.release(self._wire, self)

    def _begin(self, operation: str) -> None:
        if self._closed:
            raise LinkError(f"{self._name} is closed")
        self._call(self._host.before_operation, operation)
        if not self._circuit.is_held_by(self._wire, self):
            self._circuit.note_trouble()
            raise TransferError(f"{self._name} has gone since it was opened")

    def _end(self, operation: str) -> None:
        self._call(self._host.after_operation, operation)

    def _call(self, hook: Callable[[str], None] | None, operation: str) -> None:
        try:
            if hook:
                hook(f"{self._name} {operation}")
        except BaseException:
            self._circuit.note_trouble()
            raise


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

    def grid(self, period_ns: int) -> PwmGrid | None:
        return self._grid(period_ns) if self._host.pwm_tells_grid else None

    def _grid(self, period_ns: int) -> PwmGrid:
        periods_ns = self._host.pwm_periods_ns or [period_ns]
        real_ns = max((ns for ns in periods_ns if ns <= period_ns), default=min(periods_ns))
        return PwmGrid(real_ns, -(-real_ns // (self._host.pwm_steps or real_ns)))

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
        period_ns, step_ns = self._grid(state.period_ns)
        pulse_ns = period_ns if state.pulse_ns >= period_ns else state.pulse_ns // step_ns * step_ns
        self._circuit.set_pwm_state(self._wire, state, PwmState(period_ns, pulse_ns, state.enabled))
        self._end(operation)


class _SimLine(SimLink):
    def _true_rate(self, rate_hz: int) -> float:
        if rate_hz <= 0:
            raise LinkError(f"{self._name} cannot run at {rate_hz} Hz")
        return rate_hz * (1 + self._host.clock_error)

    def _transmit(self, runs: Sequence[Run], unawaited_s: float = 0.0) -> None:
        started_at = self._host.clock()
        if (duration_s := sum(seconds for _, seconds in runs) - unawaited_s) > 0:
            self._host.sleep(duration_s)
        edges = self._circuit.transmit(self._wire, runs, started_at)
        if edges and (hook := self._host.on_edges):
            hook(self._wire.path, edges)


class SimUart(_SimLine):
    _in_break = False
    _baud = 0
    _busy_until = -math.inf

    def send(self, data: bytes, baud: int) -> None:
        operation = f"{baud} {data.hex()}"
        self._begin(operation)
        if baud != self._baud:
            self._cut_short("a new baud rate")
        runs = uart_runs(data, rate := self._true_rate(baud), self._host.byte_gap_s)
        if self._in_break:
            runs = [(False, seconds) for _, seconds in runs]
        unawaited_s = 10 / rate if self._host.uart_drains_early else 0
        self._transmit(runs, unawaited_s)
        self._baud, self._busy_until = baud, self._host.clock() + unawaited_s
        self._end(operation)

    def hold_low(self, low: bool) -> None:
        operation = "break on" if low else "break off"
        self._begin(operation)
        if not low:
            self.end_break()
        elif self._host.uart_has_break:
            self._cut_short("a break")
            self._in_break = True
            self._transmit([(False, 0.0)])
        self._end(operation)

    def end_break(self) -> None:
        if self._in_break:
            self._in_break = False
            self._transmit([(True, 0.0)])

    def close(self) -> None:
        super().close()
        reopened = not self._circuit.is_held_by(self._wire, None)
        if not reopened:
            self.end_break()

    def _cut_short(self, by: str) -> None:
        chip = self._circuit.chip_at(self._wire)
        if chip and self._host.clock() < self._busy_until - 1e-9:
            chip.spoil(f"A byte that was still on the wire was cut short by {by}.")


class SimSpi(_SimLine):
    def send(self, data: bytes, clock_hz: int) -> None:
        operation = f"{clock_hz} {data.hex()}"
        self._begin(operation)
        if len(data) > MAX_SPI_BYTES:
            raise LinkError(f"{self._name} takes {MAX_SPI_BYTES} bytes at most, not {len(data)}")
        runs = spi_runs(data, self._true_rate(clock_hz), self._host.byte_gap_s)
        self._transmit([*runs, (self._host.mosi_idles_high, 0.0)])
        self._end(operation)
