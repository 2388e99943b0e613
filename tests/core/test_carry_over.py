"""One rule says who inherits what, at a reload, at a restart and from saved state."""

import gc
import json
import os
import shutil

import pytest
from pytest import approx

from tests.boards import MP3309C, MP3318, board
from tests.core.test_flashes import Eye
from wledd.base.seen import this_boot
from wledd.core.backlight import Backlight
from wledd.dbus.session import BusSession
from wledd.frontends.dbus.holds import Holds
from wledd.frontends.files import FileTree

pytestmark = pytest.mark.looptime

A, B, C = (MP3318 | {"i2c_bus": bus} for bus in (1, 2, 3))


def boards(**chips):
    return "".join(board(*each, name=name) for name, each in chips.items())


async def reboot(rig, text):
    await rig.stop()
    shutil.rmtree(this_boot(rig.folder))
    await rig.start(text)


async def reload_and_restart(rig, text):
    await rig.reload(text)
    await rig.restart()


WAYS = {
    "reload": lambda rig, text: rig.reload(text),
    "restart": lambda rig, text: rig.restart(text),
    "reload, then restart": reload_and_restart,
    "reboot": reboot,
}
# From a on chip A at 100, and b on chip B at 200 and switched off. The default is 300.
EDITS = {
    "rename": ({"x": [A], "y": [B]}, {"x": 100, "y": 200}),
    "swap": ({"a": [B], "b": [A]}, {"a": 200, "b": 100}),
    "move to another bus": ({"a": [A], "b": [C]}, {"a": 100, "b": 200}),
    "rename, and reuse the name": ({"x": [B], "b": [C]}, {"x": 200, "b": 300}),
    "merge": ({"b": [A, B]}, {"b": 200}),
    "add": ({"a": [A], "b": [B], "c": [C]}, {"a": 100, "b": 200, "c": 300}),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("edit", EDITS)
async def test_choices_and_power_go_to_the_same_backlight_every_way(rig, edit, way):
    await rig.start(boards(a=[A], b=[B]))
    for name, level in (("a", 100), ("b", 200)):
        rig.registry.backlights[name].set_brightness(level, "dbus")
    rig.registry.backlights["b"].set_power(False)
    chips, levels = EDITS[edit]
    await WAYS[way](rig, boards(**chips))
    assert {
        name: (each.brightness, each.power) for name, each in rig.registry.backlights.items()
    } == {name: (level, level != 200 or way == "reboot") for name, level in levels.items()}


@pytest.mark.parametrize("way", WAYS)
async def test_a_chip_that_returns_under_another_name_has_its_level(rig, way):
    await rig.start(boards(a=[A], b=[B]))
    await rig.set(100)
    await WAYS[way](rig, boards(b=[B]))
    await WAYS[way](rig, boards(x=[A], b=[B]))
    assert rig.light.brightness == 100


@pytest.mark.parametrize("way", WAYS)
async def test_a_chip_whose_name_was_taken_while_it_was_away_has_its_level(rig, way):
    await rig.start(boards(a=[A], b=[B]))
    await rig.set(100)
    rig.light.set_power(False)
    await WAYS[way](rig, boards(a=[B]))
    await WAYS[way](rig, boards(x=[A], a=[B]))
    assert (rig.light.brightness, rig.light.power) == (100, way == "reboot")


@pytest.mark.parametrize("way", WAYS)
async def test_a_backlight_that_a_reload_added_keeps_its_own_level_under_an_old_name(rig, way):
    await rig.start(boards(a=[A]))
    await rig.set(900)
    await rig.wait(3)
    await rig.reload(boards(a=[A], b=[B]))
    await WAYS[way](rig, boards(a=[B]))
    assert rig.light.brightness == 300


@pytest.mark.parametrize("dark_by", ["level", "lid"])
async def test_two_that_become_one_are_dark_if_either_was(rig, dark_by):
    settings = {"zero": "off", "presence": {"switch": "lid"}}
    await rig.start(board(A, name="a", **settings) + board(B, name="b", **settings))
    if dark_by == "level":
        rig.registry.backlights["b"].set_brightness(0, "dbus")
    else:
        rig.screen.set_present(False)
        await rig.wait(2)
        rig.light.wake()
    await rig.wait(1)
    assert rig.ma > 0
    await rig.reload(board(A, B, name="a", **settings))
    await rig.wait(2)
    assert [max(model.currents_ma().values()) for model in rig.models] == [0, 0]


async def test_an_entry_of_an_earlier_release_follows_a_rename(rig):
    entry = {"brightness": 420, "max_brightness": 1000}
    (rig.folder / "state").mkdir()
    (rig.folder / "state/state.json").write_text(
        json.dumps({"version": 1, "backlights": {"panel": entry}})
    )
    await rig.start(board())
    assert (await rig.restart(board(name="renamed"))).brightness == 420


async def test_power_outlives_the_upgrade_from_0_3_0(rig):
    kept = {"power": False, "overridden": [], "idle_s": 0.0, "flashes": {"x": [[[], None]] * 3}}
    (this_boot(rig.folder) / "memory").mkdir(parents=True)
    (this_boot(rig.folder) / "memory/panel.json").write_text(json.dumps(kept) + "\n")
    assert ((await rig.start(board())).power, rig.ma) == (False, 0)


async def test_holds_and_keep_awake_follow_a_rename_and_can_still_be_released(rig):
    idle = {"off_after_s": 10}
    light = await rig.start(board(idle=idle))
    holds = Holds(BusSession("session"), rig.registry)
    cookie = holds.hold(light, ":1.1", 100, "video", 0)
    holds.keep_awake(light, ":1.1")
    light = await rig.reload(board(idle=idle, name="renamed", max_brightness=500))
    await rig.wait(20)
    assert (rig.ma, light.status.limit_reason) == (approx(2, abs=0.02), "video")
    holds.release(":1.1", cookie)
    await rig.wait(1)
    assert rig.ma == approx(6, abs=0.02)
    holds._drop_all(":1.1")
    await rig.wait(11)
    assert (rig.ma, light.status.dark_reason) == (0, "idle")


@pytest.mark.parametrize("returns_by", ["reload", "restart"])
async def test_a_chip_that_returns_under_another_name_keeps_its_flashes(rig, returns_by):
    await rig.start(boards(a=[A], b=[B]))
    chip, names = rig.model, (f"name{number}" for number in range(99))
    eye = Eye(rig)
    eye.rig = type("OneChip", (), {"model": chip, "loop": rig.loop, "wait": rig.wait})

    def remove_or_return(back):
        if back:
            return getattr(rig, returns_by)(boards(**{next(names): [A]}, b=[B]))
        return rig.reload(boards(b=[B]))

    await eye.shake(remove_or_return, 30)
    assert (eye.most_in_a_second, chip.violations) == (3, [])


async def test_new_names_leave_nothing_behind(rig):
    await rig.start(board())
    tree = FileTree(rig.folder / "backlight", rig.registry)
    for number in range(100):
        # Each has a new place too, so that none succeeds another.
        await rig.reload(board(MP3318 | {"i2c_bus": number}, name=f"name{number}"))
    await rig.set(5)
    await rig.wait(3)
    gc.collect()
    alive = [each for each in gc.get_objects() if isinstance(each, Backlight)]
    assert [each.name for each in alive if each._loop is rig.loop] == ["name99"]
    saved = json.loads((rig.folder / "state/state.json").read_text())["backlights"]
    assert list(saved) == [f"name{number}" for number in range(35, 100)]
    assert [len(list(each.iterdir())) for each in this_boot(rig.folder).iterdir()] == [65, 65]
    assert [each.name for each in (rig.folder / "backlight").iterdir()] == ["name99"]
    tree.close()


@pytest.mark.parametrize("edit", [{}, {"steps": 5}], ids=["unchanged", "leader edited"])
async def test_a_reload_leaves_an_idle_follower_with_a_coarser_scale_dark(rig, edit):
    scale = {"max_brightness": 31, "default_brightness": None}
    side = board(MP3309C, name="side", follows="panel", idle={"off_after_s": 10}, **scale)
    await rig.start(board(B) + side)
    await rig.set(333)
    await rig.wait(11)
    follower, requests = rig.registry.backlights["side"], []
    follower.asked.listen(requests.append)
    await rig.reload(board(B, **edit) + side)
    assert (follower.status.dark_reason, follower.brightness, requests) == ("idle", 10, [])


async def test_reloading_an_unchanged_file_writes_nothing(rig):
    await rig.start(board())
    await rig.set(333)
    await rig.wait(3)

    def stamps():
        files = (each for each in rig.folder.rglob("*.json"))
        return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}

    before = (stamps(), rig.writes())
    await rig.reload(rig.text)
    await rig.wait(3)
    assert len(before[0]) == 3 and (stamps(), rig.writes()) == before


