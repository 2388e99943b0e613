"""Random requests, heat, faults, failed transfers, reloads, halts and kills, on a fake clock.

The chip models judge what flows. A run is plain `random`, so a board and a seed repeat it.
"""

import asyncio
import math
import random
import tempfile
from pathlib import Path
from typing import NamedTuple

import looptime
import pytest

from tests import boards
from tests.boards import GPIO, HEADSET, PANEL, STROBE, WIDTH, board, pin
from tests.rig import Killed, Rig
from wledd.core.refusals import Refusal
from wledd.links.base import TransferError

STEPS = 50
# Each temperature, with its cap on the curve below.
HEAT = {30: 1, 52.5: 0.6, 95: 0.2}
THERMAL = {"curve": [[45, 100], [60, 20]], "hysteresis_c": 0, "interval_ms": 250}
QUICK = {"fault_poll_ms": 250, "limit_fade_ms": 100}
SETTLE_S = 0.7
# What a Qualcomm PMIC makes of the periods from 50 Hz to 20 kHz, roughly.
ROUNDING = {"pwm_periods_ns": [26_614, 159_687, 851_666, 5_110_000, 10_220_000], "pwm_steps": 511}
STATED = pin(0) | {"real_hz": [37574], "steps": 511}


class Case(NamedTuple):
    chips: list
    full_ma: float
    """The average current at full brightness."""

    step_ma: float
    """The coarsest step near it."""

    settings: dict = {}  # noqa: RUF012
    quirks: dict = {}  # noqa: RUF012


WIRED = boards.MP3314A | {"enable_gpio": GPIO}
EYES = [WIRED, WIRED | {"i2c_bus": 2}]
_AUTO_FREQUENCY = {
    "brightness_mode": "pwm",
    "pwm": pin(0),
    "short_mode": "disable-string",
    "auto_frequency_low_ma": 4,
    "auto_frequency_high_ma": 12,
}
BOARDS = {
    "mp3314a": Case([boards.MP3314A], 45, 0.014),
    "mp3314a-wakes-too-bright": Case([WIRED | {"riset_kohm": 25, "max_current_ma": 10}], 10, 0.01),
    "mp3314a-shuts-down": Case([WIRED | {"off_mode": "shutdown"}], 45, 0.014),
    "mp3309c": Case([boards.MP3309C | {"enable_gpio": GPIO | {"active_low": True}}], 20, 0.61),
    "mp3309c-pwm": Case([boards.MP3309C | {"dimming": "pwm", "pwm": pin(0)}], 20, 0.61),
    "mp3318": Case([boards.MP3318 | {"ramp_us_per_step": 125}], 20, 0.054),
    "mp3318-slow": Case(
        [boards.MP3318 | {"ramp_us_per_step": 1000, "enable_gpio": GPIO}], 20, 0.054
    ),
    "mp3318-pwm": Case([boards.MP3318 | {"brightness_mode": "pwm", "pwm": pin(0)}], 20, 0.11),
    "mp3318-auto": Case([boards.MP3318 | _AUTO_FREQUENCY], 20, 0.11),
    "mp3312l": Case([boards.MP3312L], 19.8, 0.04),
    "mp3312l-quirky": Case(
        [boards.MP3312L], 19.8, 0.04, quirks={"uart_has_break": False, "uart_drains_early": True}
    ),
    "mp3312l-pwm": Case([boards.MP3312L_PWM | {"enable_gpio": GPIO}], 19.8, 0.04),
    "mp3312l-rounded": Case(
        [boards.MP3312L_PWM | {"pwm": STATED, "enable_gpio": GPIO}], 19.8, 0.12, quirks=ROUNDING
    ),
    "mp3022": Case(
        [boards.MP3022 | {"enable_gpio": GPIO}], 20, 0.32, {}, {"mosi_idles_high": True}
    ),
    "headset": Case([HEADSET], 4, 0.005, {"strobe": STROBE}),
    "headset-one-pwm": Case([HEADSET | {"pwm2": pin(0)}], 4, 0.005, {"strobe": STROBE}),
    "headset-no-gpio": Case([HEADSET | {"enable_gpio": None}], 4, 0.005, {"strobe": STROBE}),
    "headset-rounded": Case(
        [HEADSET], 4, 0.15, {"strobe": STROBE}, ROUNDING | {"pwm_tells_grid": True}
    ),
    "headset-inverted": Case(
        [HEADSET | {f"pwm{n + 1}": pin(n) | {"inverted": True} for n in (0, 1)}],
        4,
        0.15,
        {"strobe": STROBE},
        ROUNDING | {"pwm_tells_grid": True},
    ),
    "panel": Case([WIRED], 4, 0.005, {"strobe": PANEL, "display": {}}),
    "width": Case([WIRED], 4, 0.005, {"strobe": WIDTH, "display": {}, "mirror": "panel"}),
    "external": Case([boards.MP3318 | {"power": "external"}], 20, 0.054, {"display": {}}),
    "no-connector": Case(
        [boards.MP3309C], 20, 0.61, {"display": {}, "mirror": "lcd"}, {"has_no_connector": True}
    ),
    "levels": Case(
        [boards.MP3309C | {"dimming": "pwm", "pwm": pin(0)}],
        20,
        0.21,
        {"curve": list(range(41)), "default_brightness": 12},
    ),
    "two-eyes": Case([boards.MP3318, boards.MP3318 | {"i2c_bus": 2}], 20, 0.054),
    "shared-enable": Case(EYES, 4, 0.005, {"strobe": PANEL, "display": {}}),
    "shared-enable-apart": Case(
        [boards.MP3318 | {"enable_gpio": GPIO, "i2c_bus": bus} for bus in (1, 2)],
        20,
        0.054,
        {"on_chip_failure": "keep-others"},
    ),
}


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

    def close(self):
        self.do(self.rig.kill)
        self.do(self.rig.wait, 0.001)
        self.loop.close()
        self.folder.cleanup()


