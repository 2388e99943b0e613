import pytest
from pytest import approx

from tests.boards import HEADSET, MP3314A, MP3318, PANEL, STROBE, board, pin
from tests.rig import refuse
from wledd.base.resources import shipped
from wledd.core.refusals import InvalidRequest, Unsupported
from wledd.links.base import PwmState
from wledd.sim.wiring import pwm_wire

pytestmark = pytest.mark.looptime

TWO_CHIPS = (MP3314A, MP3314A | {"i2c_bus": 2})


def eyes(rig):
    if len(rig.models) == 2:
        return [model.currents_ma()[1] for model in rig.models]
    return [rig.model.currents_ma()[string] for string in (1, 6)]


@pytest.mark.parametrize(
    ("chip", "strobe"),
    [(HEADSET, STROBE), (MP3314A | {"riset_kohm": 25, "max_current_ma": 70}, PANEL)],
)
@pytest.mark.parametrize("brightness", [50, 500, 1000])
async def test_the_average_holds_within_one_percent_at_each_rate(rig, chip, strobe, brightness):
    light = await rig.start(board(chip, strobe=strobe, default_brightness=brightness))
    for rate_hz in (72, 120, 90):
        light.set_strobe(rate_hz, 1000)
        await rig.wait(0.01)
        assert rig.ma == approx(4 * brightness / 1000, rel=0.01) and rig.ma <= 4
        assert rig.model.peaks_ma()[1] == approx(rig.ma / (rate_hz / 1000))


async def test_the_peak_limit_is_named_and_lifts_again(rig):
    light = await rig.start(board(HEADSET, strobe=STROBE, default_brightness=1000))
    light.set_strobe(72, 500)
    await rig.wait(0.01)
    # 70 mA at 3.6 % is 2.52 mA.
    assert (light.limit, light.actual_brightness) == (
        (approx(630, abs=1), "peak-current"),
        light.limit[0],
    )
    assert 69.8 < rig.model.peaks_ma()[1] <= 70
    light.set_strobe(90, 1000)
    await rig.wait(0.01)
    assert (light.limit, light.actual_brightness) == ((1000, ""), 1000)


@pytest.mark.parametrize(
    "timing",
    [(49, 1000), (5001, 10), (90, 0), (120, 1084), (0, 1), (float("nan"), 1), (float("inf"), 1)],
)
async def test_bad_timing_is_refused_and_changes_nothing(rig, timing):
    light = await rig.start(board(HEADSET, strobe=STROBE))
    rig.log.clear()
    with pytest.raises(InvalidRequest):
        light.set_strobe(*timing)
    await rig.wait(0.01)
    assert (rig.log, light.scale.timing) == ([], (90, 1000))


async def test_a_plain_panel_has_neither_strobe_nor_balance(rig):
    light = await rig.start(board(MP3318))
    with pytest.raises(Unsupported):
        light.set_strobe(90, 1000)
    with pytest.raises(Unsupported):
        light.set_balance(0.5)


@pytest.mark.parametrize(
    ("chips", "strobe", "peaks_differ"), [([HEADSET], STROBE, False), (TWO_CHIPS, PANEL, True)]
)
async def test_balance_trims_one_eye(rig, chips, strobe, peaks_differ):
    light = await rig.start(board(*chips, strobe=strobe, default_brightness=500))
    for balance, expected in ((-1, [2, 0]), (1, [0, 2]), (-0.25, [2, 1.5]), (0.5, [1, 2])):
        light.set_balance(balance)
        await rig.wait(0.2)
        assert eyes(rig) == approx(expected, abs=0.002)
    assert (rig.models[0].peaks_ma()[1] != rig.models[-1].peaks_ma()[6]) == peaks_differ


async def test_two_chips_get_their_level_back_to_back(rig):
    await rig.start(board(*TWO_CHIPS, strobe=PANEL))
    rig.log.clear()
    await rig.set(777)
    assert [line.split()[1] + line.split()[4][:4] for line in rig.log] == [
        f"/dev/i2c-{bus}{register}" for bus in (1, 2) for register in ("0x06", "0x07")
    ]


@pytest.mark.parametrize(
    ("policy", "left", "health"), [(None, 0, "offline"), ("keep-others", 1.2, "degraded")]
)
async def test_when_one_eye_fails(rig, policy, left, health):
    light = await rig.start(board(*TWO_CHIPS, strobe=PANEL, on_chip_failure=policy))
    rig.sim.set_bus_present("panel/mp3314a-2", False)
    await rig.wait(1.1)
    assert (eyes(rig)[0], light.health) == (approx(left, abs=0.002), health)
    rig.sim.set_bus_present("panel/mp3314a-2", True)
    await rig.wait(1.7)
    assert eyes(rig) == approx([1.2, 1.2], abs=0.002)


async def test_one_eye_never_lights_alone_at_start(rig):
    rig.fail = refuse("i2c-2")
    await rig.start(board(*TWO_CHIPS, strobe=PANEL))
    await rig.wait(3)
    assert not [line for line in rig.writes() if line.endswith("0x02=0x5d")]


