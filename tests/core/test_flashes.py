"""No cause flashes the light more often than the board allows. Counted here from the current."""

import logging

import pytest
from pytest import approx

from tests.boards import (
    GPIO,
    HEADSET,
    MP3022,
    MP3309C,
    MP3312L,
    MP3312L_PWM,
    MP3314A,
    MP3318,
    PANEL,
    STROBE,
    WIDTH,
    board,
    pin,
)
from tests.rig import refuse
from wledd.core.backlight import Cap
from wledd.core.refusals import NotNow
from wledd.core.scale import Refresh

pytestmark = pytest.mark.looptime


class Eye:
    """Looks at one string after every operation, and after each act."""

    def __init__(self, rig, full_ma=20, string=1):
        self.rig, self.full_ma, self.string = rig, full_ma, string
        self.flashes_s, self.high, self.low = [], 0, None
        rig.sim.after_operation = self.look
        self.look()

    def look(self, operation=None):
        light = self.rig.model.currents_ma()[self.string] / self.full_ma
        if self.low is None:
            self.high = max(self.high, light)
            self.low = light if self.high - light >= 0.1 else None
        elif light - self.low >= 0.1:
            self.flashes_s.append(self.rig.loop.time())
            self.high, self.low = light, None
        else:
            self.low = min(self.low, light)

    async def shake(self, act, times=50, every_s=0.04):
        """Act with False and True in turn, and end with True."""
        for turn in range(times):
            if (pending := act(bool(turn % 2))) is not None:
                await pending
            await self.rig.wait(every_s)
            self.look()
        await self.rig.wait(1.5)

    @property
    def most_in_a_second(self):
        times = self.flashes_s
        return max((sum(t <= other <= t + 1 for other in times) for t in times), default=0)


CAUSES = {
    "power": lambda light, on: light.set_power(on),
    "display": lambda light, on: light.set_dark("display", not on),
    "sleep": lambda light, on: light.set_asleep(not on),
    "dbus": lambda light, on: light.set_brightness(900 if on else 100, "dbus", 0),
    "file": lambda light, on: light.set_brightness(900 if on else 0, "file", 100),
    "video": lambda light, on: light.set_cap(1, None if on else Cap(50, "video", held=True), 0),
    "thermal": lambda light, on: light.set_cap(1, None if on else Cap(50, "thermal", True), 0),
}


@pytest.mark.parametrize("cause", CAUSES)
async def test_each_cause_is_held_to_three_and_ends_at_the_last_request(rig, caplog, cause):
    light = await rig.start(board(default_brightness=900))
    eye = Eye(rig)
    await eye.shake(lambda on: CAUSES[cause](light, on))
    assert eye.most_in_a_second == 3
    assert (rig.ma, light.status.flash_cause) == (approx(18, abs=0.02), cause)
    assert [r.levelno for r in caplog.records if f"{cause} would" in r.message] == [logging.WARNING]
    await rig.wait(4)
    assert light.status.flash_cause == ""


@pytest.mark.parametrize(("limit", "most"), [(1, 1), (5, 5), (0, 13)])
async def test_the_board_sets_the_limit_or_lifts_it(rig, limit, most):
    light = await rig.start(board(max_flashes_per_s=limit))
    eye = Eye(rig)
    await eye.shake(light.set_power)
    assert eye.most_in_a_second == most


async def test_a_swing_under_a_tenth_is_no_flash(rig):
    light = await rig.start(board())
    await Eye(rig).shake(lambda on: light.set_brightness(390 if on else 300, "dbus"), 20)
    assert light.status.flash_cause == ""


async def test_small_steps_add_up_to_a_flash(rig):
    light, levels = await rig.start(board()), iter([300, 340, 380, 420, 380, 340] * 25)
    eye = Eye(rig)
    await eye.shake(lambda _: light.set_brightness(next(levels), "dbus"), 150, 0.01)
    assert eye.most_in_a_second == 3


async def spend_the_flashes(rig, light):
    for _ in range(3):
        for on in (False, True):
            light.set_power(on)
            await rig.wait(0.01)
    assert rig.ma > 0


