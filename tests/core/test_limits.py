"""Never over a limit, never lit by mistake, and never dark unnoticed."""

import pytest
from pytest import approx

from tests.boards import GPIO, MP3309C, MP3314A, MP3318, PANEL, board, pin
from tests.rig import refuse
from wledd.core.caps import Cap
from wledd.core.derating import Derating
from wledd.links.base import TransferError

pytestmark = pytest.mark.looptime

# It wakes at 32 mA.
WAKES_BRIGHT = MP3314A | {"enable_gpio": GPIO, "riset_kohm": 25, "max_current_ma": 10}
THERMAL = {"sensor": "x", "curve": [[45, 100], [60, 10]], "interval_ms": 100}
SLOW_RAMP = MP3318 | {"max_current_ma": 25, "ramp_us_per_step": 1000}


async def off_and_on(rig):
    for on in False, True:
        rig.light.set_power(on)
        await rig.wait(2)


async def test_switching_on_does_not_flash(rig):
    await rig.start(board(WAKES_BRIGHT, default_brightness=10))
    seen = rig.watch()
    await off_and_on(rig)
    assert min(seen) == 0
    assert max(seen) == rig.ma == approx(0.1, abs=0.02)


async def test_a_board_may_choose_shutdown_and_its_flash_is_told(rig):
    await rig.start(board(WAKES_BRIGHT | {"off_mode": "shutdown"}, default_brightness=10))
    seen = rig.watch()
    await off_and_on(rig)
    assert max(seen) == approx(32, rel=0.02)
    assert rig.model.unavoidable


@pytest.mark.parametrize(("gpio", "left_ma", "in_force"), [(GPIO, 0, True), (None, 20, False)])
async def test_a_cap_that_cannot_be_sent_cuts_the_chip_or_says_so(rig, gpio, left_ma, in_force):
    chip = MP3318 | {"enable_gpio": gpio}
    light = await rig.start(board(chip, default_brightness=1000, thermal=THERMAL))
    await rig.wait(1)
    rig.sim.set_bus_present("panel/mp3318", False)
    await rig.wait(3)
    assert rig.ma == approx(20, abs=0.05)
    rig.simulation._set_temperature(95)
    await rig.wait(0.3)
    assert (rig.ma, light.in_force) == (approx(left_ma, abs=0.05), in_force)
    seen = rig.watch()
    rig.sim.set_bus_present("panel/mp3318", True)
    await rig.wait(5)
    assert (rig.ma, light.in_force) == (approx(2, abs=0.05), True)
    assert max(seen) <= max(left_ma, 2) + 0.05


async def test_a_heat_cap_does_not_wait_for_the_hardware_ramp(rig):
    await rig.start(board(SLOW_RAMP, default_brightness=1000, thermal=THERMAL, limit_fade_ms=200))
    await rig.wait(3)
    assert rig.ma == approx(25, abs=0.05)
    rig.simulation._set_temperature(95)
    await rig.wait(0.35)
    assert rig.ma == approx(2.5, abs=0.05)


@pytest.mark.parametrize("on_chip_failure", ["all-off", "keep-others"])
async def test_a_start_under_a_heat_cap_does_not_wait_for_the_hardware_ramp(
    rig, tmp_path, on_chip_failure
):
    (heat := tmp_path / "heat").write_text("30000")
    chips = SLOW_RAMP, SLOW_RAMP | {"i2c_bus": 2}
    settings = {"thermal": THERMAL | {"sensor": str(heat)}, "on_chip_failure": on_chip_failure}
    await rig.start(board(*chips, default_brightness=1000, **settings))
    await rig.wait(3)
    assert rig.ma == approx(25, abs=0.05)
    await rig.kill()
    heat.write_text("95000")
    await rig.start(rig.text)
    await rig.wait(0.05)
    assert [max(each.currents_ma().values()) for each in rig.models] == approx([2.5] * 2, abs=0.05)


async def test_a_lowered_limit_does_not_wait_for_the_hardware_ramp(rig):
    await rig.start(board(SLOW_RAMP, default_brightness=1000))
    await rig.wait(3)
    await rig.reload(board(SLOW_RAMP | {"max_current_ma": 5}, default_brightness=1000))
    assert 4.9 < rig.ma <= 5