@pytest.mark.parametrize(("told", "assumed"), [((72, 800), (90, 1000)), ((120, 1000), (120, 1000))])
async def test_after_a_restart_the_panel_is_assumed_to_run_the_longer_duty(rig, told, assumed):
    (await rig.start(board(MP3314A, strobe=PANEL))).set_strobe(*told)
    assert (await rig.restart()).scale.timing == assumed


async def test_a_pwm_that_someone_else_changed_is_put_right(rig):
    await rig.start(board(HEADSET, strobe=STROBE))
    wire = pwm_wire("pwmchip0", 0)
    rig.sim.circuit.set_pwm_state(wire, PwmState(10_000_000, 10_000_000, True))
    rig.model.violations.clear()
    await rig.wait(1)
    assert eyes(rig) == approx([1.2, 1.2], abs=0.002)


async def test_an_eye_that_fails_only_when_lit_does_not_make_the_other_flash(rig):
    left = HEADSET | {"strings": [1], "pwm2": None}
    right = left | {"i2c_bus": 2, "enable_gpio": None, "pwm1": pin(1)}
    rig.fail = refuse("pwmchip0/1 pulse 1000000")
    await rig.start(board(left, right, strobe=STROBE))
    await rig.wait(0.1)
    rig.log.clear()
    await rig.wait(60)
    assert "pwm pwmchip0/0 pulse 1000000" not in rig.log
    assert 1 <= rig.log.count("i2c /dev/i2c-2 0x28 write 0x02=0x5d") <= 6
    rig.fail = refuse("nothing")
    await rig.wait(61)
    assert "pwm pwmchip0/0 pulse 1000000" in rig.log
    assert eyes(rig) == approx([1.2, 1.2], abs=0.002)


@pytest.mark.parametrize("fault", ["over-current", "led-ground"])
async def test_retries_after_a_fault_in_one_eye_do_not_flash_the_other(rig, fault):
    light = await rig.start(board(*TWO_CHIPS, strobe=PANEL))
    rig.models[1].inject(fault, lasting=True)
    await rig.wait(1.5)
    seen = set()
    rig.sim.after_operation = lambda line: seen.add(eyes(rig)[0])
    await rig.wait(30)
    light.clear_faults()
    await rig.wait(30)
    assert seen == {0}
    rig.models[1].clear()
    light.clear_faults()
    await rig.wait(0.7)
    assert eyes(rig) == approx([1.2, 1.2], abs=0.002)


async def test_an_enable_pin_darkens_the_eye_whose_bus_is_lost(rig):
    await rig.start((shipped("config") / "headset-two-chips.toml").read_text())
    rig.sim.set_bus_present("hmd/mp3314a-2", False)
    await rig.wait(1.1)
    assert eyes(rig) == [0, 0]


@pytest.mark.parametrize("how", ["reload", "restart"])
async def test_a_tighter_max_duty_does_not_forget_what_the_panel_runs(rig, how):
    (await rig.start(board(MP3314A, strobe=PANEL))).set_strobe(120, 1000)
    light = await getattr(rig, how)(board(MP3314A, strobe=PANEL | {"max_duty": 0.1}))
    assert light.peak_ma == approx(1.2 / 0.12, abs=0.02)


async def test_a_new_name_does_not_forget_what_the_panel_runs(rig):
    (await rig.start(board(MP3314A, strobe=PANEL))).set_strobe(120, 1000)
    await rig.set(600)
    light = await rig.reload(board(MP3314A, strobe=PANEL, name="renamed"))
    assert light.peak_ma == approx(2.4 / 0.12, abs=0.02)


async def test_timing_is_confirmed_once_a_start_has_reached_both_eyes(rig):
    rig.job_delay_s = 0.05
    light = await rig.start(board(*TWO_CHIPS, strobe=PANEL))
    light.set_strobe(120, 1000)
    assert await light.supervisor.confirmed(1)
    assert light.peak_ma == approx(1.2 / 0.12, abs=0.02)


async def test_a_trial_that_was_cut_short_by_switching_off_starts_again(rig):
    light = await rig.start(board(*TWO_CHIPS, strobe=PANEL, fault_poll_ms=10_000))
    rig.models[1].inject("over-current", lasting=False)
    await rig.wait(11.05)
    assert eyes(rig) == approx([0, 1.2], abs=0.002)
    light.set_power(False)
    await rig.wait(1)
    light.set_power(True)
    await rig.wait(0.7)
    assert eyes(rig) == approx([1.2, 1.2], abs=0.002)


async def test_of_two_eyes_on_trial_the_first_to_pass_stays_lit(rig):
    await rig.start(board(*TWO_CHIPS, strobe=PANEL))
    for model in rig.models:
        model.inject("over-current", lasting=False)
    await rig.wait(2.05)
    seen = set()
    rig.job_delay_s = 0.005
    rig._free_at_s["/dev/i2c-2"] = rig.loop.time() + 0.1
    rig.sim.after_operation = lambda line: seen.add(min(eyes(rig)) > 0)
    await rig.wait(1)
    assert seen == {True}


@pytest.mark.parametrize(("strings", "balance"), [([1, 2], 1), ([5, 6], -1)])
async def test_a_chip_with_one_eyes_strings_has_no_balance(rig, strings, balance):
    light = await rig.start(board(HEADSET | {"strings": strings}, strobe=STROBE))
    with pytest.raises(Unsupported, match="both eyes"):
        light.set_balance(balance)
