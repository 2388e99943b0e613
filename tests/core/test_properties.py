"""Random requests, faults, failed transfers and restarts, against the chip models' own rules."""

import asyncio
import tempfile
from pathlib import Path

import looptime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from tests import boards
from tests.boards import GPIO, HEADSET, STROBE, board, pin
from tests.rig import Killed, Rig
from wledd.core.refusals import Refusal
from wledd.links.base import TransferError

# Each board, with its average current at full brightness and the coarsest step near it.
BOARDS = {
    "mp3314a": (board(boards.MP3314A), 45, 0.014),
    "mp3309c": (board(boards.MP3309C | {"enable_gpio": GPIO}), 20, 0.61),
    "mp3309c-pwm": (board(boards.MP3309C | {"dimming": "pwm", "pwm": pin(0)}), 20, 0.21),
    "mp3318": (board(boards.MP3318 | {"ramp_us_per_step": 125}), 20, 0.054),
    "mp3318-pwm": (board(boards.MP3318 | {"brightness_mode": "pwm", "pwm": pin(0)}), 20, 0.11),
    "mp3312l": (board(boards.MP3312L), 19.8, 0.04),
    "mp3312l-pwm": (board(boards.MP3312L_PWM | {"enable_gpio": GPIO}), 19.8, 0.04),
    "mp3022": (board(boards.MP3022 | {"enable_gpio": GPIO}), 20, 0.32),
    "headset": (board(HEADSET, strobe=STROBE), 4, 0.005),
    "headset-no-gpio": (board(HEADSET | {"enable_gpio": None}, strobe=STROBE), 4, 0.005),
    "two-eyes": (board(boards.MP3318, boards.MP3318 | {"i2c_bus": 2}), 20, 0.054),
}

timings = st.tuples(st.sampled_from([50, 72, 90, 120, 5000]), st.integers(1, 2600))


class Driven:
    """A rig on its own fake-clock loop, for hypothesis's synchronous code."""

    def __init__(self):
        self.loop = looptime.new_event_loop(start=0, noop_cycles=0)
        self.errors = []
        self.loop.set_exception_handler(lambda loop, context: self.errors.append(context))
        self.folder = tempfile.TemporaryDirectory()
        self.rig = self.do(lambda: Rig(Path(self.folder.name)))

    def do(self, action, *arguments):
        async def inside():
            try:
                result = action(*arguments)
                result = await result if asyncio.iscoroutine(result) else result
            except Refusal:
                result = None
            await asyncio.sleep(0.001)
            return result

        return self.loop.run_until_complete(inside())

    def arm(self, after, failure, times=1, took_effect=False):
        """Fail some operations, either before they reach the chip or after."""
        outcomes = iter([None] * after + [failure] * times)

        def hook(operation):
            if outcome := next(outcomes, None):
                raise outcome("injected")

        self.disarm()
        if took_effect:
            self.rig.sim.after_operation = hook
        else:
            self.rig.fail = hook

    def disarm(self):
        self.rig.fail, self.rig.sim.after_operation = lambda operation: None, None

    def restart(self):
        self.do(self.rig.kill)
        self.do(self.rig.start, self.rig.text)

    def close(self):
        self.do(self.rig.kill)
        self.loop.close()
        self.folder.cleanup()