async def test_falls_never_wait(rig):
    light = await rig.start(board(default_brightness=900, limit_fade_ms=0))
    await spend_the_flashes(rig, light)
    assert await rig.set(500) == approx(10, abs=0.02)
    assert await rig.set(1000) == approx(10, abs=0.02)
    assert (light.status.brightness, light.status.actual_brightness) == (1000, 500)
    light.set_cap("heat", Cap(200, "thermal", protective=True))
    await rig.wait(0.001)
    assert rig.ma == approx(4, abs=0.02)
    light.set_power(False)
    await rig.wait(0.001)
    assert rig.ma == 0
    await rig.wait(2)
    assert rig.ma == 0


async def test_a_dragged_slider_is_never_held(rig):
    light = await rig.start(board(fade_ms=200))
    for level in [*range(0, 1000, 60), *range(1000, 0, -60)] * 3:
        light.set_brightness(level, "mirror")
        await rig.wait(1 / 60)
        assert light.status.flash_cause == ""


@pytest.mark.parametrize("chip", [MP3318, MP3309C], ids=lambda chip: chip["model"])
async def test_a_loose_supply_is_not_relit_at_every_poll(rig, chip):
    light = await rig.start(board(chip, fault_poll_ms=20))
    lit_s, reset = [], rig.model.power_loss
    for _ in range(60):
        if rig.ma == approx(6, abs=0.4):
            lit_s.append(rig.loop.time())
        reset()
        await rig.wait(0.08)
    assert len(lit_s) > 9
    assert all(later - earlier > 0.9 for earlier, later in zip(lit_s[1:], lit_s[4:], strict=False))
    assert light.status.flash_cause == "recovery"
    await rig.wait(1.5)
    assert rig.ma == approx(6, abs=0.4)


async def test_clearing_faults_over_and_over_does_not_flash(rig):
    light = await rig.start(board(fault_poll_ms=20))
    eye = Eye(rig)
    await eye.shake(lambda on: light.clear_faults() if on else rig.model.inject("led-open", False))
    assert eye.most_in_a_second == 3


@pytest.mark.parametrize("how", ["reload", "restart", "kill"])
async def test_a_new_backlight_remembers_the_flashes(rig, how):
    await rig.start(board())
    eye, texts = Eye(rig), (board(steps=steps) for steps in range(1, 999))

    async def act(on):
        if how == "kill":
            await rig.kill()
        await {"reload": rig.reload, "restart": rig.restart, "kill": rig.start}[how](next(texts))
        rig.light.set_power(on)

    await eye.shake(act, 40)
    assert (eye.most_in_a_second, rig.ma) == (3, approx(6, abs=0.02))


async def test_a_slow_bus_does_not_bunch_flashes(rig):
    light = await rig.start(board())
    eye = Eye(rig)
    light.set_power(False)
    await rig.wait(0.01)
    rig.job_delay_s = 0.9
    light.set_power(True)
    await rig.wait(0.95)
    rig.job_delay_s = 0
    await eye.shake(light.set_power, 40)
    assert eye.most_in_a_second == 3


async def test_a_flash_on_the_chips_own_ramp_counts_from_when_it_shows(rig):
    text = board(MP3318 | {"ramp_us_per_step": 1000}, default_brightness=400, max_flashes_per_s=1)
    light = await rig.start(text)
    await rig.set(100)
    await rig.wait(3)
    await rig.set(400)
    # A tenth is 164 codes, which the ramp takes 0.16 s over.
    await rig.wait(1.1)
    light.set_power(False)
    await rig.wait(0.01)
    light.set_power(True)
    await rig.wait(0.04)
    assert rig.ma == 0
    await rig.wait(3)
    assert rig.ma == approx(8, abs=0.02)


@pytest.mark.parametrize("string", [1, 5])
async def test_each_eye_is_counted(rig, string):
    light = await rig.start(board(HEADSET, strobe=STROBE, default_brightness=900))
    eye = Eye(rig, 4, string)
    await eye.shake(lambda on: light.set_balance(0 if on else 1 if string == 1 else -1))
    assert (eye.most_in_a_second, light.status.flash_cause) == (3, "balance")


async def test_a_claim_that_only_moves_the_amplitude_is_counted(rig):
    light = await rig.start(board(MP3314A, strobe=PANEL, display={}, default_brightness=900))
    await rig.wait(1)
    eye = Eye(rig, 4)
    await eye.shake(lambda on: light.set_strobe(90, 1000 if on else 1400))
    assert eye.most_in_a_second == 3


async def test_one_eye_is_not_lit_while_the_other_waits(rig):
    light = await rig.start(board(MP3318, MP3318 | {"i2c_bus": 2}, fault_poll_ms=20))
    await spend_the_flashes(rig, light)
    rig.model.power_loss()
    await rig.wait(0.1)
    assert [max(model.currents_ma().values()) for model in rig.models] == [0, 0]