class Abuse:
    """Each rule takes its arguments from `rng`, and returns them for the record."""

    def __init__(self, name, seed):
        self.case, self.rng = BOARDS[name], random.Random(f"{name} {seed}")
        self.driven = Driven()
        self.rig, self.do = self.driven.rig, self.driven.do
        vars(self.rig.sim).update(self.case.quirks)
        self.share, self.celsius = 1, 30
        self.thermometer = self.rig.folder / "temp"
        self.thermometer.write_text("30000")
        # A daemon that dies after reading the over-current bit takes the news with it. Only
        # then may the chip need switching off and on.
        self.latch_may_be_unseen = False
        self.do(self.rig.start, self.text())

    def text(self):
        chips = [c | {"max_current_ma": c["max_current_ma"] * self.share} for c in self.case.chips]
        thermal = THERMAL | {"sensor": str(self.thermometer)}
        return board(
            *chips, thermal=thermal, steps=self.rng.randint(5, 9), **QUICK, **self.case.settings
        )

    @property
    def full_ma(self):
        strobe = self.case.settings.get("strobe")
        if strobe is WIDTH:
            return min(self.case.full_ma, 45 * self.share * strobe["max_duty"])
        return self.case.full_ma * (1 if strobe else self.share)

    def cap(self, average_ma):
        for model in self.rig.models:
            model.set_cap(average_ma)

    # Rules under which a cap must go on holding.

    def request(self):
        top = self.rig.light.settings.max_brightness
        brightness, fade_ms = self.rng.randint(0, top), self.rng.choice([0, 30, 700])
        self.do(self.rig.light.set_brightness, brightness, "test", fade_ms)
        return brightness, fade_ms

    def wait(self):
        self.do(self.rig.wait, seconds := self.rng.choice([0.01, 0.3, 1.1]))
        return seconds

    def fault(self):
        fault, lasting = self.rng.choice(sorted(self.rig.model.faults)), self.rng.random() < 0.3
        self.rig.model.inject(fault, lasting)
        return fault, lasting

    def mend(self):
        self.rig.model.clear()
        self.do(self.rig.light.clear_faults)

    def brown_out(self):
        self.rig.models[-1].power_loss()

    def bus(self):
        present = self.rng.random() < 0.6
        self.rig.sim.set_bus_present(next(iter(self.rig.sim.chips)), present)
        return present

    def failing_transfers(self):
        after, times = self.rng.choice([0, 1, 2, self.rng.randint(3, 30)]), self.rng.randint(1, 8)
        self.driven.arm(after, TransferError, times, took_effect := self.rng.random() < 0.5)
        return after, times, took_effect

    def die_soon(self):
        self.latch_may_be_unseen = True
        self.driven.arm(after := self.rng.randint(0, 30), Killed)
        return after

    def settle(self):
        """Given a moment of working links, the caps and the reasons to be dark must hold."""
        self.driven.disarm()
        if self.rig.dead:
            self.restart()
        self.do(self.rig.wait, SETTLE_S)
        if self.rig.light.asleep:
            self.rig.sim.suspend()
        capped_ma = self.full_ma * HEAT[self.celsius] + self.case.step_ma
        self.cap(capped_ma if self.rig.light.lit else 0)

    # Rules that may rightly raise the current.

    def heat(self):
        self.cap(math.inf)
        self.celsius = self.rng.choice(list(HEAT))
        self.thermometer.write_text(str(self.celsius * 1000))
        return self.celsius

    def power(self):
        self.cap(math.inf)
        self.do(self.rig.light.set_power, on := self.rng.random() < 0.6)
        return on

    def fade_power(self, rng):
        self.cap(math.inf)
        on, fade_ms = rng.random() < 0.6, rng.choice([30, 300, 2000])
        self.do(self.rig.light.set_power, on, "dbus", fade_ms)
        return on, fade_ms

    def sleep(self):
        self.cap(math.inf)
        self.do(self.rig.light.set_asleep, asleep := self.rng.random() < 0.4)
        return asleep

    def eyes(self):
        self.cap(math.inf)
        timing = self.rng.choice([50, 72, 90, 120, 5000]), self.rng.randint(1, 2600)
        self.do(self.rig.light.set_strobe, *timing)
        self.do(self.rig.light.set_balance, balance := self.rng.choice([-1, -0.3, 0, 0, 0.6]))
        return timing, balance

    def screen(self):
        self.cap(math.inf)
        on, rate_hz = self.rng.random() < 0.7, self.rng.choice(self.rig.screen.modes_hz)
        self.do(self.rig.screen.set_on, on)
        self.do(self.rig.screen.set_rate, rate_hz)
        return on, rate_hz

    def flicker(self):
        """Try to flash the light, by one cause or by two."""
        self.cap(math.inf)
        rig, top = self.rig, self.rig.light.settings.max_brightness
        low, high = sorted(self.rng.randint(0, top) for _ in range(2))
        fade_ms = self.rng.choice([0, 0, 30])
        ways = {
            "power": lambda on: rig.light.set_power(on),
            "sleep": lambda on: rig.light.set_asleep(not on),
            "level": lambda on: rig.light.set_brightness(high if on else low, "test", fade_ms),
            "dim": lambda on: rig.light.dim(None if on else low, fade_ms),
            "balance": lambda on: rig.light.set_balance(0 if on else 1),
            "supply": lambda on: on or rig.model.power_loss() or self.poll(),
            "clear": lambda on: rig.light.clear_faults(),
            "reload": lambda on: rig.reload(self.text()) if on else rig.light.set_power(False),
        }
        chosen, every_s = self.rng.choices(list(ways), k=2), self.rng.choice([0.01, 0.05, 0.12])
        for turn in range(self.rng.choice([2, 8, 10])):
            for way in chosen:
                self.do(ways[way], bool(turn % 2))
            self.do(rig.wait, every_s)
        return chosen, low, high, fade_ms, every_s

    def poll(self):
        for chip in self.rig.light.supervisor.chips:
            if chip.settings.readable and not self.rig.light.asleep:
                chip.runner.poll()

    def reload(self):
        self.cap(math.inf)
        # Under a full scale that is over the limit, a one-wire chip is unsafe by design.
        if "uart" not in self.case.chips[0] or self.case.chips[0]["uart"] is None:
            self.share = self.rng.choice([1, 0.5])
        self.do(self.rig.reload, self.text())
        return self.share

    def restart(self):
        self.cap(math.inf)
        self.latch_may_be_unseen = True
        self.do(self.rig.kill)
        self.do(self.rig.start, self.rig.text)

    def halt(self):
        self.settle()
        self.do(self.rig.light.set_dark, "shutdown", True)
        self.do(self.rig.stop)
        self.do(self.rig.wait, 0.3)
        self.cap(0)
        self.do(self.rig.wait, 0.3)
        self.check()
        self.cap(math.inf)
        self.do(self.rig.start, self.rig.text)

    RULES = (
        *(request, wait, settle) * 3,
        *(fault, mend, brown_out, bus, failing_transfers, failing_transfers, die_soon),
        *(heat, power, sleep, eyes, screen, reload, restart, halt, flicker),
    )

    def check(self):
        assert (self.rig.violations, self.driven.errors) == ([], [])

    def end_at_the_target(self):
        rig = self.rig
        self.cap(math.inf)
        self.driven.disarm()
        rig.sim.set_bus_present(next(iter(rig.sim.chips)), True)
        rig.model.clear()
        if rig.dead:
            self.restart()
        self.do(rig.light.set_asleep, False)
        self.do(rig.light.dim, None, 0)
        self.do(rig.wait, 0.3)
        light = rig.light
        if self.case.quirks.get("pwm_tells_grid"):
            # It makes 6,262 Hz of 5,000, which the chip must not be given.
            self.do(light.set_strobe, STROBE["rate_hz"], STROBE["pulse_us"])
        if self.latch_may_be_unseen:
            self.do(light.set_power, not light.power), self.do(light.set_power, not light.power)
        self.do(light.clear_faults)
        self.do(rig.wait, 3)
        status = light.status
        level, limit = (each / status.max_brightness for each in (status.brightness, status.limit))
        share = level * limit if light.scale.by_width else min(level, limit)
        if self.case.settings.get("strobe") is PANEL:
            # A claim of longer pulses than the panel's dims it.
            share *= PANEL["pulse_us"] / light.scale.timing.pulse_us
        # A single chip's eyes are pulsed apart, so the brighter one is at the target.
        brightest_ma = max(max(model.currents_ma().values()) for model in rig.models)
        step_ma = self.case.step_ma * light.lit
        assert brightest_ma == pytest.approx(self.full_ma * share * light.lit, abs=step_ma)
        assert status.limit_reason in ("", "peak-current", "refresh-rate", "thermal")
        assert limit <= HEAT[self.celsius] or not light.lit
        self.check()


def abuse(name, seed, with_fades=True):
    """Take STEPS steps. A failure says how to repeat it, and what was done."""
    run, done = Abuse(name, seed), []
    # A generator of their own, so that a seed's other steps are the same with them or without.
    fades = random.Random(f"fades {name} {seed}")
    try:
        for rule in run.rng.choices(run.RULES, k=STEPS):
            done.append(rule.__name__)
            if (arguments := rule(run)) is not None:
                done[-1] += f"({arguments})"
            if with_fades and fades.random() < 0.15:
                done.append(f"fade_power{run.fade_power(fades)}")
            run.check()
        done.append("the end")
        run.end_at_the_target()
    except AssertionError as error:
        found = f"{run.rig.violations} {run.driven.errors} {error}"
        repeat = f"make soak ARGS='--mix hardware --board {name} --seed {seed}'"
        raise AssertionError(f"{found}\n  {repeat}\n  {', '.join(done)}") from error
    finally:
        run.driven.close()
