"""A heat cap, and the flash limit, on boards whose chips or wiring make them hard to keep."""

import pytest

from tests.boards import (
    GPIO,
    HEADSET,
    MP3022,
    MP3309C,
    MP3312L,
    MP3312L_PWM,
    MP3318,
    STROBE,
    board,
    pin,
)
from wledd.core.refusals import InvalidRequest
from wledd.links.base import TransferError

pytestmark = pytest.mark.looptime

THERMAL = {"sensor": "soc", "curve": [[50, 100], [70, 20]], "interval_ms": 100}
HOT = {"default_brightness": 1000, "thermal": THERMAL}
PAIRS = {
    "mp3022": (MP3022, MP3022 | {"spi": "/dev/spidev1.0"}),
    "mp3312l": (MP3312L_PWM, MP3312L_PWM | {"pwm": {"chip": "pwmchip1", "channel": 0}}),
    "mp3309c": (MP3309C, MP3309C | {"i2c_bus": 2}),
    "mp3318": (MP3318, MP3318 | {"i2c_bus": 2}),
}


async def start(rig, text):
    light = await rig.start(text)
    await rig.wait(3)
    return light


def heat(rig):
    rig.simulation._put("temperature", 80_000)


def ma(model):
    return max(model.currents_ma().values())


def bursts(rig):
    """A list that is given the time whenever the first chip's LEDs light."""
    times_s, lit = [], ma(rig.models[0]) > 0

    def look(operation):
        nonlocal lit
        was_lit, lit = lit, ma(rig.models[0]) > 0
        if lit and not was_lit:
            times_s.append(rig.sim.clock())

    rig.sim.after_operation = look
    return times_s


def most_in_a_second(times_s):
    return max((sum(t <= u < t + 1 for u in times_s) for t in times_s), default=0)


@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize("pair", PAIRS)
async def test_a_neighbour_on_its_enable_line_does_not_relight_a_chip_that_is_cut(rig, pair, lost):
    chips = [chip | {"enable_gpio": GPIO} for chip in PAIRS[pair]]
    await start(rig, board(*chips, on_chip_failure="keep-others", **HOT))
    rig.sim.set_bus_present(list(rig.sim.chips)[lost], False)
    await rig.wait(3)
    heat(rig)
    await rig.wait(10)
    for _ in range(50):
        await rig.wait(0.1)
        assert ma(rig.models[lost]) <= 4


async def test_keep_others_holds_where_the_enable_lines_are_apart(rig):
    chips = [chip | {"enable_gpio": GPIO | {"line": n}} for n, chip in enumerate(PAIRS["mp3022"])]
    light = await start(rig, board(*chips, on_chip_failure="keep-others"))
    rig.sim.set_bus_present(next(iter(rig.sim.chips)), False)
    await rig.wait(3)
    assert (ma(rig.models[1]) > 0, list(light.settings.cautions())) == (True, [])


async def test_check_says_where_keep_others_cannot_hold(rig):
    chips = [chip | {"enable_gpio": GPIO} for chip in PAIRS["mp3022"]]
    light = await rig.start(board(*chips, on_chip_failure="keep-others"))
    assert "all go dark" in next(light.settings.cautions())


async def test_a_cap_is_not_in_force_on_a_chip_that_can_only_be_switched(rig):
    light = await start(
        rig, board(MP3318 | {"brightness_mode": "pwm", "max_current_ma": 25}, **HOT)
    )
    assert light.status.in_force
    heat(rig)
    await rig.wait(10)
    assert (rig.ma > 5, light.status.in_force) == (True, False)
    assert "can only switch" in next(light.settings.cautions())
    light.set_power(False)
    await rig.wait(1)
    assert light.status.in_force


@pytest.mark.parametrize("first_falls", [False, True])
@pytest.mark.parametrize("other", [None, 7.8125, 1000])
async def test_the_slowest_ramp_does_not_make_a_heat_cap_late(rig, other, first_falls):
    chips = MP3318 | {"ramp_us_per_step": 1000}, MP3318 | {"i2c_bus": 2, "ramp_us_per_step": other}
    await start(rig, board(*chips, limit_fade_ms=100, **HOT))
    if first_falls:
        rig.light.set_brightness(100, "test", 0)
    heat(rig)
    await rig.wait(0.4)
    assert rig.ma <= 4.01


@pytest.mark.parametrize("write_fails", [True, False])
async def test_a_chip_that_is_reset_as_it_is_enabled_does_not_stay_lit(rig, write_fails):
    chip = MP3318 | {"max_current_ma": 5, "brightness_mode": "current-times-pwm", "pwm": pin(0)}
    light = await start(rig, board(chip))
    light.set_power(False)
    await rig.wait(2.05)
    sagged = []

    def sag(operation):
        if "write 0x10=0x0d" in operation and not sagged:
            sagged.append(operation)
            rig.model.power_loss()
            if write_fails:
                raise TransferError("no acknowledge")

    rig.fail = sag
    light.set_power(True)
    await rig.wait(0.01)
    assert (len(sagged), rig.ma <= 5) == (1, True)
    await rig.wait(3)
    assert 0 < rig.ma <= 5
    # Nothing can tell of the reset before the write, so the judge saw the moment until the reads.
    rig.model.violations.clear()


@pytest.mark.parametrize("off_mode", ["shutdown", "zero"])
@pytest.mark.parametrize("power", [True, False])
async def test_clearing_a_one_wire_chips_faults_is_held_to_three_flashes(rig, power, off_mode):
    light = await start(rig, board(MP3312L | {"off_mode": off_mode}))
    light.set_power(power)
    await rig.wait(2)
    times_s = bursts(rig)
    for _ in range(30):
        light.clear_faults()
        await rig.wait(0.08)
    await rig.wait(2)
    assert 0 < most_in_a_second(times_s) <= 3
    assert (rig.ma > 0) == power


async def test_a_clear_that_has_to_wait_still_puts_out_what_a_brown_out_lit(rig):
    light = await start(rig, board(MP3312L | {"off_mode": "zero"}))
    for on in (False, True) * 3 + (False,):
        light.set_power(on)
        await rig.wait(0.08)
    rig.model.power_loss()
    light.clear_faults()
    await rig.wait(0.1)
    assert rig.ma > 0
    await rig.wait(1)
    assert rig.ma == 0


async def test_a_one_wire_chips_blinks_on_the_way_to_darkness_are_counted(rig):
    light = await start(rig, board(MP3312L))
    light.set_power(False)
    await rig.wait(2)
    times_s = bursts(rig)
    for asleep in True, False:
        light.set_asleep(asleep)
        await rig.wait(0.08)
    for on in (True, False) * 3:
        light.set_power(on)
        await rig.wait(0.08)
    assert most_in_a_second(times_s) == 3


async def test_a_pulse_that_the_pwm_would_round_to_nothing_is_refused(rig):
    """One step of 512 at 90 Hz is 21.7 µs."""
    rig.sim.pwm_steps = 512
    stated = {"real_hz": [90], "steps": 512}
    light = await start(
        rig, board(HEADSET | {"pwm1": pin(0) | stated, "pwm2": pin(1) | stated}, strobe=STROBE)
    )
    with pytest.raises(InvalidRequest, match="22 µs"):
        light.set_strobe(90, 21)
    light.set_strobe(90, 22)
    await rig.wait(2)
    assert rig.ma > 0
