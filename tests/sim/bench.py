"""What the model tests share."""

BUS = "/dev/i2c-1"
ENABLE = {"chip": "gpiochip0", "line": 1}
PWM0 = {"chip": "pwmchip0", "channel": 0}
PWM1 = {"chip": "pwmchip0", "channel": 1}


class Clock:
    def __init__(self):
        self.now = 1000.0

    def __call__(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def write(device, *pairs):
    for register, value in pairs:
        device.write(register, value)


def start_pwm(board, period_ns, pulse_ns, channel=0):
    pwm = board.pwm("pwmchip0", channel)
    pwm.set_period(period_ns)
    pwm.set_pulse(pulse_ns)
    pwm.enable()
    return pwm


def assert_only_violation(chip, words):
    assert len(chip.violations) == 1, chip.violations
    assert words in chip.violations[0]


def lit(chip):
    return [string for string, current_ma in chip.currents_ma().items() if current_ma]
