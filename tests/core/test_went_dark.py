"""A light that fell unasked returns only after the loop has had its say."""

import pytest

from tests.boards import MP3022, MP3309C, MP3314A, MP3318, board
from wledd.chips.levels import OFF
from wledd.core.runner import Frame

pytestmark = pytest.mark.looptime


async def refusing(rig, table):
    """Start a board whose chip is given OFF when it goes dark. Return the current at each fall."""
    light = await rig.start(board(table))
    chip, falls = light.supervisor.chips[0], []

    def refuse():
        falls.append(rig.ma)
        chip.runner.show(Frame(OFF, 0))
        chip.runner.show = lambda frame: None

    chip.went_dark.listen(refuse)
    return falls


@pytest.mark.parametrize("chip", [MP3314A, MP3309C, MP3318])
@pytest.mark.parametrize("then", ["a poll", "a new level", "a lost bus"])
async def test_a_chip_that_was_reset_is_dark_until_the_loop_has_heard(rig, chip, then):
    falls = await refusing(rig, chip)
    rig.model.power_loss()
    if then == "a new level":
        await rig.set(100)
    elif then == "a lost bus":
        rig.sim.set_bus_present(f"panel/{chip['model']}", False)
        await rig.wait(2)
        rig.sim.set_bus_present(f"panel/{chip['model']}", True)
    await rig.wait(3)
    assert (falls, rig.ma) == ([0], 0)


async def test_clearing_a_fault_is_a_fall(rig):
    falls = await refusing(rig, MP3318)
    rig.model.inject("led-short", lasting=False)
    await rig.wait(1)
    rig.light.clear_faults()
    await rig.wait(1)
    assert (falls, rig.ma) == ([0], 0)


async def test_a_fault_that_switches_off_is_a_fall(rig):
    falls = await refusing(rig, MP3318)
    rig.model.inject("output-short", lasting=False)
    await rig.wait(1.5)
    assert len(falls) == 1


async def test_a_bus_that_was_lost_under_a_steady_light_is_no_fall(rig):
    falls = await refusing(rig, MP3318)
    for present in False, True:
        rig.sim.set_bus_present("panel/mp3318", present)
        await rig.wait(3)
    assert (falls, rig.ma) == ([], pytest.approx(6, abs=0.01))


@pytest.mark.parametrize("chip", [MP3022, MP3309C, MP3318])
async def test_a_loose_supply_is_not_relit_at_every_poll(rig, chip):
    await rig.start(board(chip, fault_poll_ms=20, default_brightness=1000))
    lit = []
    for _ in range(60):
        rig.model.power_loss()
        await rig.wait(0.05)
        lit.append(rig.ma > 0)
    assert 3 <= sum(lit) <= 9
