"""The second boot, with the merged tree: wledd against the record of Linux's driver. In order."""

import pickle
from pathlib import Path

import pytest

from tests.system.guest import BACKLIGHTS, Unit, output, run, wait_for
from tests.system.moving.soc import CHIPS, DISABLED, DISPLAY, PANEL, RECORD, describe, follow


@pytest.fixture(scope="module")
def linux():
    return pickle.loads(RECORD.read_bytes())


@pytest.fixture(autouse=True)
def journal():
    yield
    print(output("journalctl", "-b", "-o", "short-monotonic", "-u", "wledd", "-n", 40))


def test_the_panel_probes_and_linuxs_driver_has_no_chip(soc):
    wait_for(lambda: PANEL.exists() and DISPLAY.exists())
    assert not list(Path("/sys/bus/i2c/drivers").glob("mp3309c/*-0017"))


def test_each_chip_comes_to_the_light_that_it_had(soc, linux):
    wait_for(lambda: Unit("wledd").show("ActiveState") == "active", 300)
    DISPLAY.write_text("1")
    soc.settle({name: found["first"] for name, found in linux.items()})
    assert soc.light("mp3309c").step == 20
    assert Unit("wledd").show("NRestarts") == "0"


@pytest.mark.parametrize("name", [name for name, chip in CHIPS.items() if chip.left_lit])
def test_a_chip_left_lit_goes_there_with_no_blink(soc, name):
    lights = soc.history[name]
    assert all(lights), lights
    strengths = [light.strength for light in lights]
    assert strengths == pytest.approx(sorted(strengths), rel=1e-4), lights
    assert len({light.register_1 for light in lights}) == 1


@pytest.mark.parametrize("name", [name for name, chip in CHIPS.items() if not chip.left_lit])
def test_a_dark_chip_lights_with_no_flash(soc, linux, name):
    first = linux[name]["first"]
    brightest = max(light.strength if light else 0 for light in soc.history[name])
    assert brightest == pytest.approx(first.strength if first else 0, rel=1e-4), soc.history[name]


@pytest.mark.parametrize("name", CHIPS)
def test_clients_see_the_same_device_but_for_its_type(linux, name):
    was = linux[name]["device"]
    assert (was["type"], was["scale"]) == ("raw", "linear")
    renamed = was["brightnessctl"].replace("mp3309c", name)
    assert describe(name) == was | {"type": "platform", "brightnessctl": renamed}


def test_the_manuals_checks_pass():
    said = follow("Check")
    print(said)
    assert "mp3309c" in said


def test_the_panel_blanks(soc, linux):
    for enabled in "0", "1":
        DISPLAY.write_text(enabled)
        soc.settle({"mp3309c": linux["mp3309c"]["first"] if enabled == "1" else None})


def test_brightnessctl_sets_the_level(soc, linux):
    run("brightnessctl", "-d", "mp3309c", "set", 3, user="viewer")
    soc.settle({"mp3309c": linux["mp3309c"]["levels"][3]})


@pytest.mark.timeout(1800)
def test_every_level_is_linuxs(soc, linux):
    for level in range(256):
        wanted = {n: f["levels"][level] for n, f in linux.items() if level < len(f["levels"])}
        for name in wanted:
            (BACKLIGHTS / name / "brightness").write_text(str(level))
        soc.settle(wanted)


def test_off_is_dark_even_where_linux_stays_lit(soc, linux):
    assert [name for name, found in linux.items() if found["off"]] == ["mp3309c-9"]
    for name in CHIPS:
        (BACKLIGHTS / name / "bl_power").write_text("4")
    soc.settle(dict.fromkeys(CHIPS))
    for name in CHIPS:
        (BACKLIGHTS / name / "bl_power").write_text("0")
    soc.settle({name: found["levels"][-1] for name, found in linux.items()})


def test_the_disabled_chip_was_left_alone(soc):
    assert [soc.reports.count(key) for key in (DISABLED.registers, DISABLED.pin)] == [1, 1]


def test_undoing_gives_the_original_tree_back():
    original = Path("/boot/board.dtb.before-wledd").read_bytes()
    assert b"wledd,placeholder" not in original
    follow("Undo", block=1)
    assert Path("/boot/board.dtb").read_bytes() == original
    assert Unit("wledd").show("UnitFileState") == "disabled"
