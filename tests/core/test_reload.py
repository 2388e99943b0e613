"""A reload applies whole or not at all."""

import asyncio
import errno
import os
import sys
import threading
from contextlib import contextmanager
from itertools import count

import pytest
from pytest import approx

from tests.boards import GPIO, MP3314A, MP3318, PANEL, WIDTH, board
from tests.frontends.placeholder import Placeholder
from tests.rig import refuse
from wledd.base import inotify
from wledd.base.errors import Failure
from wledd.config import load
from wledd.daemon import board as board_module
from wledd.daemon.simulation import Simulation
from wledd.dbus.session import BusSession
from wledd.frontends.files import FileTree
from wledd.frontends.mirror import Mirror
from wledd.host.sleep import SleepGuard

# Python announces these to audit hooks.
AUDITED = {"open", "os.mkdir", "os.chmod", "os.symlink", "os.remove", "os.scandir", "os.listdir"}
_on_audited = []
sys.addaudithook(lambda event, _: event in AUDITED and [hook() for hook in _on_audited])

OLD = board(MP3318 | {"max_current_ma": 15}, default_brightness=1000)
EVERY_WATCHER = {
    "thermal": {"sensor": "x", "curve": [[45, 100], [60, 25]]},
    "battery": {},
    "display": {},
    "presence": {"sensor": "near"},
    "ambient": {"sensor": "light"},
    "idle": {"off_after_s": 100},
    "schedule": [{"from": "3:00", "until": "3:01", "percent": 99}],
}
NEW = board(MP3318 | {"max_current_ma": 5}) + board(
    MP3314A | {"i2c_bus": 2}, name="added", strobe=WIDTH, mirror="dsi", **EVERY_WATCHER
)