@pytest.mark.parametrize("chip", [MP3309C, MP3314A, MP3318])
@pytest.mark.parametrize(("slow_s", "wait_ms"), [(0.008, None), (0.1, None), (0.4, 400)])
async def test_a_chip_that_is_slow_to_answer_lights(rig, chip, slow_s, wait_ms):
    chip = chip | {"enable_gpio": GPIO, "enable_wait_ms": wait_ms}
    attach = rig.sim.attach

    def attach_slow(*arguments):
        attach(*arguments).answers_after_s = slow_s

    rig.sim.attach = attach_slow
    light = await rig.start(board(chip))
    assert rig.ma == approx(0.3 * chip["max_current_ma"], rel=0.1)
    assert light.health == "ok"


async def test_a_latch_found_at_start_is_released_by_the_enable_pin(rig):
    await rig.start(board(MP3314A | {"enable_gpio": GPIO}))
    await rig.kill()
    rig.model.r_en_releases_latch = False
    rig.model.inject("over-current", False)
    assert rig.ma == 0
    await rig.start(rig.text)
    assert rig.ma == approx(13.5, abs=0.05)


async def test_a_latch_whose_one_report_was_lost_does_not_leave_the_chip_dark(rig):
    await rig.start(board(MP3314A))
    await rig.wait(1.5)
    rig.model.inject("over-current", False)
    assert rig.ma == 0

    def lose_the_answer(operation):
        if "read 0x1f" in operation:
            rig.sim.after_operation = rig.log.append
            raise TransferError("lost")

    rig.sim.after_operation = lose_the_answer
    await rig.wait(3)
    assert rig.sim.after_operation == rig.log.append
    assert rig.ma == approx(13.5, abs=0.05)


async def test_clearing_says_when_it_has_no_way(rig):
    light = await rig.start(board())
    rig.fail = refuse("i2c")
    await rig.wait(2)
    assert "no enable_gpio" in light.supervisor.chips[0].cannot_clear


async def test_over_current_derates_the_mp3318(rig):
    light = await rig.start(board(default_brightness=1000))
    rig.model.inject("over-current", False)
    await rig.wait(2.5)
    assert light.limit[1] == "over-current"
    assert 9 < rig.ma < 12


@pytest.mark.parametrize("active_low", [False, True])
async def test_two_chips_share_an_enable_line(rig, active_low):
    left = MP3314A | {"enable_gpio": GPIO | {"active_low": active_low}}
    light = await rig.start(board(left, left | {"i2c_bus": 2}, strobe=PANEL))
    await rig.wait(1)
    await off_and_on(rig)
    rig.models[1].inject("led-ground", False)
    await rig.wait(70)
    assert [max(m.currents_ma().values()) for m in rig.models] == [approx(1.2, abs=0.01)] * 2
    assert light.health == "ok"
    gpio = [line for line in rig.log if "gpio" in line]
    assert gpio[-1].endswith("low" if active_low else "high")


async def test_a_latch_on_a_shared_enable_line_restarts_both_chips(rig):
    left = MP3314A | {"enable_gpio": GPIO}
    await rig.start(board(left, left | {"i2c_bus": 2}, strobe=PANEL))
    await rig.set(100)
    rig.models[0].r_en_releases_latch = False
    rig.models[1].set_cap(0.5)
    rig.models[0].inject("over-current", False)
    await rig.wait(5)
    assert [max(m.currents_ma().values()) for m in rig.models] == [approx(0.4, abs=0.01)] * 2
    assert rig.violations == []
    assert any("it wakes lit" in sentence for sentence in rig.models[1].unavoidable)


async def test_an_mp3309c_that_was_cut_does_not_wake_at_its_old_level(rig):
    chip = MP3309C | {"enable_gpio": GPIO}
    await rig.start(board(chip))
    await rig.set(1000)
    rig.fail = refuse("i2c")
    await rig.reload(board(chip | {"max_current_ma": 10}))
    assert rig.ma == 0
    rig.fail, seen = lambda operation: None, rig.watch()
    rig.light.clear_faults()
    await rig.wait(1)
    assert max(seen) == approx(9.8, abs=0.2)


