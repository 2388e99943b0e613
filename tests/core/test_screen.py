"""The light follows the display, its refresh rate, and whoever looks at it."""

import shutil
from unittest.mock import Mock

import pytest
from pytest import approx

from tests.boards import MP3314A, PANEL, board
from wledd.daemon.sim_screen import put
from wledd.host.display import POLL_S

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


def sysfs(rig, connector="DSI-1", **files):
    for name, value in files.items():
        put(rig.screen.screens.folder / f"card0-{connector}" / name, value)


@pytest.mark.parametrize(("others", "lit"), [([], False), (["HDMI-A-1"], False), (["DSI-1"], True)])
async def test_a_connector_of_no_type_is_the_panel_unless_there_is_a_better(rig, others, lit):
    await rig.start(board())
    rig.screen.fit = lambda settings: None
    sysfs(rig, "Unknown-1", status="connected", enabled="disabled", dpms="Off")
    for other in others:
        sysfs(rig, other, status="connected", enabled="enabled", dpms="On")
    await rig.reload(board(display={}))
    await rig.wait(1)
    assert bool(rig.ma) == lit


@pytest.mark.parametrize(("connector", "rate_hz"), [(None, 0), ("Unknown-1", 90)])
async def test_the_rate_of_a_connector_of_no_type_is_believed_only_if_it_is_named(
    rig, connector, rate_hz
):
    await rig.start(board())
    rig.screen.fit, rig.screen.rate_hz = lambda settings: None, 90
    sysfs(rig, "Unknown-1", status="connected", enabled="enabled", dpms="On")
    light = await rig.reload(board(MP3314A, strobe=PANEL, display={"connector": connector}))
    await rig.wait(1)
    assert light.status.refresh_rate == rate_hz


async def test_one_reading_of_disabled_does_not_darken(rig):
    await rig.start(board(display={}))
    seen = rig.watch()
    rig.screen.screens.pause = lambda: sysfs(rig, enabled="enabled")
    for _ in range(5):
        sysfs(rig, enabled="disabled")
        await rig.wait(POLL_S)
    assert min(seen) == LIT_MA
    rig.screen.screens.pause = lambda: None
    sysfs(rig, enabled="disabled")
    await rig.wait(POLL_S)
    assert rig.ma == 0


@pytest.mark.parametrize("connector", ["eDP-1", "DSI-1"])
async def test_self_refresh_is_lit_and_a_blanking_that_sysfs_hides_is_dark(rig, connector):
    await rig.start(board(display={"connector": connector}))
    for on in True, False, True:
        rig.screen.set_on(on)
        sysfs(rig, connector, dpms="Off")
        await rig.wait(0.3)
        assert bool(rig.ma) == on


@pytest.mark.parametrize(("connector", "lit"), [("eDP-1", True), ("DSI-1", False)])
@pytest.mark.parametrize("answer", [None, PermissionError()])
async def test_if_the_card_cannot_confirm_only_edp_stays_lit(rig, connector, lit, answer, mocked):
    await rig.start(board(display={"connector": connector}))
    mocked("is_active", side_effect=[answer] * 9)
    rig.screen.set_on(False)
    await rig.wait(1)
    assert bool(rig.ma) == lit
    sysfs(rig, connector, enabled="disabled")
    await rig.wait(0.3)
    assert rig.ma == 0


@pytest.fixture
def mocked(rig):
    def mock(method, **behaviour):
        setattr(rig.screen, method, method := Mock(**behaviour))
        return method

    return mock


async def test_a_blanked_pci_card_is_never_asked(rig, mocked):
    await rig.start(board(MP3314A, strobe=PANEL, display={"connector": "eDP-1"}))
    device = rig.screen.screens.folder / "card0/device"
    device.mkdir(parents=True)
    (device / "subsystem").symlink_to("../../bus/pci")
    questions = mocked("is_active"), mocked("refresh")
    rig.screen.set_on(False)
    await rig.wait(5)
    assert (rig.ma, [each.call_count for each in questions]) == (0, [0, 0])


async def test_a_screen_that_unplugs_itself_in_standby_is_dark_until_it_is_on(rig):
    display = {"connector": "HDMI-A-1"}
    await rig.start(board(display=display))
    rig.screen.set_on(False)
    rig.screen.fit = lambda settings: None
    sysfs(rig, "HDMI-A-1", status="disconnected")
    await rig.wait(0.3)
    seen = rig.watch()
    await rig.reload(board(display=display, steps=10))
    await rig.wait(1)
    sysfs(rig, "HDMI-A-1", status="connected")
    await rig.wait(1)
    assert max([rig.ma, *seen]) == 0
    rig.screen.set_on(True)
    await rig.wait(0.3)
    assert rig.ma == LIT_MA


