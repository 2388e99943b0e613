"""A driver's PWM pin. It opens on first use and skips writes that change nothing."""

from wledd.chips.wiring import PwmPin
from wledd.links.base import Hardware, Pwm, PwmState

__all__ = ["PwmOutput"]


class PwmOutput:
    """`lower` then `finish` reach new timing with duty never above both its old and new value."""

    def __init__(self, hardware: Hardware, pin: PwmPin, period_ns: int, idle_high: bool) -> None:
        self._hardware, self._pin, self._idle_high = hardware, pin, idle_high
        self.period_ns = period_ns
        self._link: Pwm | None = None
        self._state = PwmState(0, 0, False)

    def _open(self) -> Pwm:
        if self._link is None:
            link = self._hardware.pwm(self._pin.chip, self._pin.channel)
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
        self._open()
        return self._state.pulse_ns / (self._state.period_ns or 1)

    @property
    def has_its_period(self) -> bool:
        self._open()
        return self._state.period_ns == self.period_ns

    def idle(self) -> None:
        self.set(self.period_ns if self._idle_high else 0)

    def lower(self, pulse_ns: int) -> None:
        link = self._open()
        if pulse_ns < self._state.pulse_ns:
            self._set_pulse(link, pulse_ns)
        if self.period_ns > self._state.period_ns:
            self._set_period(link)

    def finish(self, pulse_ns: int) -> None:
        link = self._open()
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
        if self._link:
            self._link.close()
        self._link = None

    def _set_pulse(self, link: Pwm, pulse_ns: int) -> None:
        link.set_pulse(pulse_ns)
        self._state = self._state._replace(pulse_ns=pulse_ns)

    def _set_period(self, link: Pwm) -> None:
        link.set_period(self.period_ns)
        self._state = self._state._replace(period_ns=self.period_ns)
