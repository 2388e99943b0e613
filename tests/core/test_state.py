"""What survives a restart or a reload."""

import json

import pytest
from pytest import approx

from tests.boards import HEADSET, MP3309C, MP3312L, MP3318, STROBE, board, pin
from wledd.core.backlight import Cap

pytestmark = pytest.mark.looptime

AMBIENT = {"sensor": "light"}
VERSION_1 = """{"version": 1, "backlights": {"panel": {"brightness": 420, "max_brightness": 1000,
"auto": false, "balance": -0.25, "strobe": [72.0, 900], "learned": [[100.0, 60.0]]}}}"""


def state_file(rig):
    (rig.folder / "state").mkdir(exist_ok=True)
    return rig.folder / "state/state.json"


async def test_a_version_1_file_opens_whole_and_is_written_back_the_same(rig):
    state_file(rig).write_text(VERSION_1)
    light = await rig.start(board(HEADSET, strobe=STROBE, ambient=AMBIENT))
    assert (light.brightness, light.auto, light.scale.balance) == (420, False, -0.25)
    assert (light.scale.timing, light.learned) == ((72, 900), ((100, 60),))
    state_file(rig).unlink()
    light.set_balance(-0.25)
    await rig.stop()
    written = json.loads(state_file(rig).read_text())
    assert written["backlights"]["panel"].pop("chips") == ["/dev/i2c-1 at 0x28"]
    assert written["backlights"]["panel"].pop("dark") is False
    assert written == json.loads(VERSION_1)


async def test_after_a_kill_the_first_light_is_the_saved_level(rig):
    """SteamOS 1212."""
    await rig.start(board())
    await rig.set(100)
    await rig.wait(2.1)
    await rig.kill()
    rig.model.power_loss()
    seen = set()
    rig.sim.after_operation = lambda line: seen.add(round(rig.ma, 1))
    await rig.start(rig.text)
    assert seen == {0, 2}


@pytest.mark.parametrize(
    "blank",
    [
        lambda light: light.set_power(False),
        lambda light: light.set_brightness(0, "test"),
        lambda light: light.set_asleep(True),
        lambda light: light.set_cap("heat", Cap(10, "thermal")),
    ],
)
async def test_a_blanked_or_capped_value_is_never_saved(rig, blank):
    """systemd 29328."""
    light = await rig.start(board(zero="off"))
    await rig.set(700)
    blank(light)
    await rig.wait(5)
    (await rig.restart()).set_power(True)
    await rig.wait(1)
    assert rig.light.actual_brightness == 700


@pytest.mark.parametrize("own_cause", ["auto", "follows"])
async def test_asking_for_the_level_that_wledd_set_by_itself_saves_it_once(rig, own_cause):
    light = await rig.start(board())
    await rig.set(100)
    await rig.wait(3)
    light.set_brightness(700, own_cause)
    await rig.set(700)
    await rig.wait(3)
    assert json.loads(state_file(rig).read_text())["backlights"]["panel"]["brightness"] == 700
    state_file(rig).unlink()
    await rig.set(700)
    await rig.wait(3)
    assert not state_file(rig).exists()


async def test_writes_are_two_seconds_apart_and_the_last_choice_is_written(rig, monkeypatch):
    await rig.start(board())
    times = []
    real_write = rig.state._write
    monkeypatch.setattr(
        rig.state, "_write", lambda text: (times.append(rig.loop.time()), real_write(text))
    )
    for brightness in range(100):
        await rig.set(brightness)
        await rig.wait(0.05)
    await rig.wait(3)
    assert times == approx([0.1, 2.1, 4.1, 6.1], abs=0.01)
    assert json.loads(state_file(rig).read_text())["backlights"]["panel"]["brightness"] == 99


@pytest.mark.parametrize(
    "content",
    [
        "",
        "{",
        "[]",
        "\0\0\0\0",
        "[" * 10_000,
        VERSION_1.replace("420", "-1"),
        VERSION_1.replace("72.0", "0"),
        VERSION_1.replace(": 1,", ": 2,"),
    ],
    ids=lambda content: content[:20].encode().hex(),
)
async def test_a_corrupt_file_is_set_aside(rig, caplog, content):
    state_file(rig).write_text(content)
    assert (await rig.start(board())).actual_brightness == 300
    assert state_file(rig).with_suffix(".json.corrupt").read_text() == content
    assert "set aside" in caplog.text


