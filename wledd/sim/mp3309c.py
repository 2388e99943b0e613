"""The MP3309C, after its datasheet, revision 1.1: one string, with EN and PWM on one pin."""

from wledd.sim.chip import DARK, Output, pulsed
from wledd.sim.i2c_chip import Field, I2cChip, Register
from wledd.sim.pin import Pin
from wledd.sim.wiring import ENABLE

LEVEL, CONTROL = 0x00, 0x01

EN = 0x80
D0_TO_D4 = (0x40, 0x20, 0x10, 0x08, 0x04)
DIMS = 0x40
OVP = Field("OVP", 0x18, undefined=(3,))

REFERENCE_MV = (0, *range(5, 39, 3), *range(44, 105, 6), *range(116, 201, 12))  # table 1
SHUTDOWN_S = 20e-3

REGISTERS = {
    LEVEL: Register(0x7C, reserved=0x03),
    CONTROL: Register(0x28, reserved=0x80, status=0x07, fields=(OVP,)),
}
FAULT_BITS = {"output-short": 0x04, "led-open": 0x02, "over-temperature": 0x01}


class Model(I2cChip):
    model = "mp3309c"
    address = 0x17
    channels = 1
    register_map = REGISTERS
    level_register = LEVEL
    fault_register = CONTROL
    fault_bits = FAULT_BITS
    faults = frozenset(FAULT_BITS)
    wake_up_s = 10e-3

    sticky_faults = False  # the datasheet does not say whether a read clears the fault bits

    @property
    def _en_pwml(self) -> Pin:
        return self._pins[ENABLE if self._pins[ENABLE].duty == 0 else "pwm"]

    def _pins_keep_awake(self, now: float) -> bool:
        return self._en_pwml.stays_s(False, now) <= SHUTDOWN_S

    def _converter_runs(self, now: float) -> bool:
        return bool(self._registers[LEVEL] & EN or self._stuck_on) and self._en_pwml.duty > 0

    def _faults_were_read(self) -> None:
        if not self.sticky_faults:
            super()._faults_were_read()

    def _store(self, register: int, value: int, now: float) -> None:
        if register == CONTROL and value & DIMS:
            self._violate("DIMS was set to 1, so other I2C traffic makes the LEDs flicker.")
        self._registers[register] = value

    def _commanded(self, now: float) -> dict[int, Output]:
        if not self._converter_runs(now):
            return self._every_string(DARK)
        value = self._registers[LEVEL]
        row = sum(1 << place for place, bit in enumerate(D0_TO_D4) if value & bit)
        amplitude_ma = self._row_ma(self._as_read(row, 5))
        return self._every_string(pulsed(amplitude_ma, self._en_pwml.duty))

    def _row_ma(self, row: int) -> float:
        """A board that gives no resistor gets one of 2 Ω, so that the top row reads 100."""
        return REFERENCE_MV[row] / (2 if self.wiring.max_step else self.wiring.rfb_ohm)

    def _amplitude_limit(self) -> tuple[str, float]:
        if step := self.wiring.max_step:
            return f"max_step {step}", self._row_ma(step)
        return super()._amplitude_limit()

    def _pwm_problems(self) -> list[str]:
        return self._en_pwml.timing_problems(200, 2000) if self._registers[LEVEL] & EN else []
