"""Telling a person's choice from a dimmer's, in the daemon."""

import random

import pytest
from pytest import approx

from wledd.policy.dims import Dims, Ledger
from wledd.policy.preference import with_choice

pytestmark = pytest.mark.looptime

QUIET = {"fault_poll_ms": 60_000}


def other_board(rig):
    steps = f"steps = {41 - rig.light.settings.steps}"
    lines = [line for line in rig.text.splitlines() if not line.startswith("steps")]
    return "\n".join(lines).replace("[backlight.panel]", f"[backlight.panel]\n{steps}")


async def carry_on(rig):
    pass


async def reload(rig):
    assert rig.light is not await rig.reload(other_board(rig))


async def restart(rig):
    await rig.restart()


async def crash(rig):
    await rig.kill()
    await rig.start(rig.text)


@pytest.mark.parametrize("meanwhile", [carry_on, reload, restart, crash])
async def test_a_restore_in_other_light_teaches_nothing(rig, shine, auto, meanwhile):
    """Clight 125."""
    await auto(10)
    await rig.set(50)
    await rig.wait(5)
    await meanwhile(rig)
    shine(1000)
    await rig.wait(30)
    await rig.set(250)
    await rig.wait(1)
    assert (rig.light.learned, rig.light.actual_brightness) == ((), 700)


async def test_a_dim_to_the_level_that_is_set_is_restored_too(rig, shine, auto):
    light = await auto(0)
    await rig.set(100)
    shine(1000)
    await rig.wait(30)
    await rig.set(100)
    assert (light.learned, light.brightness) == ((), 700)


async def lower_by_day_and_wait_for_dusk(rig, shine, auto):
    """Not a fixture, because fixtures wait on the real clock."""
    await auto(1000, **QUIET)
    await rig.set(300)
    await rig.wait(6)
    shine(30)
    await rig.wait(15)


async def test_keys_that_reach_an_old_level_are_a_choice(rig, shine, auto):
    """mobile-nixos 413."""
    await lower_by_day_and_wait_for_dusk(rig, shine, auto)
    while rig.light.step(1, "test") < 700:
        await rig.wait(0.3)
    await rig.wait(20)
    assert (rig.light.brightness, rig.light.learned) == (700, ((30, 70),))


async def test_a_return_by_another_route_is_a_choice(rig, shine, auto):
    await lower_by_day_and_wait_for_dusk(rig, shine, auto)
    rig.light.set_brightness(700, "slider")
    await rig.wait(20)
    assert (rig.light.brightness, rig.light.learned) == (700, ((30, 70),))


@pytest.mark.parametrize(
    ("hours", "lux", "restores"), [(11, 30, True), (13, 30, False), (100, 900, True)]
)
def test_in_other_light_a_restore_can_come_too_late(hours, lux, restores):
    dims = Dims(Ledger())
    dims.judge(0, "test", False, 70, 30, (), 1000)
    dims.note((1000, 30))
    dims.stay_lit(hours * 3600)
    assert dims.judge(1e6, "test", False, 30, 70, ((1000, 30),), lux).restores == restores


async def test_only_lit_time_counts_towards_too_late(rig, auto):
    light = await auto(**QUIET)
    await rig.set(50)
    for on in False, True:
        await rig.wait(10)
        light.set_power(on)
    assert light.memory.dims.lit_s == approx(10, abs=1)


async def test_a_slider_that_passes_an_old_level_restores_nothing(rig, shine, auto):
    light = await auto(100)
    await rig.set(300)
    await rig.wait(20)
    shine(10_000)
    await rig.wait(20)
    for level in range(900, 399, -10):
        await rig.set(level)
        await rig.wait(0.05)
    await rig.wait(20)
    assert (light.brightness, light.learned) == (400, ((100, 30), (10_000, 40)))


async def test_a_reset_during_a_dim_leaves_nothing_learned(rig, shine, auto):
    light = await auto(100)
    for level in 600, 50:
        await rig.set(level)
    light.set_learned(())
    await rig.wait(5)
    await rig.set(600)
    assert (light.brightness, light.learned) == (450, ())


@pytest.mark.parametrize("restored_while_off", [False, True])
@pytest.mark.parametrize("drop", [[100], [0], [500, 300, 100]])
async def test_a_drop_that_is_undone_teaches_nothing(rig, shine, auto, drop, restored_while_off):
    light = await auto(100, zero="off")
    await rig.set(500)
    shine(1000)
    await rig.wait(30)
    saved, learned = light.brightness, light.learned
    for level in drop:
        light.set_brightness(level, "script")
        await rig.wait(0.1)
    light.set_power(False)
    shine(0)
    await rig.wait(60)
    light.set_power(not restored_while_off)
    await rig.wait(10)
    light.set_brightness(saved, "script")
    light.set_power(True)
    await rig.wait(10)
    assert (light.learned, light.brightness) == (learned, 100)


async def test_a_drop_that_is_kept_stays_learned(rig, auto):
    light = await auto(1000)
    for level in 300, 400, 700:
        await rig.set(level)
        await rig.wait(60)
        assert (light.brightness, light.learned) == (level, ((1000, level / 10),))


class Household:
    """A person, a dimmer and the light, and what the person alone would have taught."""

    def __init__(self, rig, shine, seed):
        self.rig, self.shine, self.rng = rig, shine, random.Random(seed)
        self.lux, self.learned = 100, ()
        self.chosen = self.saved = None
        self.left = []

    async def change_the_light(self):
        self.lux = self.rng.choice([lux for lux in (0, 10, 100, 1000, 9000) if lux != self.lux])
        self.shine(self.lux)
        self.chosen = None
        await self.rig.wait(12)

    async def choose(self):
        light, before = self.rig.light, self.rig.light.brightness
        if self.rng.random() < 0.5:
            light.step(self.rng.choice([-3, -1, 1, 4]), "person")
        else:
            # To name a level that one has left is the manual's one exception.
            levels = [n for n in range(20, 1000) if all(abs(n - old) > 10 for old in self.left)]
            light.set_brightness(self.rng.choice(levels), "person")
        self.left.append(before)
        if light.brightness != before:
            self.chosen = light.brightness
            self.learned = with_choice(self.learned, self.lux, self.chosen / 10)
        await self.rig.wait(6)

    async def dim_or_restore(self):
        shown = self.rig.light.brightness
        if self.saved is None:
            self.saved, level = shown, self.rng.choice([shown * 3 // 10, 100, 1])
        else:
            self.saved, level = None, self.saved
        frames = self.rng.choice([1, 5])
        for frame in range(1, frames + 1):
            self.rig.light.set_brightness(shown + (level - shown) * frame // frames, "dimmer")
            await self.rig.wait(0.03)
        await self.rig.wait(self.rng.choice([1.5, 8]))

    async def blank(self):
        for on in False, True:
            self.rig.light.set_power(on)
            await self.rig.wait(3)

    async def replace_the_daemon(self):
        await self.rng.choice([reload, restart])(self.rig)
        await self.rig.wait(3)


@pytest.mark.parametrize("seed", range(8))
async def test_a_dimmer_teaches_nothing_and_the_last_choice_stands(rig, shine, auto, seed):
    await auto(100, **QUIET)
    house = Household(rig, shine, seed)
    acts = [house.change_the_light, house.choose, house.dim_or_restore] * 3
    for _ in range(30):
        await house.rng.choice([*acts, house.blank, house.replace_the_daemon])()
        if house.saved is None:
            assert rig.light.learned == house.learned
            if house.chosen is not None:
                assert rig.light.actual_brightness == approx(house.chosen, abs=1)
