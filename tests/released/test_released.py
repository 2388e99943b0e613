"""What was written for a release keeps working. snapshot.py records each release."""

import json
import pkgutil
import shutil
import sys
from importlib import import_module
from pathlib import Path

import pytest

import wledd
from tests.boards import board
from tests.live import NAME, ROOT, eventually, run
from tests.released import python_names
from tests.released.snapshot import HERE, commands, config_keys, dbus_members
from wledd.cli import parsers
from wledd.config import load
from wledd.config.reference import schema_text
from wledd.deprecated.moved import MOVED

RELEASES = sorted(file.parent for file in HERE.glob("*/python.json"))
BOARDS = sorted(HERE.glob("*/boards/*.toml"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def test_each_release_is_on_record():
    assert [release.name for release in RELEASES] == ["0.1.0", "0.2.0", "0.3.0"]
    assert sum(HERE / "0.1.0" in path.parents for path in BOARDS) == 14


@pytest.mark.parametrize("path", BOARDS, ids=lambda path: f"{path.parts[-3]}/{path.name}")
def test_board_files_load(path):
    chips = [chip for each in load(path).backlights.values() for chip in each.chip]
    assert len(chips) == path.read_text().count(".chip]]")


def test_config_keys_and_their_choices_remain(release):
    now = config_keys(json.loads(schema_text()))
    assert [key for key in (release / "keys.txt").read_text().splitlines() if key not in now] == []


def test_saved_state_opens_whole(release, daemon):
    state = daemon.folder / "state/state.json"
    state.parent.mkdir()
    shutil.copyfile(release / "state.json", state)
    daemon.start((HERE / "state.toml").read_text())
    chosen = {"Brightness": 420, "Auto": False, "Balance": 0.25}
    chosen |= {"StrobeRate": 72, "StrobePulse": 1200}
    assert {key: daemon.get(key, "hmd") for key in chosen} == chosen
    # It was taught 80 % of 255 for this light, where the curve alone gives 45 %.
    daemon.ctl("-d", "panel", "sim", "light", "100")
    eventually(lambda: abs(daemon.get("Brightness") - 204) <= 8, patience_s=60)

    daemon.ctl("-d", "hmd", "balance", "0.5")
    assert daemon.stop() == 0
    before, after = (json.loads(f.read_text())["backlights"] for f in (release / state.name, state))
    before["hmd"]["balance"] = 0.5
    del before["panel"]["brightness"]
    assert {name: {key: after[name][key] for key in before[name]} for name in before} == before


def _accepts(now, then):
    return (
        now.get("value") == then.get("value")
        and now.get("required", False) <= then.get("required", False)
        and ("choices" not in now or set(then.get("choices", [None])) <= set(now["choices"]))
    )


def test_commands_and_flags_remain(release):
    today = commands(parsers.wledd()) | commands(parsers.wledctl())
    for command, then in recorded(release, "commands").items():
        assert command in today
        flags, arguments = today[command]["flags"], today[command]["arguments"]
        for flag, facts in then["flags"].items():
            assert flag in flags and _accepts(flags[flag], facts), f"{command} {flag}"
        assert len(arguments) >= len(then["arguments"]), command
        assert all(map(_accepts, arguments, then["arguments"])), command
        added = [facts for flag, facts in flags.items() if flag not in then["flags"]]
        added += arguments[len(then["arguments"]) :]
        assert not any(facts.get("required") for facts in added), command


def test_dbus_members_remain(release, daemon):
    daemon.start(board())
    ask = ("busctl", f"--address={daemon.bus.address}", "--xml-interface", "introspect", NAME)
    live = dbus_members(*(run(*ask, path).stdout for path in (ROOT, f"{ROOT}/panel")))
    for interface, members in recorded(release, "dbus").items():
        assert [member for member in members if member not in live[interface]] == []


def test_python_names_and_signatures_remain(release):
    package = python_names.load(Path(wledd.__file__).parents[1])
    found = list(python_names.breaks(recorded(release, "python"), package))
    assert not found, "\n".join(found)


def test_python_names_really_import(release):
    """griffe only reads the source, so it also finds a name that is there for mypy alone."""
    for path, entries in recorded(release, "python").items():
        if path.islower():
            module = pkgutil.resolve_name(path)
            missing = [e for e in entries if not hasattr(module, python_names.name_of(e))]
            assert missing == [], path


def test_a_module_that_no_release_has_is_private():
    """A public name must be kept for good, so a new module or its package starts with `_`."""
    released = {path for release in RELEASES for path in recorded(release, "python")}
    package = Path(wledd.__file__).parent
    public = set()
    for file in package.rglob("*.py"):
        parts = file.relative_to(package.parent).with_suffix("").parts
        name = ".".join(parts).removesuffix(".__init__")
        if "._" not in name:
            public.add(name)
    assert "wledd.core.backlight" in public
    assert public - released == set()


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_moved_module_is_one_module_under_both_names(old, new):
    assert import_module(f"wledd.{old}") is import_module(f"wledd.{new}")


def test_a_moved_module_still_runs_as_a_program(tmp_path):
    run(sys.executable, "-m", "wledd.cli.generated", str(tmp_path))
    assert (tmp_path / "man/man1/wledctl.1").exists()


def test_an_old_name_can_be_the_first_import():
    run(sys.executable, "-c", "from wledd import errors; import wledd.cli.levels as l; l.Level")
