"""A driver's PWM pin. It opens on first use and skips writes that change nothing."""

import math

from wledd.chips.wiring import CLOCK_SLACK, PwmPin
from wledd.links.base import Hardware, LinkError, Pwm, PwmGrid, PwmState

__all__ = ["PwmOutput"]


class PwmOutput:
    """`lower` then `finish` reach new timing with duty never above both its old and new value.

    A controller rounds the period down, which lengthens the duty. Pulses are given for the
    period asked, and are scaled here to the period that really runs.
    """

    def __init__(self, hardware: Hardware, pin: PwmPin, period_ns: int, idle_high: bool) -> None:
        self._hardware, self._pin, self._idle_high = hardware, pin, idle_high
        self.period_ns = period_ns
        self.most_hz = math.inf
        """The highest rate that the chip takes, which rounding may carry the real one past."""

        self._link: Pwm | None = None
        self._state = PwmState(0, 0, False)
        self._grids: dict[int, PwmGrid | None] = {}

    def _open(self) -> Pwm:
        if self._link is None:
            pin = self._pin
            # Hardware that was written before `inverted` takes no third argument.
            link = self._hardware.pwm(pin.chip, pin.channel, *([True] if pin.inverted else []))
            try:
                self._state = link.state()
            except BaseException:
                link.close()
                raise
            self._link = link
            # A disabled output's level is undefined, so even "off" must be enabled.
            if not self._state.enabled:
                self.idle()
        return self._link

    @property
    def duty(self) -> float:
        """At most this, for a period whose real length is unknown."""
        self._open()
        if not self._state.pulse_ns:
            return 0.0
        grid = self._grid(self._state.period_ns)
        return min(1, self._state.pulse_ns / grid.period_ns) if grid else 1.0

    @property
    def has_its_period(self) -> bool:
        self._open()
        return self._state.period_ns == self.period_ns

    def idle(self) -> None:
        self.set(self.period_ns if self._idle_high else 0)

    def dim(self, share: float) -> None:
        """Be active for this share of the time, or for one step where that is less."""
        self.set(self.dimmed_ns(share))

    def dimmed_ns(self, share: float) -> int:
        grid = self._known_grid()
        least_ns = math.ceil(grid.step_ns * self.period_ns / grid.period_ns)
        active_ns = max(int(self.period_ns * share + 1e-6), least_ns) if share else 0
        return self.period_ns - active_ns if self._idle_high else active_ns

    def lower(self, pulse_ns: int) -> None:
        link, pulse_ns = self._open(), self._scaled(pulse_ns)
        if pulse_ns < self._state.pulse_ns:
            self._set_pulse(link, pulse_ns)
        if self.period_ns > self._state.period_ns:
            self._set_period(link)

    def finish(self, pulse_ns: int) -> None:
        link, pulse_ns = self._open(), self._scaled(pulse_ns)
        if self.period_ns < self._state.period_ns:
            self._set_period(link)
        if pulse_ns > self._state.pulse_ns:
            self._set_pulse(link, pulse_ns)
        if not self._state.enabled:
            link.enable()
            self._state = self._state._replace(enabled=True)

    def set(self, pulse_ns: int) -> None:
        self.lower(pulse_ns)
        self.finish(pulse_ns)

    def intact(self) -> bool:
        return self._open().state() == self._state

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def _scaled(self, pulse_ns: int) -> int:
        if pulse_ns in (0, self.period_ns):
            return pulse_ns
        grid = self._known_grid()
        real_ns = pulse_ns * grid.period_ns // self.period_ns
        if self._pin.inverted and not self._idle_high:
            # Newer drivers round the high time down, which here is the rest of the period.
            return real_ns - real_ns % grid.step_ns
        # Where low is the active level, a pulse that is rounded down is a brighter one.
        return min(self.period_ns, real_ns + grid.step_ns - 1) if self._idle_high else real_ns

    def _known_grid(self) -> PwmGrid:
        grid, asked_hz = self._grid(self.period_ns), 1e9 / self.period_ns
        if grid is None:
            raise LinkError(f"real_hz of {self._pin} has no rate from {asked_hz:g} Hz up")
        if (real_hz := 1e9 / grid.period_ns) > self.most_hz * CLOCK_SLACK:
            raise LinkError(
                f"{self._pin} makes {real_hz:.0f} Hz of {asked_hz:.0f}, and the chip takes "
                f"{self.most_hz:g} at most; ask for a lower rate"
            )
        return grid

    def _grid(self, period_ns: int) -> PwmGrid | None:
        if self._pin.real_hz:
            return self._pin.grid(period_ns)
        if period_ns not in self._grids:
            link = self._open()
            told = link.grid(period_ns) if hasattr(link, "grid") else None
            self._state = link.state()
            # A client may ask for any number of rates.
            self._grids = dict(list(self._grids.items())[-15:])
            self._grids[period_ns] = told or PwmGrid(period_ns, 1)
        return self._grids[period_ns]

    def _set_pulse(self, link: Pwm, pulse_ns: int) -> None:
        link.set_pulse(pulse_ns)
        self._state = self._state._replace(pulse_ns=pulse_ns)

    def _set_period(self, link: Pwm) -> None:
        link.set_period(self.period_ns)
        self._state = self._state._replace(period_ns=self.period_ns)