async def test_a_connector_that_was_never_plugged_in_counts_as_on(rig):
    await rig.start(board())
    rig.screen.fit = lambda settings: None
    sysfs(rig, "HDMI-A-1", status="disconnected", enabled="disabled", dpms="Off")
    await rig.reload(board(display={"connector": "HDMI-A-1"}))
    await rig.wait(1)
    assert rig.ma == LIT_MA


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


async def test_the_delay_keeps_a_light_on_but_brings_none_on(rig):
    light = await rig.start(board(presence=FACE))
    light.set_dark("display", True)
    rig.screen.set_present(False)
    await rig.wait(0.3)
    seen = rig.watch()
    light.set_dark("display", False)
    await rig.wait(2)
    assert (max(seen, default=0), light.dark_reason) == (0, "presence")


async def test_proximity_has_hysteresis_and_a_failed_sensor_means_present(rig):
    light = await rig.start(board(presence=FACE))
    for reading, lit in (85, True), (79, False), (99, False), (100, True), (0, False), ("?", True):
        put(rig.folder / "sim/proximity", reading)
        await rig.wait(2)
        assert bool(rig.ma) == lit, reading
    assert light.failed_sensors == {"proximity"}


async def test_the_threshold_is_the_boards_near_level_unless_it_has_none(rig, caplog):
    sensor = rig.folder / "iio:device0"
    put(sensor / "in_proximity_nearlevel", 250)
    put(sensor / "in_proximity_raw", 0)
    light = await rig.start(board(presence={"sensor": str(sensor), "hysteresis": 20}))
    for reading, lit in (249, False), (250, True), (230, True), (229, False):
        put(sensor / "in_proximity_raw", reading)
        await rig.wait(2)
        assert bool(rig.ma) == lit, reading
    put(sensor / "in_proximity_nearlevel", 0)
    await rig.wait(1)
    assert (rig.ma, light.failed_sensors) == (LIT_MA, {"proximity"})
    assert "set presence.threshold" in caplog.text


WATCHERS = pytest.mark.parametrize(
    ("table", "reason"),
    [
        ({"presence": {"switch": "lid"}}, "lid"),
        ({"presence": {"switch": "proximity"}}, "presence"),
        ({"presence": FACE}, "presence"),
        ({"display": {}}, "display"),
    ],
)
PAUSES = pytest.mark.parametrize(
    "pause", [lambda b, dark: b.set_asleep(dark), lambda b, dark: b.set_power(not dark)]
)


def set_watched(rig, watched):
    rig.screen.set_present(watched)
    rig.screen.set_on(watched)


@WATCHERS
@PAUSES
@pytest.mark.parametrize("left", ["just before", "during", "told late"])
async def test_it_looks_before_lighting(rig, table, reason, pause, left):
    """No time passes in sleep, since the loop's clock stops with the machine."""
    light = await rig.start(board(**table))
    await rig.wait(1)
    set_watched(rig, left != "just before")
    pause(light, True)
    await rig.wait(0.001)
    seen = rig.watch()
    set_watched(rig, left == "told late")
    pause(light, False)
    set_watched(rig, False)
    await rig.wait(2)
    assert (max([rig.ma, *seen]), light.dark_reason) == (0, reason)


@WATCHERS
@PAUSES
async def test_looking_takes_only_a_moment_and_the_delay_then_counts(rig, table, reason, pause):
    light = await rig.start(board(**table))
    pause(light, True)
    await rig.wait(1)
    pause(light, False)
    await rig.wait(0.03)
    assert rig.ma == LIT_MA
    rig.screen.set_present(False)
    await rig.wait(0.9)
    assert rig.ma == LIT_MA


async def test_a_start_with_nobody_there_shows_no_light(rig):
    put(sensor := rig.folder / "face", 0)
    rig.job_delay_s = 0.05
    seen = rig.watch()
    light = await rig.start(board(presence=FACE | {"sensor": str(sensor)}))
    await rig.wait(2)
    assert (max(seen), light.dark_reason) == (0, "presence")


async def test_a_stuck_sensor_holds_the_light_back_only_for_a_moment(rig):
    light = await rig.start(board(presence=FACE))
    light.set_power(False)
    await rig.wait(1)
    rig.job_delay_s = 20
    light.set_power(True)
    await rig.wait(0.2)
    rig.job_delay_s = 0
    assert rig.ma == 0
    await rig.wait(0.1)
    assert rig.ma == LIT_MA
