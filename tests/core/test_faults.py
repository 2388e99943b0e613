"""Faults, reactions and recovery."""

import logging

import pytest
from pytest import approx

from tests.boards import GPIO, HEADSET, MP3022, MP3309C, MP3314A, MP3318, STROBE, board
from tests.rig import refuse

pytestmark = pytest.mark.looptime

SHUTS_DOWN = MP3314A | {"enable_gpio": GPIO, "off_mode": "shutdown"}


def signals(light):
    heard = []
    light.fault_changed.listen(lambda chip, name, active: heard.append((name, active)))
    return heard


def record(light, name):
    return light.supervisor.chips[0].faults.records[name]


async def test_a_single_polls_fault_is_announced_logged_and_cleared(rig):
    heard = signals(light := await rig.start(board()))
    rig.model.inject("led-short", lasting=False)
    await rig.wait(1)
    assert (light.faults, light.health) == (["led-short"], "degraded")
    await rig.wait(2)
    assert (light.faults, light.health) == ([], "ok")
    assert heard == [("led-short", True), ("led-short", False)]
    assert (record(light, "led-short").count, record(light, "led-short").lasting) == (1, False)


async def test_an_open_string_is_lasting_and_the_rest_stay_lit(rig):
    light = await rig.start(board())
    rig.model.inject("led-open", lasting=True)
    await rig.wait(10)
    assert (record(light, "led-open").count, record(light, "led-open").lasting) == (1, True)
    assert list(rig.model.currents_ma().values()) == [0, approx(6, abs=0.01)]


async def test_a_fault_from_before_start_is_logged_and_does_not_delay_the_light(rig):
    await rig.start(board())
    await rig.stop()
    rig.model.inject("over-current", lasting=False)
    light = await rig.start(rig.text)
    assert (light.faults, rig.ma > 0) == (["over-current"], True)


@pytest.mark.parametrize(
    ("chip", "fault"),
    [
        (MP3318, "output-short"),
        (MP3309C, "output-short"),
        (MP3314A, "over-current"),
    ],
)
async def test_a_dangerous_fault_switches_off_backs_off_and_waits_for_clear(rig, chip, fault):
    light = await rig.start(board(chip, fault_poll_ms=100))
    rig.model.inject(fault, lasting=True)
    chip_state, lit_at_s = light.supervisor.chips[0], set()
    light.changed.listen(lambda: chip_state.lit and lit_at_s.add(round(rig.loop.time())))
    await rig.wait(60)
    assert lit_at_s == {1, 3, 7}
    rig.model.clear()
    light.set_power(False), light.set_power(True)
    assert (await rig.set(500), light.faults, light.health) == (0, [fault], "degraded")
    light.clear_faults()
    await rig.wait(1)
    assert (rig.ma > 9, light.health) == (True, "ok")


async def test_a_passing_over_current_gets_the_mp3314a_out_of_its_latch(rig):
    light = await rig.start(board(MP3314A))
    for _ in range(6):
        rig.model.inject("over-current", lasting=False)
        await rig.wait(90)
        assert (rig.ma > 13, light.health) == (True, "ok")


async def test_clearing_lights_a_chip_whose_fault_bits_are_sticky(rig):
    light = await rig.start(board(MP3309C))
    rig.model.sticky_faults = True
    rig.model.inject("output-short", lasting=False)
    await rig.wait(30)
    assert rig.ma == 0
    light.clear_faults()
    await rig.wait(30)
    assert (rig.ma, light.faults) == (6.2, ["output-short"])


async def test_over_temperature_derates_from_the_present_level_and_recovers_slowly(rig):
    light = await rig.start(board(default_brightness=600))
    rig.model.inject("over-temperature", lasting=False)
    await rig.wait(2.1)
    assert (light.limit, light.actual_brightness) == ((300, "over-temperature"), 300)
    await rig.wait(10)
    assert 300 < light.actual_brightness < 500
    await rig.wait(60)
    assert (light.limit, light.actual_brightness, light.health) == ((1000, ""), 600, "ok")


async def test_lasting_heat_keeps_cutting_but_never_to_dark(rig):
    light = await rig.start(board(default_brightness=1000))
    rig.model.inject("over-temperature", lasting=True)
    await rig.wait(60)
    assert light.limit == (50, "over-temperature")