async def test_a_limit_lowered_during_a_falling_fade_does_not_wait_for_the_ramp(rig):
    light = await rig.start(board(SLOW_RAMP))
    await rig.set(1000)
    await rig.wait(3)
    light.set_brightness(300, "test", 20_000)
    await rig.wait(1)
    await rig.reload(board(SLOW_RAMP | {"max_current_ma": 10}))
    assert rig.ma == approx(3, abs=0.02)


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_a_limit_lowered_while_a_rise_is_held_does_not_wait_for_the_ramp(rig, how):
    light = await rig.start(board(SLOW_RAMP, default_brightness=1000, max_flashes_per_s=1))
    await rig.wait(3)
    await rig.set(700)
    await rig.wait(3)
    await rig.set(1000)
    await rig.wait(0.6)
    await rig.set(100)
    await rig.wait(0.4)
    await rig.set(1000)
    await rig.wait(0.01)
    assert light.status.flash_cause and rig.ma > 15
    await getattr(rig, how)(board(SLOW_RAMP | {"max_current_ma": 10}))
    assert rig.ma <= 10


async def test_an_eye_that_was_cut_while_trimmed_off_does_not_keep_the_other_dark(rig):
    left = MP3314A | {"enable_gpio": GPIO}
    right = left | {"i2c_bus": 2, "enable_gpio": GPIO | {"line": 2}}
    light = await rig.start(board(left, right, strobe=PANEL))
    light.set_balance(-1)
    await rig.set(500)
    rig.fail = refuse("i2c-2")
    await rig.wait(5)
    assert rig.ma == 0
    rig.fail = lambda operation: None
    await rig.wait(40)
    assert [max(m.currents_ma().values()) for m in rig.models] == [approx(2, abs=0.01), 0]


async def test_a_bus_that_went_and_returned_in_the_dark_costs_no_blink(rig):
    light = await rig.start(board(MP3314A | {"enable_gpio": GPIO, "off_mode": "shutdown"}))
    light.set_power(False)
    await rig.wait(1)
    for present in False, True:
        rig.sim.set_bus_present(next(iter(rig.sim.chips)), present)
    light.set_power(True)
    assert await rig.set(1000) == approx(45, abs=0.02)
    assert light.health == "ok"


@pytest.mark.parametrize(("protective", "left_ma"), [(True, 2), (False, 5)])
async def test_only_a_protective_cap_goes_below_the_floor(rig, protective, left_ma):
    light = await rig.start(board(min_brightness=250))
    light.set_cap("cap", Cap(100, "cap", protective), 0)
    await rig.wait(0.01)
    assert rig.ma == approx(left_ma, abs=0.02)


async def test_a_chip_that_was_left_lit_and_cannot_be_asked_is_cut(rig):
    await rig.start(board(MP3318 | {"brightness_mode": "pwm", "pwm": pin(0)}))
    await rig.stop()
    rig.fail = refuse("i2c")
    await rig.start(rig.text)
    await rig.wait(1)
    assert rig.ma == 0


async def test_a_fade_from_a_level_that_was_found_starts_under_the_heat_cap(rig):
    (heat := rig.folder / "heat").write_text("95000")
    await rig.start(board(default_brightness=1000))
    await rig.kill()
    await rig.start(board(fade_ms=2000, thermal=THERMAL | {"sensor": str(heat)}))
    assert rig.ma == approx(2, abs=0.02)


async def test_a_further_derating_never_raises_the_cap(rig):
    light = await rig.start(board(faults={"recovery_ms": 600_000}, default_brightness=100))
    rig.model.inject("over-temperature", lasting=False)
    await rig.wait(6.5)
    derating = Derating("panel", light.scale, lambda level, fault: None, light.memory)
    derating.saw("over-temperature", 1000)
    derating.close()
    assert derating.cap == 50


async def test_two_backlights_that_become_one_keep_the_lower_derating(rig):
    second = MP3318 | {"i2c_bus": 2}
    await rig.start(board(MP3318) + board(second, name="other", default_brightness=800))
    for model in rig.models:
        model.inject("over-temperature", lasting=False)
    await rig.wait(1.1)
    light = await rig.reload(board(MP3318, second))
    assert (light.status.limit, light.status.limit_reason) == (150, "over-temperature")


async def test_a_limit_lowered_after_a_kill_does_not_wait_for_a_falling_ramp(rig):
    await rig.start(board(SLOW_RAMP))
    await rig.set(1000)
    await rig.wait(3)
    await rig.set(100)
    await rig.kill()
    await rig.start(board(SLOW_RAMP | {"max_current_ma": 10}))
    await rig.wait(0.01)
    assert 0 < rig.ma <= 10
