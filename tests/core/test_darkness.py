"""Off stays off until the next boot, and Wake is a way out of the dark."""

import errno
import json
import os
from unittest.mock import Mock

import pytest
from pytest import approx

from tests.boards import MP3312L, MP3318, board
from wledd.base.seen import this_boot
from wledd.core.backlight import DARK_REASONS, Cap
from wledd.core.this_boot import ThisBoot
from wledd.frontends.keys import KeyActions
from wledd.settings.backlight import KeySettings

pytestmark = pytest.mark.looptime

LIT_MA = approx(6, abs=0.02)
LID = board(presence={"switch": "lid", "delay_ms": 0})


@pytest.mark.parametrize("end", ["stop", "kill"])
async def test_off_outlives_the_daemon(rig, end):
    light = await rig.start(board())
    light.set_power(False)
    await rig.wait(0.001)
    seen = rig.watch()
    await getattr(rig, end)()
    light = await rig.start(board())
    await rig.wait(3)
    assert (max([rig.ma, *seen]), light.power) == (0, False)
    light.set_power(True)
    await rig.restart()
    assert rig.ma == LIT_MA


async def test_a_new_boot_starts_lit(rig, monkeypatch):
    (await rig.start(board())).set_power(False)
    await rig.stop()
    (another := rig.folder / "boot_id").write_text("another")
    monkeypatch.setattr("wledd.base.seen._BOOT_ID", another)
    await rig.start(board())
    assert rig.ma == LIT_MA


@pytest.mark.parametrize("spoil", [{"power": None, "flashes": 7}, None])
async def test_a_spoilt_file_starts_lit(rig, spoil):
    (await rig.start(board())).set_power(False)
    await rig.stop()
    file = this_boot(rig.folder) / "memory/panel.json"
    file.write_text(json.dumps(spoil and json.loads(file.read_text()) | spoil))
    await rig.start(board())
    assert rig.ma == LIT_MA


async def test_off_outlives_a_crash_that_left_the_end_of_a_longer_record(rig):
    (await rig.start(board())).set_power(False)
    await rig.stop()
    file = this_boot(rig.folder) / "memory/panel.json"
    file.write_text(file.read_text() + "0], null]]}}\n")
    await rig.start(board())
    assert rig.ma == 0


@pytest.mark.parametrize("reason", ["shutdown", "sleep", "display", "idle"])
async def test_no_other_reason_outlives_the_daemon(rig, reason):
    (await rig.start(board())).set_dark(reason, True)
    await rig.restart()
    assert rig.ma == LIT_MA


async def test_a_folder_that_cannot_be_written_is_logged_once(rig, caplog, monkeypatch):
    light = await rig.start(board())
    monkeypatch.setattr(os, "ftruncate", Mock(side_effect=OSError(errno.ENOSPC, "full")))
    light.set_power(False)
    light.set_power(True)
    light.set_power(False)
    await rig.wait(0.001)
    assert (rig.ma, caplog.text.count("panel.json: full; a restart forgets it")) == (0, 1)


@pytest.mark.parametrize("reason", ["shutdown", "sleep"])
async def test_a_chip_stays_off_by_itself_once_wledd_cannot_hold_its_line(rig, reason):
    light = await rig.start(board(MP3312L))
    light.set_dark(reason, True)
    await rig.wait(0.1)
    assert light.supervisor.chips[0].shown.output.unattended
    await rig.stop()
    await rig.wait(1)
    assert rig.ma == 0


async def test_wake_overrides_a_lid_until_it_next_moves(rig):
    light = await rig.start(LID)
    rig.screen.set_present(False)
    await rig.wait(0.1)
    assert rig.ma == 0
    light.wake()
    await rig.wait(60)
    assert (rig.ma, light.status.dark_reason) == (LIT_MA, "")
    await rig.reload(LID.replace("fade_ms = 0", "fade_ms = 1"))
    await rig.restart()
    await rig.wait(2)
    assert rig.ma == LIT_MA
    for present in (True, False):
        rig.screen.set_present(present)
        await rig.wait(0.1)
    assert (rig.ma, rig.light.status.dark_reason) == (0, "lid")


async def test_a_wake_while_lit_does_not_disarm_the_sensor(rig):
    (await rig.start(LID)).wake()
    rig.screen.set_present(False)
    await rig.wait(0.1)
    assert rig.ma == 0


@pytest.mark.parametrize("reason", DARK_REASONS)
async def test_wake_overrides_only_a_lid_or_presence(rig, reason):
    light = await rig.start(board())
    light.set_dark(reason, True)
    light.wake()
    assert light.lit == (reason in ("lid", "presence"))


async def test_wake_lifts_neither_a_fault_nor_a_limit(rig):
    light = await rig.start(board(faults={"retries": 0}, limit_fade_ms=0))
    light.set_cap("heat", Cap(100, "thermal", protective=True))
    light.wake()
    await rig.wait(0.1)
    assert rig.ma == approx(2, abs=0.02)
    rig.model.inject("output-short", False)
    await rig.wait(2)
    light.set_dark("lid", True)
    light.wake()
    await rig.wait(2)
    assert rig.ma == 0


@pytest.mark.parametrize(
    ("reason", "key", "lit"),
    [("presence", 225, True), ("presence", 224, False), ("lid", 225, False)],
)
async def test_the_up_key_overrides_presence(rig, reason, key, lit):
    light = await rig.start(board())
    light.set_dark(reason, True)
    keys = KeyActions(light, KeySettings())
    keys.press("keyboard", key)
    keys.stop()
    assert light.lit == lit


async def test_a_wake_outlives_a_restart_while_the_sensor_is_still_stuck(rig):
    light = await rig.start(LID)
    light.set_dark("lid", True)
    light.wake()
    await rig.kill()
    assert ThisBoot(rig.folder).recall("panel", light.settings).overridden == {"lid"}


async def test_two_backlights_that_become_one_are_off_if_either_was(rig):
    second = MP3318 | {"i2c_bus": 2}
    await rig.start(board(MP3318) + board(second, name="other"))
    rig.registry.backlights["other"].set_power(False)
    light = await rig.reload(board(MP3318, second))
    assert (light.power, rig.ma) == (False, 0)