@pytest.mark.parametrize(("reaction", "actual"), [("report", 300), ("derate", 150), ("off", 0)])
async def test_the_board_chooses_the_reaction(rig, reaction, actual):
    light = await rig.start(board(faults={"led_short": reaction, "retries": 0}))
    rig.model.inject("led-short", lasting=True)
    await rig.wait(3)
    assert light.actual_brightness == actual


@pytest.mark.parametrize("period_s", [0.2, 0.5, 3])
@pytest.mark.parametrize("trouble", ["fault", "bus", "power"])
async def test_flapping_floods_neither_the_log_nor_the_bus(rig, caplog, period_s, trouble):
    caplog.set_level(logging.INFO)
    heard = signals(light := await rig.start(board(fault_poll_ms=100, max_flashes_per_s=0)))
    for _ in range(100):
        if trouble == "fault":
            rig.model.inject("led-short", lasting=False)
        elif trouble == "power":
            rig.model.power_loss()
        rig.sim.set_bus_present("panel/mp3318", trouble != "bus")
        await rig.wait(0.1)
        rig.sim.set_bus_present("panel/mp3318", True)
        await rig.wait(period_s)
    assert 0 < len(heard) <= 12
    assert 0 < len(caplog.records) <= 25
    assert sum(r.count for r in light.supervisor.chips[0].faults.records.values()) >= 100


@pytest.mark.parametrize("chip", [MP3314A, MP3309C, MP3318])
async def test_a_brown_out_is_mended_within_a_poll(rig, chip):
    light = await rig.start(board(chip))
    before = dict(rig.model.registers)
    rig.model.power_loss()
    await rig.wait(1)
    assert (rig.model.registers, light.faults) == (before, ["reset"])


async def test_an_mp3314a_that_lights_itself_while_off_is_put_out(rig):
    (await rig.start(board(MP3314A))).set_power(False)
    await rig.wait(5)
    rig.model.power_loss()
    assert rig.ma > 20
    await rig.wait(1)
    assert rig.ma == 0


@pytest.mark.parametrize("chip", [MP3318, MP3309C, MP3022, SHUTS_DOWN])
async def test_nothing_is_polled_while_off(rig, chip):
    (await rig.start(board(chip))).set_power(False)
    await rig.wait(0.1)
    rig.log.clear()
    await rig.wait(10)
    assert rig.log == []


async def test_requests_are_kept_for_a_bus_that_returns_and_others_go_on(rig, caplog):
    light = await rig.start(board() + board(MP3309C | {"i2c_bus": 2}, name="other"))
    other = rig.registry.backlights["other"]
    rig.sim.set_bus_present("panel/mp3318", False)
    await rig.set(900)
    other.set_brightness(1000, "test")
    await rig.wait(10)
    assert (light.health, light.faults, other.health, other.actual_brightness) == (
        "offline",
        ["bus-error"],
        "ok",
        1000,
    )
    assert len(caplog.records) <= 2
    assert "panel: mp3318 on /dev/i2c-1 at 0x36 is offline" in caplog.text
    rig.sim.set_bus_present("panel/mp3318", True)
    await rig.wait(4)
    assert (rig.ma, light.health) == (approx(18, abs=0.01), "ok")


async def test_an_unreachable_chip_is_switched_off_by_its_enable_pin(rig):
    light = await rig.start(board(MP3318 | {"enable_gpio": GPIO}))
    rig.sim.set_bus_present("panel/mp3318", False)
    await rig.wait(3)
    assert rig.ma > 0
    light.set_power(False)
    await rig.wait(0.1)
    assert rig.ma == 0


@pytest.mark.parametrize("chip", [MP3314A, MP3318, MP3022])
async def test_resume_never_shows_full_brightness(rig, chip):
    """systemd 21323."""
    light = await rig.start(board(chip, default_brightness=100))
    before = rig.ma
    light.set_asleep(True)
    await light.supervisor.settled()
    assert (rig.ma, light.power) == (0, True)
    rig.model.power_loss()
    seen = []
    rig.sim.after_operation = lambda line: " read " in line or seen.append(rig.ma)
    light.set_asleep(False)
    await rig.wait(0.01)
    assert set(seen) <= {0, before} and seen[-1] == before


async def test_a_chip_that_is_off_is_not_woken_by_a_resume_or_by_retries(rig):
    light = await rig.start(board(SHUTS_DOWN))
    light.set_power(False)
    await rig.wait(0.1)
    rig.log.clear()
    light.set_asleep(True), light.set_asleep(False)
    await rig.wait(5)
    assert rig.log == []