class Abuse(RuleBasedStateMachine):
    def __init__(self, name):
        super().__init__()
        text, self.full_ma, self.step_ma = BOARDS[name]
        self.driven = Driven()
        self.rig, self.do = self.driven.rig, self.driven.do
        self.do(self.rig.start, text)
        # A read that clears the over-current bit and never arrives leaves no way to know that
        # the chip has latched off. Only then may it need switching off and on.
        self.latch_may_be_unseen = False

    @rule(brightness=st.integers(0, 1000), fade_ms=st.sampled_from([0, 30, 700]))
    def request(self, brightness, fade_ms):
        self.do(self.rig.light.set_brightness, brightness, "test", fade_ms)

    @rule(on=st.booleans())
    def power(self, on):
        self.do(self.rig.light.set_power, on)

    @rule(asleep=st.booleans())
    def sleep(self, asleep):
        self.do(self.rig.light.set_asleep, asleep)

    @rule(timing=timings, balance=st.floats(-1, 1))
    def eyes(self, timing, balance):
        self.do(self.rig.light.set_strobe, *timing)
        self.do(self.rig.light.set_balance, balance)

    @rule(seconds=st.sampled_from([0.01, 0.3, 1.1]))
    def wait(self, seconds):
        self.do(self.rig.wait, seconds)

    @rule(choice=st.integers(0, 99), lasting=st.booleans())
    def fault(self, choice, lasting):
        if faults := sorted(self.rig.model.faults):
            self.rig.model.inject(faults[choice % len(faults)], lasting)

    @rule()
    def brown_out(self):
        self.rig.models[-1].power_loss()

    @rule(present=st.booleans())
    def bus(self, present):
        self.rig.sim.set_bus_present(next(iter(self.rig.sim.chips)), present)

    @rule(after=st.integers(0, 30), times=st.integers(1, 8), took_effect=st.booleans())
    def failing_transfers(self, after, times, took_effect):
        self.latch_may_be_unseen |= took_effect
        self.driven.arm(after, TransferError, times, took_effect)

    @rule(after=st.integers(0, 30))
    def die_soon(self, after):
        self.latch_may_be_unseen = True
        self.driven.arm(after, Killed)

    @rule()
    def restart(self):
        self.driven.restart()

    @invariant()
    def no_rule_is_broken(self):
        assert (self.rig.violations, self.driven.errors) == ([], [])

    def teardown(self):
        try:
            self.end_at_the_target()
        finally:
            self.driven.close()

    def end_at_the_target(self):
        rig = self.rig
        self.driven.disarm()
        self.bus(present=True)
        rig.model.clear()
        if rig.dead:
            self.restart()
        self.sleep(asleep=False)
        self.do(rig.wait, 1.1)
        if self.latch_may_be_unseen:
            self.power(not rig.light.power), self.power(not rig.light.power)
        self.do(rig.light.clear_faults)
        self.do(rig.wait, 3)
        light = rig.light
        target_ma = self.full_ma * min(light.brightness, light.limit[0]) / 1000 * light.power
        brightest_ma = max(max(model.currents_ma().values()) for model in rig.models)
        assert brightest_ma == pytest.approx(target_ma, abs=self.step_ma if light.power else 0)
        assert light.limit[1] in ("", "peak-current")
        self.no_rule_is_broken()


@pytest.mark.parametrize("name", BOARDS)
def test_no_rule_is_broken_and_the_chip_ends_at_the_target(name):
    run_state_machine_as_test(
        lambda: Abuse(name), settings=settings(max_examples=25, stateful_step_count=30)
    )


valid_timings = st.sampled_from([50, 72, 90, 120]).flatmap(
    lambda rate_hz: st.tuples(st.just(rate_hz), st.integers(300, int(130_000 / rate_hz)))
)
states = st.tuples(valid_timings, st.sampled_from([1, 500, 1000]), st.sampled_from([-1, 0, 0.4]))


@settings(max_examples=200)
@given(
    before=states,
    after=states,
    operation=st.integers(0, 7),
    failure=st.sampled_from([TransferError, Killed]),
    took_effect=st.booleans(),
    leftover_ms=st.sampled_from([None, 1, 5, 10]),
)
def test_duty_and_average_hold_between_any_two_writes(
    before, after, operation, failure, took_effect, leftover_ms
):
    driven = Driven()
    rig = driven.rig

    def become(timing, brightness, balance):
        rig.light.set_strobe(*timing)
        rig.light.set_brightness(brightness, "test")
        rig.light.set_balance(balance)

    def within_limits():
        currents, peaks = rig.model.currents_ma(), rig.model.peaks_ma()
        return all(ma <= 4 + 1e-9 and ma <= peaks[n] * (0.13 + 1e-9) for n, ma in currents.items())

    try:
        driven.do(rig.start, board(HEADSET, strobe=STROBE))
        driven.do(become, *before)
        driven.arm(operation, failure, times=3, took_effect=took_effect)
        driven.do(become, *after)
        assert within_limits() and rig.violations == []
        driven.do(rig.kill)
        driven.disarm()
        if leftover_ms:
            rig.dead = False
            pwm = rig.sim.pwm("pwmchip0", 0)
            pwm.set_period(10_000_000), pwm.set_pulse(leftover_ms * 1_000_000), pwm.close()
            rig.model.violations.clear()
        driven.do(rig.start, rig.text)
        assert within_limits() and rig.violations == [] and rig.ma > 0
    finally:
        driven.close()
