"""The light follows the display, its refresh rate, and whoever looks at it."""

import shutil

import pytest
from pytest import approx

from tests.boards import MP3314A, PANEL, board
from wledd.daemon.sim_screen import put

pytestmark = pytest.mark.looptime

LIT_MA = approx(6, abs=0.02)
FACE = {"sensor": "face", "threshold": 100, "hysteresis": 20, "delay_ms": 1000}


async def test_blanking_darkens_in_time_and_waking_restores_the_level_after_the_delay(rig):
    light = await rig.start(board(display={"on_delay_ms": 500}))
    assert rig.ma == LIT_MA
    rig.screen.set_on(False)
    await rig.wait(0.3)
    assert (rig.ma, light.dark_reason, light.power) == (0, "display", True)
    await rig.set(600)
    rig.screen.set_on(True)
    await rig.wait(0.49)
    assert rig.ma == 0
    await rig.wait(0.31)
    assert (rig.ma, light.dark_reason) == (approx(12, abs=0.02), "")


async def test_waking_the_screen_does_not_undo_off(rig):
    light = await rig.start(board(display={}))
    rig.screen.set_on(False)
    light.set_power(False)
    await rig.wait(1)
    rig.screen.set_on(True)
    await rig.wait(1)
    assert (rig.ma, light.dark_reason) == (0, "power")


async def test_a_reload_does_not_light_a_blanked_screen_unless_it_drops_the_table(rig):
    await rig.start(board(display={}))
    rig.screen.set_on(False)
    await rig.wait(1)
    seen = rig.watch()
    await rig.reload(board(display={}, steps=10))
    await rig.wait(1)
    assert max([rig.ma, *seen]) == 0
    await rig.reload(board())
    assert rig.ma == LIT_MA


async def test_a_missing_connector_means_lit_and_a_renumbered_one_is_followed(rig, caplog):
    await rig.start(board(display={"connector": "DSI-1"}))
    drm = rig.screen.screens.folder
    rig.screen.set_on(False)
    await rig.wait(1)
    shutil.move(drm / "card0-DSI-1", rig.folder / "away")
    await rig.wait(1)
    assert rig.ma == LIT_MA
    assert caplog.text.count("there is no connector DSI-1") == 1
    shutil.move(rig.folder / "away", drm / "card7-DSI-1")
    await rig.wait(0.3)
    assert rig.ma == 0


async def test_no_light_is_read_while_the_screen_is_blank(rig):
    light = await rig.start(board(display={}, ambient={"sensor": "x"}))
    await rig.wait(5)
    rig.screen.set_on(False)
    await rig.wait(1)
    rig.simulation._set_light(5000)
    await rig.wait(30)
    assert light.lux == 100


async def test_a_mode_change_keeps_the_average_under_a_cap_for_the_fastest_mode(rig):
    light = await rig.start(board(MP3314A, strobe=PANEL, display={}))
    for rate_hz in 60, 120, 72, 90:
        rig.screen.set_rate(rate_hz)
        await rig.wait(0.3)
        assert light.scale.refresh.rate_hz == rate_hz
        assert rig.ma == approx(1.2, abs=0.01)
    # 4 mA at 120 Hz is 3 mA at 90.
    assert await rig.set(1000) == approx(3, abs=0.01)
    assert light.limit == (750, "refresh-rate")
    rig.screen.set_rate(120)
    assert 3.98 < rig.ma <= 4


async def test_a_claim_does_not_override_the_display(rig):
    light = await rig.start(board(MP3314A, strobe=PANEL, display={}))
    await rig.wait(1)
    light.set_strobe(50, 200)
    await rig.wait(1)
    assert rig.ma == approx(1.2, abs=0.01)


@pytest.mark.parametrize(
    ("presence", "reason"),
    [(FACE, "presence"), ({"switch": "proximity"}, "presence"), ({"switch": "lid"}, "lid")],
)
async def test_nobody_there_darkens_after_the_delay_and_a_return_relights(rig, presence, reason):
    light = await rig.start(board(presence=presence))
    rig.screen.set_present(False)
    await rig.wait(0.99)
    assert rig.ma == LIT_MA
    await rig.wait(0.3)
    assert (rig.ma, light.dark_reason) == (0, reason)
    rig.screen.set_present(True)
    await rig.wait(0.3)
    assert rig.ma == LIT_MA


async def test_proximity_has_hysteresis_and_a_failed_sensor_means_present(rig):
    light = await rig.start(board(presence=FACE))
    for reading, lit in (85, True), (79, False), (99, False), (100, True), (0, False), ("?", True):
        put(rig.folder / "sim/proximity", reading)
        await rig.wait(2)
        assert bool(rig.ma) == lit, reading
    assert light.failed_sensors == {"proximity"}
