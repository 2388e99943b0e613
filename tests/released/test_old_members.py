"""What 0.3.0 offered, and wledd itself no longer uses, still works.

This file passes on 0.3.0 too, so it may use only what that release has.
"""

from contextlib import ExitStack

import pytest
from pytest import approx
from wledd.core.playback import Playback

from tests.boards import MP3314A, PANEL, WIDTH, board
from wledd.config import load
from wledd.core.backlight import Backlight
from wledd.core.caps import Cap, Caps
from wledd.core.frame_clock import FrameClock
from wledd.core.registry import Registry
from wledd.core.runner import Frame
from wledd.core.scale import Scale
from wledd.core.state import Choices, StateStore
from wledd.core.this_boot import ThisBoot
from wledd.daemon.board import Board
from wledd.daemon.simulation import Simulation
from wledd.daemon.watchers import Watchers
from wledd.dbus.session import BusSession

pytestmark = pytest.mark.looptime


@pytest.fixture
def simulation(rig):
    simulation = Simulation(Registry(), rig.folder, trace=False)
    simulation.board = rig.sim
    return simulation


@pytest.fixture
def build(rig, simulation, panel):
    """Makes a backlight with no `Board`, and does not start it."""

    def build(text, memory=None):
        settings = panel(text)

        def wiring(label, chip):
            return simulation.driver(f"panel/{label}", chip, settings), rig.for_bus(chip.bus)

        return Backlight("panel", settings, wiring, memory)

    return build


def frame_of(light, level):
    return Frame(light.scale.outputs(level)[0], level)


async def flash_three_times(rig):
    """End at 100, with no flash to spare."""
    await rig.wait(1.5)
    for level in (100, 900) * 3 + (100,):
        await rig.set(level)


def test_caps_tell_their_guard_their_limit_and_when_a_reason_ends(panel):
    caps = Caps(Scale(panel(board(min_brightness=200))))
    assert (caps.guard, caps.limit, caps.until("schedule")) == (1000, (1000, ""), 0)
    caps["heat"] = Cap(600, "thermal", protective=True)
    caps["evening"] = Cap(800, "schedule", until=50.0)
    caps["night"] = Cap(100, "schedule", until=20.0)
    assert (caps.guard, caps.limit) == (600, (200, "schedule"))
    assert (caps.until("schedule"), caps.until("thermal")) == (50, 0)


@pytest.mark.parametrize(("strobe", "by_width"), [(None, False), (PANEL, False), (WIDTH, True)])
def test_a_scale_says_whether_it_dims_by_width(panel, strobe, by_width):
    assert Scale(panel(board(MP3314A, strobe=strobe, mirror="dsi"))).by_width is by_width


async def test_count_counts_a_frame_that_has_not_shown_unless_told_not_to(rig):
    light = await rig.start(board())
    await rig.wait(1.5)
    await rig.set(100)
    limit, now_s = light.renderer.flash_limit, rig.loop.time()
    flashes = light.memory.history(light.settings.chip[0]).flashes[0]
    before_s = flashes.times_s
    limit.admit([frame_of(light, 900)], 900, "test", now_s)
    limit.count(now_s, only_shown=True)
    assert flashes.times_s == before_s
    limit.count(now_s)
    assert flashes.times_s == [*before_s, now_s]


@pytest.mark.parametrize(("most", "held"), [(3, [False] * 3 + [True]), (0, [False] * 4)])
async def test_each_return_after_went_dark_is_a_flash(rig, most, held):
    light = await rig.start(board(max_flashes_per_s=most))
    await rig.wait(1.5)
    limit, seen = light.renderer.flash_limit, []
    for _ in range(4):
        limit.went_dark(0)
        light.renderer.draw()
        seen.append(limit.holding)
        await rig.wait(0.01)
    assert seen == held


async def test_a_fade_to_a_fourth_flash_is_not_admitted_until_a_second_has_passed(rig):
    light = await rig.start(board())
    await flash_three_times(rig)

    def admits(level):
        return light.renderer.flash_limit.admits_fade([frame_of(light, level)], rig.loop.time())

    assert (admits(50), admits(900)) == (True, False)
    await rig.wait(1.1)
    assert admits(900)


async def test_faded_counts_frames_that_went_straight_to_the_chip(rig):
    light = await rig.start(board())
    await rig.wait(1.5)
    limit = light.renderer.flash_limit
    for level in (100, 900) * 3 + (100,):
        frame = frame_of(light, level)
        assert limit.admits_fade([frame], rig.loop.time())
        light.supervisor.chips[0].runner.show(frame)
        await rig.wait(0.01)
        limit.faded()
        assert limit.level == level
    assert await rig.set(900) == approx(2, abs=0.02)


async def test_a_frame_clock_is_brisk_while_every_frame_differs():
    clock = FrameClock(lambda announce: None, look_at=lambda when_s: when_s)
    assert not clock.brisk
    clock.drew("first", 0, 1, ramping=False)
    assert clock.brisk
    clock.stop()


@pytest.mark.parametrize("brisk", [False, True])
async def test_a_frame_clock_that_is_made_brisk_does_not_look_ahead(brisk):
    looks = []
    clock = FrameClock(lambda announce: None, looks.append)
    clock.brisk = brisk
    clock.drew("first", 0, 1, ramping=False)
    clock.stop()
    assert bool(looks) is not brisk