async def test_a_full_disk_keeps_the_old_file_and_warns_once(rig, caplog):
    state_file(rig).write_text(VERSION_1)
    state_file(rig).with_suffix(".new").symlink_to("/dev/full")
    await rig.start(board())
    for brightness in (100, 200):
        await rig.set(brightness)
        await rig.wait(3)
    assert (rig.light.actual_brightness, state_file(rig).read_text()) == (200, VERSION_1)
    assert caplog.text.count("No space left") == 1


async def test_a_new_scale_keeps_the_share(rig):
    await rig.start(board())
    await rig.set(800)
    assert (await rig.restart(board(max_brightness=255, default_brightness=1))).brightness == 204


async def test_a_backlight_that_left_the_board_file_keeps_its_entry(rig):
    await rig.start(board())
    await rig.set(800)
    await rig.restart(board(MP3309C, name="other"))
    await rig.set(5)
    assert (await rig.restart(board())).brightness == 800


async def test_a_reload_leaves_an_unchanged_backlight_alone_and_darkens_a_removed_one(rig):
    light = await rig.start(board() + board(MP3309C, name="other"))
    assert await rig.reload(board()) is light
    assert [max(model.currents_ma().values()) > 0 for model in rig.models] == [True, False]


async def test_a_reload_applies_a_lower_limit_without_a_blink(rig):
    await rig.start(board())
    await rig.set(1000)
    seen = set()
    rig.sim.after_operation = lambda line: seen.add(round(rig.ma))
    light = await rig.reload(board(MP3318 | {"max_current_ma": 10}))
    assert (seen, light.brightness, round(rig.ma)) == ({20, 10}, 1000, 10)


async def test_a_reload_does_not_light_a_backlight_that_is_off(rig):
    (await rig.start(board())).set_power(False)
    await rig.reload(board(steps=5))
    assert rig.ma == 0


async def test_a_reload_does_not_light_a_chip_that_a_fault_switched_off(rig):
    await rig.start(board(faults={"retries": 0}))
    rig.model.inject("output-short", lasting=False)
    await rig.wait(2)
    light = await rig.reload(board(faults={"retries": 0}, steps=5))
    await rig.wait(5)
    assert (rig.ma, light.faults) == (0, ["output-short"])


@pytest.mark.parametrize(
    ("chip", "change"),
    [
        (
            MP3318 | {"brightness_mode": "pwm", "pwm_polarity": "active-low", "pwm_hz": 4000},
            {"pwm_hz": 1000},
        ),
        (MP3318 | {"brightness_mode": "pwm", "pwm_hz": 1000}, {"pwm_hz": 4000}),
        (MP3309C | {"dimming": "pwm"}, {"max_current_ma": 6.2}),
    ],
)
async def test_a_reload_of_a_pwm_dimmed_chip_never_overshoots(rig, chip, change):
    chip = chip | {"pwm": pin(0)}
    await rig.start(board(chip))
    seen = []
    rig.sim.after_operation = lambda line: seen.append(rig.ma)
    await rig.stop()
    await rig.start(
        board(chip | change, default_brightness=1000 if "max_current_ma" in change else 300)
    )
    assert 5.9 < seen[-1] <= max(seen) <= 6.2


async def test_a_failed_save_is_tried_again(rig):
    draft = state_file(rig).with_suffix(".new")
    draft.symlink_to("/dev/full")
    await rig.start(board())
    await rig.set(100)
    await rig.wait(5)
    draft.unlink()
    await rig.wait(30)
    assert json.loads(state_file(rig).read_text())["backlights"]["panel"]["brightness"] == 100


async def test_the_level_before_blanking_keeps_its_share_across_a_new_scale(rig):
    await rig.start(board(zero="off"))
    await rig.set(800), await rig.set(0)
    light = await rig.reload(board(zero="off", max_brightness=10_000))
    light.set_balance(0)
    assert (await rig.restart()).brightness == 8000


async def test_a_new_name_does_not_light_a_chip_that_a_fault_switched_off(rig):
    await rig.start(board(faults={"retries": 0}))
    rig.model.inject("output-short", lasting=False)
    await rig.wait(2)
    light = await rig.reload(board(faults={"retries": 0}, name="renamed"))
    await rig.wait(5)
    assert (light.actual_brightness, light.faults) == (0, ["output-short"])


async def test_a_design_that_check_calls_unsafe_is_warned_of(rig, caplog):
    await rig.start(board(MP3312L | {"max_current_ma": 10}))
    assert "panel: mp3312l: UNSAFE power-up current" in caplog.text
