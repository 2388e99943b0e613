"""One failing step of switching off never skips the others, whatever it raises."""

import asyncio
from itertools import count

import pytest

from tests import boards
from tests.boards import GPIO, HEADSET, STROBE, pin
from wledd.chips.levels import OFF, Output, Pulses
from wledd.core.runner import ChipRunner, Frame
from wledd.links.base import LinkError

PWM = {"pwm": pin(0)}
# Each chip, and each of its links that the others can do without.
CHIPS = {
    "mp3314a": (boards.MP3314A | {"enable_gpio": GPIO}, ["i2c", "gpio"]),
    "headset": (HEADSET, ["i2c", "gpio", "pwmchip0/0", "pwmchip0/1", "pwm"]),
    "headset-no-gpio": (HEADSET | {"enable_gpio": None}, ["i2c", "pwmchip0/0", "pwmchip0/1"]),
    "mp3309c": (boards.MP3309C | {"enable_gpio": GPIO}, ["i2c", "gpio"]),
    "mp3309c-pwm": (boards.MP3309C | PWM | {"dimming": "pwm"}, ["i2c", "pwm"]),
    "mp3318": (boards.MP3318 | {"ramp_us_per_step": 1000}, []),
    "mp3318-pwm": (
        boards.MP3318 | PWM | {"brightness_mode": "pwm", "enable_gpio": GPIO},
        ["i2c", "gpio", "pwm"],
    ),
    "mp3312l": (boards.MP3312L, ["break"]),
    "mp3312l-pwm": (boards.MP3312L_PWM | {"enable_gpio": GPIO}, ["gpio", "pwm"]),
    "mp3022": (boards.MP3022 | {"enable_gpio": GPIO}, ["spi", "gpio"]),
}
each_error = pytest.mark.parametrize("error", [LinkError, KeyError])


async def switch_off(bench, name, fail):
    """Return the current that is left in the brightest string."""
    chip = CHIPS[name][0]
    b = bench(chip, STROBE if "pwm1" in chip else None)
    runner = ChipRunner(b.driver, lambda job: job(), lambda report: None)
    runner.poll()
    codes = b.settings.ladder().codes
    runner.show(Frame(Output(codes[len(codes) // 2], Pulses(11_111_112, 10**6, 10**6)), 1))
    b.wait(3)
    assert b.ma > 0
    b.board.before_operation = fail
    runner.show(Frame(OFF, 1))
    await asyncio.sleep(0)
    b.wait(0.05)
    return max(b.model.currents_ma().values())


@each_error
@pytest.mark.parametrize(
    ("name", "link"), [(name, link) for name, (_, links) in CHIPS.items() for link in links]
)
async def test_with_one_link_broken(bench, name, link, error):
    def fail(operation):
        if link in operation:
            raise error("broken")

    assert await switch_off(bench, name, fail) == 0


@each_error
@pytest.mark.parametrize("name", CHIPS)
async def test_with_any_one_operation_failing(bench, name, error):
    for failing in range(7):

        def fail(operation, numbers=count(), failing=failing):  # noqa: B008
            if next(numbers) == failing:
                raise error("failed")

        assert await switch_off(bench, name, fail) == 0, failing