def replace_with(content):
    return lambda path: path.write_bytes(content)


DAMAGE = {
    "empty": replace_with(b""),
    "binary": replace_with(b"\xff\0\xfe"),
    "nested": replace_with(b"[" * 100_000),
    "a list": replace_with(b"[]"),
    "huge numbers": replace_with(
        b'{"power": true, "overridden": [], "idle_s": 1%s}' % (b"0" * 400)
    ),
    "not a number": replace_with(b'{"power": true, "overridden": [], "idle_s": NaN}'),
    "wrong types": replace_with(b'{"power": 3, "overridden": [[]], "idle_s": "x", "counts": 1}'),
    "far future": replace_with(json.dumps({"counts": [[[1e300] * 3, 0]] * 3}).encode()),
    "far past": replace_with(json.dumps({"counts": [[[-1e308], 0]] * 3}).encode()),
    "a folder": lambda path: (path / "inner").mkdir(parents=True),
    "a pipe": os.mkfifo,
    "a loop": lambda path: path.symlink_to(path),
}


@pytest.mark.parametrize("damage", DAMAGE)
async def test_damage_anywhere_in_the_runtime_folder_is_ignored(rig, damage):
    text = board(idle={"off_after_s": 100})

    async def start():
        await rig.start(text)
        return FileTree(rig.folder / "backlight", rig.registry)

    tree = await start()
    roots = (this_boot(rig.folder), rig.folder / "backlight", rig.folder / "sim")
    paths = [path for root in roots for path in (root, *root.rglob("*"))]
    assert len(paths) > 15
    for path in paths:
        await rig.stop()
        await rig.wait(0.01)
        tree.close()
        path.parent.mkdir(exist_ok=True)
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
        DAMAGE[damage](path)
        rig.model.power_loss()
        tree = await start()
        await rig.wait(1.1)
        assert rig.ma == approx(6, abs=0.02), path
        assert (rig.folder / "backlight/panel/brightness").read_text() == "300\n", path
    rig.light.set_power(False)
    assert not (await rig.restart()).power
    tree.close()


async def test_a_damaged_record_cannot_override_power(rig):
    (this_boot(rig.folder) / "memory").mkdir(parents=True)
    kept = {"power": False, "overridden": ["power", "sleep"], "idle_s": 0}
    (this_boot(rig.folder) / "memory/panel.json").write_text(json.dumps(kept))
    assert ((await rig.start(board())).status.dark_reason, rig.ma) == ("power", 0)


async def test_a_file_with_a_damaged_name_is_ignored(rig):
    (folder := this_boot(rig.folder) / "memory").mkdir(parents=True)
    kept = {"power": False, "overridden": [], "idle_s": 0, "chips": ["/dev/i2c-1 at 0x36"]}
    (folder / os.fsdecode(b"\xff.json")).write_text(json.dumps(kept))
    assert (await rig.start(board())).power