async def test_one_eye_falls_while_the_others_rise_waits(rig):
    light = await rig.start(board(MP3318, MP3318 | {"i2c_bus": 2}, default_brightness=1000))
    await spend_the_flashes(rig, light)
    for balance in (-0.5, 0.5):
        light.set_balance(balance)
        await rig.wait(0.01)

    def eyes_ma():
        return [max(model.currents_ma().values()) for model in rig.models]

    assert eyes_ma() == approx([10, 10], abs=0.02)
    await rig.wait(1.1)
    assert eyes_ma() == approx([10, 20], abs=0.02)


async def test_widths_that_wledd_writes_wait_and_a_runtimes_own_do_not(rig):
    chip = MP3314A | {"enable_gpio": GPIO}
    light = await rig.start(board(chip, strobe=WIDTH, display={}, mirror="panel"))
    await rig.wait(1)
    eye = Eye(rig, 4)
    await eye.shake(lambda on: light.set_brightness(900 if on else 100, "dbus"))
    assert eye.most_in_a_second == 3
    for level in (100, 900) * 10:
        (rig.folder / "sim/backlight/panel/brightness").write_text(f"{4095 * level // 1000}\n")
        await rig.wait(0.04)
        assert (light.position, rig.ma) == (level, approx(4 * level / 1000, abs=0.01))


async def test_flash_is_not_repeated_faster_than_the_limit(rig):
    chip = MP3318 | {"flash_max_current_ma": 30, "flash_max_ms": 50, "flash_cooldown_s": 0.1}
    light, fired_s = await rig.start(board(chip)), []
    for _ in range(100):
        try:
            await light.flash(30, 50)
            fired_s.append(rig.loop.time())
        except NotNow:
            await rig.wait(0.03)
    assert len(fired_s) > 5
    assert all(later - earlier > 1 for earlier, later in zip(fired_s, fired_s[3:], strict=False))


@pytest.mark.parametrize(("rate_hz", "dark"), [(24, True), (30, True), (48, True), (49.95, False)])
async def test_a_panel_that_strobes_below_50_hz_stays_dark(rig, caplog, rate_hz, dark):
    light = await rig.start(board(MP3314A, strobe=PANEL, display={}))
    await rig.wait(1)
    light.set_refresh(Refresh(rate_hz, 120))
    light.wake()
    await rig.wait(0.01)
    assert (rig.ma == 0, light.status.dark_reason) == (dark, "refresh-rate" * dark)
    assert ("choose 50 Hz or more" in caplog.text) == dark
    light.set_refresh(Refresh(0, 120))
    assert light.lit != dark
    light.set_refresh(Refresh(90, 120))
    await rig.wait(0.2)
    assert rig.ma > 0


async def test_a_slow_mode_is_no_matter_to_a_light_that_it_does_not_strobe(rig):
    light = await rig.start(board(HEADSET, strobe=STROBE, display={}))
    light.set_refresh(Refresh(24, 120))
    assert light.lit


@pytest.mark.parametrize("chip", [MP3312L, MP3314A | {"enable_gpio": GPIO, "off_mode": "shutdown"}])
async def test_a_chip_that_comes_on_bright_flashes_however_dim_its_level(rig, chip):
    light = await rig.start(board(chip, default_brightness=20))
    eye = Eye(rig)
    await eye.shake(light.set_power)
    assert (eye.most_in_a_second, light.status.flash_cause) == (3, "power")


@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize("chips", [[MP3318], [MP3318, MP3318 | {"i2c_bus": 2}]])
async def test_a_chip_that_a_new_backlight_finds_dark_waits_its_turn(rig, how, chips):
    light = await rig.start(board(*chips, on_chip_failure="keep-others"))
    await rig.wait(2)
    await spend_the_flashes(rig, light)
    rig.model.power_loss()
    await getattr(rig, how)(board(*chips, on_chip_failure="keep-others", steps=7))
    await rig.wait(0.5)
    assert rig.ma == 0
    await rig.wait(1)
    assert rig.ma == approx(6, abs=0.02)


async def test_restarting_a_steady_light_is_no_flash(rig):
    await rig.start(board(max_flashes_per_s=1))
    seen = rig.watch()
    for _ in range(5):
        await rig.restart()
    assert min(seen) == approx(6, abs=0.02)