@pytest.mark.parametrize("reaction", ["report", "derate"])
async def test_a_chip_that_latches_itself_off_is_lit_again_whatever_the_reaction(rig, reaction):
    light = await rig.start(board(MP3314A, faults={"over_current": reaction}))
    rig.model.inject("over-current", lasting=False)
    await rig.wait(90)
    assert (rig.ma, light.health) == (approx(13.5, abs=0.01), "ok")


async def test_a_level_change_after_a_brown_out_keeps_the_over_voltage_point(rig):
    await rig.start(board(MP3309C))
    rig.model.power_loss()
    await rig.wait(0.1)
    assert await rig.set(1000) == 20
    assert rig.model.registers[0x01] & 0x18 == 0b10 << 3  # 24 V


@pytest.mark.parametrize(("chip", "strobe"), [(MP3318, None), (HEADSET, STROBE)])
async def test_a_chip_that_is_off_comes_back_online_without_lighting(rig, chip, strobe):
    light = await rig.start(board(chip | {"enable_gpio": GPIO}, strobe=strobe))
    rig.fail = refuse("i2c")
    await rig.wait(2)
    light.set_power(False)
    await rig.wait(2)
    seen = set()
    rig.sim.after_operation = lambda line: seen.add(rig.ma)
    rig.fail = refuse("nothing")
    await rig.wait(10)
    assert (light.health, seen) == ("ok", {0})


async def test_a_silent_chip_that_wakes_lit_is_woken_ever_more_rarely(rig):
    rig.fail = refuse("0x28")
    light = await rig.start(board(MP3314A | {"enable_gpio": GPIO}))
    await rig.wait(120)
    assert 5 <= sum(line.startswith("gpio") and line.endswith("high") for line in rig.log) <= 12
    rig.fail = refuse("nothing")
    await rig.wait(17)
    assert light.actual_brightness == 300


@pytest.mark.parametrize("act", ["set_power", "set_asleep", "clear_faults"])
async def test_a_user_does_not_wait_for_the_back_off(rig, act):
    rig.fail = refuse("0x28")
    light = await rig.start(board(MP3314A | {"enable_gpio": GPIO}))
    await rig.wait(33)
    rig.fail = refuse("nothing")
    steps = {"set_power": [[False], [True]], "set_asleep": [[True], [False]], "clear_faults": [[]]}
    for arguments in steps[act]:
        getattr(light, act)(*arguments)
        await rig.wait(0.1)
    assert light.actual_brightness == 300


@pytest.mark.parametrize("clearing", [False, True])
async def test_a_retry_wakes_an_mp3314a_once(rig, clearing):
    light = await rig.start(board(MP3314A | {"enable_gpio": GPIO}))
    rig.model.inject("over-current", lasting=True)
    await rig.wait(1.5)
    rig.log.clear()
    if clearing:
        light.clear_faults()
    await rig.wait(0.05 if clearing else 0.55)
    assert rig.log.count("gpio gpiochip0/1 high") == 1


@pytest.mark.parametrize("pulse_us", [400, 1000])
async def test_a_trial_lasts_until_the_pulses_can_have_shown_the_fault(rig, pulse_us):
    strobe = STROBE | {"source": "panel", "pulse_us": pulse_us}
    light = await rig.start(board(MP3314A, MP3314A | {"i2c_bus": 2}, strobe=strobe))
    rig.models[1].inject("led-ground", lasting=True)
    await rig.wait(2.5)
    seen = set()
    rig.sim.after_operation = lambda line: seen.add(rig.ma)
    await rig.wait(60)
    assert (seen, light.faults) == ({0}, ["led-ground"])


async def test_a_shared_enable_line_rises_again_after_either_bus_has_been_away(rig):
    first = MP3314A | {"enable_gpio": GPIO}
    light = await rig.start(board(first, first | {"i2c_bus": 2}))
    light.set_power(False)
    await rig.wait(0.1)
    rig.fail = refuse("i2c-2")
    await rig.wait(3)
    rig.fail = refuse("nothing")
    for present in (False, True):
        rig.sim.set_bus_present("panel/mp3314a-1", present)
    light.set_power(True)
    await rig.wait(3)
    assert (light.status.health, rig.ma) == ("ok", approx(13.5, abs=0.02))
