"""The mirror against a folder of plain files. A kernel device is in the system tests."""

import random

import pytest

from tests.boards import board
from tests.frontends.placeholder import Placeholder
from tests.rig import refuse
from wledd.daemon.sim_screen import SimScreen
from wledd.frontends.mirror import Mirror

pytestmark = pytest.mark.looptime


@pytest.fixture
async def mirrored(rig):
    mirrors = []

    async def start(maximum=255):
        device = Placeholder(rig.folder / "class/placeholder")
        if maximum:
            device.appear(maximum)
        mirrors.append(Mirror(await rig.start(board()), "placeholder", device.folder.parent))
        return device

    yield start
    mirrors[0].close()


async def test_the_placeholders_default_is_overwritten_not_followed(rig, mirrored):
    device = await mirrored()
    await rig.wait(2)
    assert (rig.light.brightness, device["brightness"]) == (300, 76)


async def test_levels_and_power_go_both_ways_and_a_fade_shows_only_its_target(rig, mirrored):
    device = await mirrored()
    device["brightness"], device["bl_power"] = 51, 4
    await rig.wait(0.6)
    assert (rig.light.brightness, rig.light.power) == (200, False)
    rig.light.set_power(True)
    rig.light.set_brightness(1000, "test", 5000)
    await rig.wait(0.1)
    assert (device["brightness"], device["bl_power"]) == (255, 0)


@pytest.mark.load
@pytest.mark.parametrize("maximum", [7, 255, 65535])
async def test_no_echo_and_no_drift_over_a_thousand_round_trips(rig, mirrored, maximum):
    device = await mirrored(maximum)
    causes, choose = [], random.Random(1).randint
    rig.light.requested.listen(lambda brightness, cause: causes.append(cause))
    for _ in range(1000):
        await rig.set(brightness := choose(0, 1000))
        await rig.wait(0.55)
        assert (rig.light.brightness, "mirror" in causes) == (brightness, False)
        device["brightness"] = level = choose(0, maximum)
        await rig.wait(0.55)
        assert device["brightness"] == level
        assert abs(rig.light.brightness / 1000 - level / maximum) <= max(1 / maximum, 0.001)
        causes.clear()


async def test_a_device_that_comes_late_or_comes_again_is_picked_up(rig, mirrored, caplog):
    device = await mirrored(maximum=None)
    await rig.wait(5)
    for maximum in (100, 10):
        device.appear(maximum)
        await rig.wait(1)
        assert (rig.light.brightness, device["brightness"]) == (300, maximum * 0.3)
    assert caplog.text.count("cannot mirror") == 1


async def currents(rig, seconds):
    seen = set()
    rig.sim.after_operation = lambda operation: seen.add(rig.ma)
    await rig.wait(seconds)
    return seen | {rig.ma}


async def test_a_dark_chip_waits_for_its_panel(rig, lcd):
    await rig.start(board(mirror="lcd"))
    assert (await currents(rig, 60), rig.light.dark_reason) == ({0}, "display")
    lcd["device/blanked"] = 0
    await rig.wait(1)
    assert rig.ma > 0


@pytest.mark.parametrize("bus_comes_after_s", [0, 5])
async def test_a_lit_chip_stays_lit_until_its_panel_blanks_it(rig, lcd, bus_comes_after_s):
    await rig.start(board())
    await rig.stop()
    lit_ma, works = rig.ma, rig.fail
    if bus_comes_after_s:
        rig.fail = refuse("")
        rig.loop.call_later(bus_comes_after_s, setattr, rig, "fail", works)
    await rig.start(board(mirror="lcd"))
    assert (await currents(rig, 60), rig.light.dark_reason) == ({lit_ma}, "")
    assert await rig.set(1000) > lit_ma > 0
    lcd["device/blanked"] = 1
    await rig.wait(1)
    assert rig.ma == 0


async def test_a_display_table_that_finds_no_connector_goes_by_the_panel(rig, lcd, monkeypatch):
    monkeypatch.setattr(SimScreen, "fit", lambda self, settings: None)
    text = board(mirror="lcd", display={"on_delay_ms": 2000})
    await rig.start(text)
    assert await currents(rig, 5) == {0}
    for _ in range(2):
        lcd["device/blanked"] = 0
        assert await currents(rig, 1.9) == {0}
        await rig.wait(1)
        assert rig.ma > 0
        lcd["device/blanked"] = 1
        await rig.wait(0.6)
        assert (rig.ma, rig.light.dark_reason) == (0, "display")
    seen = rig.watch()
    await rig.reload(text.replace("2000", "0"))
    await rig.restart()
    await rig.wait(5)
    assert max([rig.ma, *seen]) == 0


async def test_a_display_table_that_finds_its_connector_goes_by_that(rig, lcd):
    await rig.start(board(mirror="lcd", display={}))
    await rig.wait(1)
    assert rig.ma > 0
    lcd["device/blanked"] = 0
    rig.screen.set_on(False)
    await rig.wait(1)
    assert rig.ma == 0


async def test_a_blanked_panel_stays_dark_while_its_placeholder_cannot_be_read(rig, lcd):
    lcd["device/blanked"] = 1
    await rig.start(board(mirror="lcd"))
    (lcd.folder / "brightness").unlink()
    assert await currents(rig, 5) == {0}


@pytest.mark.parametrize(
    ("curve", "scale"),
    [("linear", "linear"), ("perceptual", "non-linear"), ("chip-steps", "non-linear")],
)
async def test_a_placeholder_is_given_the_scale_of_the_curve(rig, lcd, curve, scale):
    await rig.start(board(mirror="lcd", curve=curve))
    assert (lcd.folder / "scale").read_text() == f"{scale}\n"


async def test_every_dark_level_is_mirrored_as_0(rig):
    device = Placeholder(rig.folder / "class/placeholder")
    device.appear(3)
    light = await rig.start(board(curve=[0, 0, 5, 100], default_brightness=1))
    Mirror(light, "placeholder", device.folder.parent).close()
    assert device["brightness"] == 0