async def test_a_width_that_waits_under_a_heat_cap_stays_where_it_was(rig):
    light = await rig.start(board(MP3314A, strobe=WIDTH, display={}, mirror="panel"))
    light.set_cap("heat", Cap(500, "thermal", protective=True), 0)
    await rig.wait(1)
    for level in [900, 400] * 3 + [900]:
        light.set_brightness(level, "dbus")
        await rig.wait(0.05)
    assert (light.status.flash_cause, rig.ma) == ("dbus", approx(4 * 0.5 * 0.4, abs=0.01))


@pytest.mark.parametrize("cap", [1000, 100])
@pytest.mark.parametrize("chip", [MP3314A, MP3314A | {"enable_gpio": GPIO}])
async def test_the_widths_of_a_chip_that_is_out_of_reach_only_fall(rig, chip, cap):
    light = await rig.start(board(chip, strobe=WIDTH, display={}, mirror="panel"))
    await rig.wait(1)
    rig.fail = refuse("")
    light.set_cap("heat", Cap(cap, "thermal", protective=True), 0)
    await rig.wait(2)
    eye = Eye(rig, 4)
    await eye.shake(lambda on: light.set_brightness(900 if on else 100, "dbus"))
    assert (light.status.health, eye.flashes_s) == ("offline", [])
    rig.fail = refuse("nothing")
    await rig.wait(20)
    assert rig.ma == approx(4 * 0.9 * cap / 1000, abs=0.01)


async def test_a_reload_does_not_forget_a_chip_that_could_not_be_switched_off(rig):
    def text(steps):
        chip = MP3314A | {"enable_gpio": GPIO}
        return board(chip, strobe=WIDTH, display={}, mirror="panel", steps=steps)

    async def act(on):
        rig.light.set_brightness(900 if on else 100, "dbus")
        await rig.wait(0.03)
        eye.look()
        await rig.reload(text(5 + on))

    await rig.start(text(9))
    await rig.wait(1)
    rig.fail = refuse("")
    rig.light.set_power(False)
    eye = Eye(rig, 4)
    await eye.shake(act, every_s=0.01)
    assert (rig.light.status.health, eye.flashes_s) == ("offline", [])


async def test_a_chip_waits_to_come_on_at_no_width_since_the_old_one_may_show(rig):
    light = await rig.start(board(MP3314A, strobe=WIDTH, display={}, mirror="panel"))
    await rig.wait(1.5)
    await spend_the_flashes(rig, light)
    light.set_power(False)
    await rig.wait(0.01)
    light.set_brightness(0, "dbus")
    light.set_power(True)
    await rig.wait(0.01)
    assert rig.ma == 0


async def test_a_light_that_comes_on_dim_and_creeps_up_has_flashed(rig):
    light = await rig.start(board(MP3314A, strobe=WIDTH, display={}, mirror="panel"))
    await rig.wait(1)
    eye = Eye(rig, 4)
    light.set_power(False)
    await rig.set(80)
    await rig.wait(1)
    light.set_power(True)
    await rig.wait(2)
    await rig.set(150)
    await rig.wait(0.05)
    eye.look()
    await eye.shake(lambda on: light.set_brightness(900 if on else 10, "dbus"))
    assert eye.most_in_a_second == 3


@pytest.mark.parametrize("every_s", [0.043, 0.053, 0.061])
async def test_no_width_is_written_between_the_frames_that_were_let_through(rig, every_s):
    light = await rig.start(board(MP3314A, strobe=WIDTH, display={}, mirror="panel"))
    await rig.wait(1)
    for turn in range(30):
        light.set_brightness(920 if turn % 2 else 100, "dbus", 30)
        await rig.wait(every_s)
    assert rig.violations == []


async def test_a_write_that_fails_may_still_have_lit_the_chip(rig):
    light = await rig.start(board(MP3312L_PWM, default_brightness=10, max_flashes_per_s=1))
    rig.sim.after_operation = refuse("pulse")
    assert await rig.set(900) > 17
    rig.sim.after_operation = None
    for on in (False, True):
        light.set_power(on)
        await rig.wait(0.3)
    assert rig.ma == 0