@contextmanager
def failing_step(number, rig, monkeypatch):
    """Refuse that one of all the files, folders, watches and threads that are asked for."""
    steps, failed = count(), []

    def step():
        if next(steps) == number:
            failed.append(number)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def refusable(action):
        return lambda *arguments: step() or action(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", refusable(os.pwrite))
        patch.setattr(inotify, "_checked", refusable(inotify._checked))
        patch.setattr(rig, "for_bus", refusable(rig.for_bus))
        patch.setattr(rig.simulation, "clock", refusable(rig.simulation.clock))
        # The poller's first look starts its thread, so only that one can fail.
        poller = rig.screen.screens.poller
        add, first = poller.add, iter([refusable(poller.add)])
        patch.setattr(poller, "add", lambda look: next(first, add)(look))
        _on_audited.append(step)
        try:
            yield failed
        finally:
            _on_audited.clear()


@pytest.mark.looptime
async def test_whichever_step_fails_the_old_board_runs_on_or_the_new_one_runs(
    rig, monkeypatch, write
):
    await rig.start(OLD)
    tree, chip = FileTree(rig.folder / "backlight", rig.registry), rig.model
    new, refusals = load(write(NEW, "new.toml")), []
    # Once beforehand, so that every import has been made.
    await rig.board.apply(new)
    for number in count():
        old = await rig.reload(OLD)
        await rig.wait(2.5)
        writes, kept = rig.writes(), sorted(rig.folder.glob("backlight/*"))
        with failing_step(number, rig, monkeypatch) as failed:
            try:
                await rig.board.apply(new)
            except Failure as error:
                refusals.append(str(error))
        if rig.light is old:
            assert list(rig.registry.backlights) == ["panel"]
            assert (rig.writes(), sorted(rig.folder.glob("backlight/*"))) == (writes, kept)
        await rig.wait(1.1)
        if rig.light is not old:
            assert (rig.folder / "backlight/added/max_brightness").read_text() == "1000\n"
        limit_ma = 15 if rig.light is old else 5
        assert max(chip.currents_ma().values()) == approx(limit_ma, abs=0.05), number
        rig.light.set_power(False)
        await rig.wait(0.01)
        assert max(chip.currents_ma().values()) == 0, number
        rig.light.set_power(True)
        if not failed:
            break
    assert len(refusals) > 30
    assert all(each.endswith("No space left on device") for each in refusals)
    tree.close()


async def test_of_two_reloads_at_once_the_newer_file_is_applied_last(rig, monkeypatch):
    await rig.start(OLD)
    path, first_has_read, go_on = rig.folder / "board.toml", threading.Event(), threading.Event()

    def slow_at_first(path):
        config = load(path)
        if not first_has_read.is_set():
            first_has_read.set()
            go_on.wait()
        return config

    monkeypatch.setattr(board_module, "load", slow_at_first)
    path.write_text(board(steps=1))
    first = asyncio.create_task(rig.board.reload(path))
    await asyncio.to_thread(first_has_read.wait)
    path.write_text(board(steps=2))
    second = asyncio.create_task(rig.board.reload(path))
    # Without the lock, the second has all the time that it needs to overtake.
    await asyncio.wait([second], timeout=0.2)
    go_on.set()
    await asyncio.gather(first, second)
    assert rig.light.settings.steps == 2


@pytest.mark.looptime
async def test_a_halt_in_the_middle_of_a_reload_still_darkens_the_chip(rig, write):
    await rig.start(OLD)
    rig.job_delay_s = 0.1
    reloading = asyncio.create_task(rig.board.apply(load(write(board(steps=5), "new.toml"))))
    await rig.wait(0.05)
    rig.light.set_dark("shutdown", True)
    reloading.cancel()
    await rig.stop()
    assert rig.ma == 0


@pytest.mark.looptime
async def test_a_lower_limit_is_not_called_in_force_while_the_bus_is_stuck(rig):
    await rig.start(OLD)
    rig.job_delay_s = 10
    light = await rig.reload(board(MP3318 | {"max_current_ma": 5}))
    assert (rig.ma, light.status.in_force) == (approx(15, abs=0.02), False)
    await rig.wait(100)
    assert (rig.ma, light.status.in_force) == (approx(5, abs=0.02), True)


@pytest.mark.looptime
class TestWhileTheOldBacklightLetsGo:
    """Its bus is slow, so the reload is under way for a while."""

    async def reloading(self, rig, text):
        rig.job_delay_s = 0.2
        task = asyncio.create_task(rig.reload(text))
        await rig.wait(0.05)
        assert not task.done()
        return task

    async def test_a_wake_is_not_lost(self, rig):
        idle = {"off_after_s": 60}
        await rig.start(board(idle=idle))
        await rig.wait(61)
        task = await self.reloading(rig, board(idle=idle, steps=5))
        rig.light.wake()
        await task
        await rig.wait(5)
        assert rig.ma == approx(6, abs=0.02)

    async def test_sleep_waits_until_the_chip_is_dark(self, rig):
        await rig.start(board())
        guard, at_release = SleepGuard(BusSession("session"), rig.registry), []
        guard._replace_inhibitor = lambda descriptor: at_release.append(rig.ma)
        task = await self.reloading(rig, board(steps=5))
        guard._on_prepare(True)
        await task
        await rig.wait(5)
        assert at_release == [0]

    async def test_a_longer_pulse_is_confirmed_only_once_the_amplitude_is_down(self, rig):
        await rig.start(board(MP3314A, strobe=PANEL, default_brightness=1000))
        await rig.wait(2)
        task = await self.reloading(rig, board(MP3314A, strobe=PANEL, steps=5))
        rig.light.set_strobe(90, 1400)
        assert await rig.light.supervisor.confirmed(10)
        assert max(rig.model.peaks_ma().values()) == approx(4 / 0.126, abs=0.05)
        await task

    async def test_a_line_that_moves_to_another_bus_is_not_taken_before_it_is_free(self, rig):
        await rig.start(board(MP3318 | {"enable_gpio": GPIO}))
        rig.thread_delays_s["i2c-1"] = 0.5
        light = await rig.reload(board(MP3318 | {"enable_gpio": GPIO, "i2c_bus": 2}))
        assert (light.status.faults, light.status.current_milliamps) == ([], approx(6, abs=0.02))


@pytest.mark.looptime
async def test_a_removed_chip_is_switched_off_once_its_bus_works_again(rig, caplog):
    await rig.start(board() + board(MP3318 | {"i2c_bus": 2}, name="side"))
    removed, rig.fail = rig.models[1], refuse("i2c-2")
    await rig.reload(board())
    await rig.wait(5)
    assert max(removed.currents_ma().values()) > 0 and "may still be lit" in caplog.text
    rig.fail = refuse("nothing")
    await rig.wait(5)
    assert (max(removed.currents_ma().values()), len(rig.sim.circuit.holders())) == (0, 1)


@pytest.mark.looptime
async def test_a_write_to_the_mirror_just_before_a_reload_is_not_lost(rig, monkeypatch):
    device = Placeholder(rig.folder / "class/placeholder")
    device.appear()

    def mirror(platform, backlight, name, submit):
        return Mirror(backlight, name, device.folder.parent).close

    monkeypatch.setattr(Simulation, "mirror", mirror)
    await rig.start(board(mirror="placeholder"))
    device["bl_power"] = 4
    await rig.reload(board(mirror="placeholder", steps=5))
    assert (rig.ma, device["bl_power"]) == (0, 4)
    await rig.stop()


@pytest.mark.looptime
@pytest.mark.parametrize("after_s", [0, 0.03], ids=["unread", "being read"])
async def test_a_runtimes_width_just_before_a_reload_is_not_lost(rig, after_s):
    await rig.start(board(MP3314A, strobe=WIDTH, mirror="dsi"))
    await rig.wait(2)
    rig.thread_delays_s["mirror"] = 0.05
    (rig.folder / "sim/backlight/dsi/brightness").write_text("4095\n")
    await rig.wait(after_s)
    light = await rig.reload(board(MP3314A, strobe=WIDTH, mirror="dsi", steps=5))
    await rig.wait(2)
    assert (light.brightness, rig.ma) == (1000, approx(4, abs=0.01))


@pytest.mark.looptime
async def test_with_no_flash_limit_a_reload_still_keeps_a_width_under_its_hold(rig):
    keys = {"strobe": WIDTH, "mirror": "dsi", "default_brightness": 900, "max_flashes_per_s": 0}
    (await rig.start(board(MP3314A, **keys))).hold("client", 200, "video", 0)
    await rig.wait(3)
    rig.thread_delays_s["mirror"], seen = 0.005, []
    await rig.reload(board(MP3314A, steps=6, **keys))
    for _ in range(50):
        seen.append(rig.ma)
        await rig.wait(0.001)
    assert max(seen) == approx(0.8, abs=0.01)


@pytest.mark.looptime
@pytest.mark.parametrize("fades", [{"fade_ms": 200}, {"fade_ms": 9000, "limit_fade_ms": 200}])
async def test_a_slow_fade_does_not_put_off_a_cap_under_the_level_that_was_found(rig, fades):
    await rig.start(board(default_brightness=900))
    rig.simulation._put("battery/status", "Discharging")
    light = await rig.reload(board(battery={"on_battery_percent": 40}, **fades))
    await rig.wait(0.03)
    light.set_brightness(800, "dbus", 60_000)
    await rig.wait(0.3)
    assert rig.ma == approx(8, abs=0.02)


@pytest.mark.looptime
async def test_a_removed_chip_is_tried_once_more_when_wledd_stops(rig):
    await rig.start(board() + board(MP3318 | {"i2c_bus": 2}, name="side"))
    removed, rig.fail = rig.models[1], refuse("i2c-2")
    await rig.reload(board())
    rig.fail = refuse("nothing")
    await rig.stop()
    assert max(removed.currents_ma().values()) == 0