async def test_the_unannounced_frames_are_those_before_the_next_fifth_of_a_second():
    clock = FrameClock(lambda announce: None, lambda when_s: None)
    assert clock.unannounced(0.14, end_s=1) == approx([9 / 60, 10 / 60, 11 / 60])
    assert clock.unannounced(0.14, end_s=0.19) == []


async def test_playback_shows_each_frame_at_its_time_until_it_is_stopped(rig):
    light = await rig.start(board())
    playback = Playback(light.supervisor.chips[0].runner, rig.for_bus("1"))
    now_s = rig.loop.time()
    playback.play((now_s + n, frame_of(light, 300 + 100 * n)) for n in (1, 2, 3))
    await rig.wait(0.5)
    for expected_ma in (6, 8):
        assert rig.ma == approx(expected_ma, abs=0.02)
        await rig.wait(1)
    playback.stop()
    await rig.wait(2)
    assert rig.ma == approx(10, abs=0.02)


async def test_drawing_ahead_keeps_a_fade_on_its_way(rig):
    light = await rig.start(board())
    light.set_brightness(900, "test", 1000)
    await rig.wait(0.25)
    light.renderer.draw(ahead=True)
    await rig.wait(0.25)
    assert rig.ma == approx(12, abs=0.3)
    await rig.wait(0.6)
    assert rig.ma == approx(18, abs=0.02)


async def test_recall_gives_power_and_flashes_to_the_next_daemon(rig, build):
    light = await rig.start(board())
    await flash_three_times(rig)
    light.set_power(False)
    await rig.stop()
    light = build(board(), ThisBoot(rig.folder).recall("panel", light.settings))
    light.start()
    assert not light.power
    light.set_power(True)
    await rig.wait(0.5)
    assert rig.ma == 0
    await rig.wait(1)
    assert rig.ma == approx(6, abs=0.02)


async def test_a_state_store_restores_what_it_followed(rig, build):
    def open_store():
        return StateStore(rig.folder / "state", rig.for_bus("state"))

    store, light = open_store(), build(board())
    store.restore(light)
    assert light.brightness == 300
    store.follow(light)
    light.set_brightness(420, "dbus")
    await rig.wait(3)
    successor = build(board(max_brightness=500))
    open_store().restore(successor)
    assert successor.brightness == 210


@pytest.mark.parametrize(("live", "timing"), [(False, (90, 1000)), (True, (90, 500))])
async def test_choices_go_from_one_backlight_to_another(build, live, timing):
    light = build(board(MP3314A, strobe=PANEL))
    light.set_brightness(420, "dbus")
    light.set_strobe(90, 500)
    successor = build(board(MP3314A, strobe=PANEL, max_brightness=500))
    Choices.of(light).restore(successor, timing_is_live=live)
    assert (successor.brightness, successor.scale.timing) == (210, timing)


async def test_the_choices_of_a_blanked_backlight_blank_another(build):
    light, successor = build(board(zero="off")), build(board(zero="off"))
    light.set_brightness(0, "dbus")
    Choices.of(light).restore(successor)
    assert successor.brightness == 0


async def test_watchers_start_a_backlight_under_its_cap_and_stop_with_the_stack(
    rig, simulation, build
):
    thermal = {"sensor": "x", "curve": [[45, 100], [60, 25]]}
    light = build(board(thermal=thermal, default_brightness=1000))
    simulation._put("temperature", 70_000)
    with ExitStack() as stack:
        Watchers(simulation, rig, BusSession("session")).start(light, stack)
        await rig.wait(0.01)
        assert rig.ma == approx(5, abs=0.02)
    simulation._put("temperature", 30_000)
    await rig.wait(60)
    assert rig.ma == approx(5, abs=0.02)


async def test_a_board_with_no_this_boot_runs_and_reloads(rig, simulation, write):
    registry, state = Registry(), StateStore(rig.folder / "state", rig.for_bus("state"))
    running = Board(registry, simulation, rig, state, BusSession("session"))
    await running.apply(load(write(board())))
    await rig.wait(0.01)
    assert rig.ma == approx(6, abs=0.02)
    registry.backlights["panel"].set_power(False)
    await running.apply(load(write(board(steps=5))))
    await rig.wait(0.01)
    assert (registry.backlights["panel"].settings.steps, rig.ma) == (5, 0)
    await running.close()


async def test_a_panel_driver_that_was_not_prepared_is_mirrored_both_ways(rig, simulation, build):
    light = build(board(MP3314A, strobe=WIDTH, mirror="dsi", default_brightness=1000))
    stop = simulation.screen.panel_driver(light, "dsi", rig.for_bus("mirror"))
    light.start()
    await rig.wait(1)
    width = rig.folder / "sim/backlight/dsi/brightness"
    assert width.read_text() == "4095\n"
    width.write_text("819\n")
    await rig.wait(0.1)
    assert (light.brightness, simulation.screen.duty(light)) == (200, approx(0.13 / 5))
    stop()
    width.write_text("4095\n")
    await rig.wait(1)
    assert light.brightness == 200