async def test_a_new_strobe_rate_is_no_way_round_a_rise_that_waits(rig):
    light = await rig.start(board(HEADSET, strobe=STROBE, default_brightness=900))
    await spend_the_flashes(rig, light)
    light.set_balance(0.8)
    await rig.wait(0.01)
    before_ma = rig.model.currents_ma()[1]
    light.set_balance(0)
    light.set_strobe(120, 750)
    await rig.wait(0.01)
    assert 0 < rig.model.currents_ma()[1] <= before_ma


async def test_a_fall_before_a_crash_makes_the_next_rise_a_flash(rig):
    light = await rig.start(board(default_brightness=900))
    await spend_the_flashes(rig, light)
    await rig.set(200)
    await rig.kill()
    await rig.start(rig.text)
    assert (rig.ma < 5, rig.light.status.flash_cause) == (True, "start")


async def test_a_rise_that_waited_for_its_chip_is_dated_from_when_it_showed(rig):
    light = await rig.start(board(HEADSET, strobe=STROBE, default_brightness=900))
    await rig.wait(2)
    eye = Eye(rig, 4)
    light.set_balance(1)
    await rig.wait(0.01)
    rig.fail = refuse("read 0x02")
    await rig.wait(2)
    light.set_balance(0)
    await rig.wait(2)
    rig.fail = refuse("nothing")
    while not eye.flashes_s:
        await rig.wait(0.01)
    await eye.shake(lambda on: light.set_balance(0 if on else 1))
    assert eye.most_in_a_second == 3


async def test_pulses_that_a_failure_left_short_wait_their_turn_to_widen(rig):
    light = await rig.start(board(HEADSET, strobe=STROBE, default_brightness=500))
    await rig.wait(2)
    eye = Eye(rig, 4)
    await spend_the_flashes(rig, light)
    rig.fail = refuse("pulse 2500000")
    light.set_strobe(50, 2500)
    await rig.wait(0.01)
    rig.fail = refuse("nothing")
    light.supervisor.chips[0].runner.poll()
    await rig.wait(2)
    assert (eye.most_in_a_second, rig.ma) == (3, approx(2, abs=0.01))


@pytest.mark.parametrize(
    ("chip", "other", "its_link", "expected"),
    [
        (MP3318, {"i2c_bus": 2}, "i2c-2", (3, approx(18, abs=1.3))),
        (MP3309C, {"i2c_bus": 2}, "i2c-2", (3, approx(18, abs=1.3))),
        # These two stay dark with their neighbour, since to light would relight that too.
        (MP3312L_PWM, {"pwm": pin(1)}, "pwm pwmchip0/1", (0, 0)),
        (MP3022, {"spi": "/dev/spidev1.0"}, "spidev1.0", (0, 0)),
    ],
    ids=["mp3318", "mp3309c", "mp3312l", "mp3022"],
)
async def test_a_chip_that_its_neighbour_puts_out_is_counted(rig, chip, other, its_link, expected):
    chip = chip | {"enable_gpio": GPIO}
    light = await rig.start(board(chip, chip | other, on_chip_failure="keep-others"))
    await rig.set(900)
    eye, rig.fail = Eye(rig), refuse(its_link)

    async def cut_the_neighbour_and_move(on):
        light.set_balance(0 if on else -1)
        await rig.wait(0.005)
        light.set_brightness(900 if on else 850, "test", 0)

    await eye.shake(cut_the_neighbour_and_move)
    assert (eye.most_in_a_second, rig.ma) == expected


@pytest.mark.parametrize("other", [(72, 1700), (120, 800)], ids=["width", "rate"])
async def test_the_dip_between_two_timings_of_the_host_is_counted(rig, other):
    light = await rig.start(board(HEADSET, strobe=STROBE, default_brightness=500))
    eye, last = Eye(rig, full_ma=4), (72, 800)
    await eye.shake(lambda on: light.set_strobe(*(last if on else other)))
    assert (eye.most_in_a_second, rig.ma) == (3, approx(2, abs=0.01))
    assert light.status.peak_milliamps == approx(2 / (72 * 800e-6), abs=0.05)
    assert light.status.flash_cause == "strobe"


async def test_the_dip_of_taking_over_a_lit_chip_is_a_flash(rig):
    """An MP3314A with no enable line is lit from power-up, and must be put out to be set up."""
    rig.fail = lambda operation: rig._sleep(0.001)
    light = await rig.start(board(MP3314A, default_brightness=500))
    eye = Eye(rig, 45)
    await eye.shake(light.set_power, 8, every_s=0.03)
    assert sum(at_s < 1 for at_s in eye.flashes_s) == 2
