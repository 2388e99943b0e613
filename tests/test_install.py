"""`wledctl install --root`, on temporary folders. tests/system covers a running system."""

import os
import stat
import sys
import tomllib
from pathlib import Path

import pytest

from wledd.base.errors import Failure, UsageError
from wledd.base.resources import shipped
from wledd.cli.setup import generated
from wledd.cli.setup.install import CONFIG, MODULE_OPTIONS, MODULE_SOURCE, UNITS, install, uninstall


@pytest.fixture
def root(tmp_path, monkeypatch):
    # With nothing on PATH, any command aimed at this machine fails the test.
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    return tmp_path / "image"


@pytest.fixture
def installed_in(tmp_path, monkeypatch):
    def pretend(name):
        folder = tmp_path / name
        folder.mkdir()
        for program in ("wledd", "wledctl"):
            (folder / program).touch()
        monkeypatch.setattr(sys, "argv", [str(folder / "wledctl")])
        return folder

    return pretend


def files(root):
    return {str(path.relative_to(root)): path for path in root.rglob("*") if path.is_file()}


def test_every_shipped_system_file_is_placed(root):
    install(root, ["panel"], 255)
    first_lines = {tuple(path.read_text().splitlines()[:2]) for path in files(root).values()}
    for folder in ("systemd", "dbus", "kernel"):
        for source in shipped(folder).iterdir():
            assert tuple(source.read_text().splitlines()[:2]) in first_lines, source


def test_man_pages_and_completions_are_placed(root):
    install(root, [], 1000)
    for relative, text in generated.files().items():
        assert (root / "usr/local/share" / relative).read_text() == text


def test_units_name_this_installations_programs(root, installed_in):
    folder = installed_in("bin")
    install(root, [], 1000)
    assert f"\nExecStart={folder}/wledd\n" in (root / UNITS / "wledd.service").read_text()
    assert (
        f"\nExecStart={folder}/wledctl mqtt " in (root / UNITS / "wledd-mqtt.service").read_text()
    )
    drop_in = root / UNITS / "systemd-backlight@.service.d/wledd.conf"
    assert f" {folder}/wledctl %i\n" in drop_in.read_text()


def test_spaces_and_percent_signs_in_the_path_stay_text(root, installed_in, tmp_path):
    installed_in("my 100%h")
    install(root, [], 1000)
    unit = (root / UNITS / "wledd.service").read_text()
    assert f'\nExecStart="{tmp_path}/my 100%%h/wledd"\n' in unit


@pytest.mark.parametrize("name", ["a\nUser=root", 'a"b', "$HOME", "a\\b"])
def test_a_path_that_a_unit_cannot_hold_is_refused(root, installed_in, name):
    installed_in(name)
    with pytest.raises(Failure, match="cannot name a program"):
        install(root, [], 1000)
    assert not root.exists()


def test_programs_that_the_unit_cannot_reach_get_a_warning(root, installed_in, capsys, monkeypatch):
    folder = installed_in("home")
    monkeypatch.setattr("wledd.cli.setup.install.HIDDEN_FROM_THE_UNIT", (str(folder),))
    install(root, [], 1000)
    assert f"cannot reach {folder}" in capsys.readouterr().err


def test_the_first_config_describes_no_board(root):
    install(root, [], 1000)
    assert tomllib.loads((root / CONFIG).read_text()) == {}


def test_installing_twice_writes_nothing(root, capsys):
    install(root, ["panel"], 255)
    assert "wrote" in capsys.readouterr().out
    install(root, ["panel"], 255)
    assert capsys.readouterr().out == f"kept {root / CONFIG}\n"


def test_a_config_is_never_overwritten(root):
    install(root, [], 1000)
    (root / CONFIG).write_bytes(b"\xff\xfemine")
    install(root, [], 1000)
    assert (root / CONFIG).read_bytes() == b"\xff\xfemine"


def test_a_config_that_is_a_dangling_link_is_kept(root):
    (root / CONFIG).parent.mkdir(parents=True)
    (root / CONFIG).symlink_to("boards/headset.toml")
    install(root, [], 1000)
    assert (root / CONFIG).readlink() == Path("boards/headset.toml")


def test_modes_do_not_follow_the_umask(root):
    umask = os.umask(0o077)
    try:
        install(root, [], 1000)
    finally:
        os.umask(umask)
    for path in root.rglob("*"):
        executable = path.is_dir() or path.name in ("grant", "sysfs-mount")
        assert stat.S_IMODE(path.stat().st_mode) == (0o755 if executable else 0o644), path


def test_an_upgrade_brings_the_modules_source_and_its_initramfs_hook_up_to_date(root):
    install(root, ["panel"], 255)
    source = root / MODULE_SOURCE / "wledd_placeholder.c"
    hook = root / "etc/initramfs-tools/hooks/wledd-placeholder"
    source.write_text("older"), hook.unlink()
    install(root, [], 1000)
    assert source.read_text() == shipped("kernel/wledd_placeholder.c").read_text()
    assert os.access(hook, os.X_OK)


def test_the_module_alone_makes_no_stray_backlight(root):
    install(root, [], 1000, module=True)
    assert (root / MODULE_SOURCE / "dkms.conf").exists()
    assert not [name for name in files(root) if name.endswith("wledd-placeholder.conf")]


def test_placeholders_are_optional_and_outlast_a_plain_install(root):
    install(root, [], 1000)
    assert not [name for name in files(root) if "placeholder" in name]
    install(root, ["left", "right"], 4095)
    install(root, [], 1000)
    options = (root / MODULE_OPTIONS).read_text()
    assert options == "options wledd_placeholder names=left,right maximum=4095\n"


@pytest.mark.parametrize(
    ("names", "maximum"),
    [
        ([""], 255),
        ([".."], 255),
        (["a,b"], 255),
        (["a b"], 255),
        (["a\n"], 255),
        (["a" * 64], 255),
        (["a", "a"], 255),
        ([f"eye{number}" for number in range(17)], 255),
        (["a"], 0),
        (["a"], 2**31),
    ],
)
def test_bad_placeholders_are_refused_before_anything_is_written(root, names, maximum):
    with pytest.raises(UsageError, match="placeholder"):
        install(root, names, maximum)
    assert not root.exists()


def test_a_root_that_is_a_file_is_refused(root):
    root.touch()
    with pytest.raises(UsageError, match="not a folder"):
        install(root, [], 1000)


def test_a_file_that_cannot_be_written_is_named(root):
    (root / UNITS / "wledd.service").mkdir(parents=True)
    with pytest.raises(Failure, match=r"/wledd\.service: Is a directory"):
        install(root, [], 1000)
    assert files(root) == {}


def test_a_link_out_of_the_root_is_not_followed(root, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    root.mkdir()
    (root / "usr").symlink_to(outside)
    with pytest.raises(Failure, match="leads outside"):
        install(root, [], 1000)
    assert list(outside.iterdir()) == []


def test_uninstall_keeps_config_state_and_other_peoples_files(root):
    install(root, ["panel"], 255)
    others = {"var/lib/wledd/state.json", f"{UNITS}/systemd-backlight@.service.d/other.conf"}
    for relative in others:
        (root / relative).parent.mkdir(parents=True, exist_ok=True)
        (root / relative).touch()
    for _ in range(2):
        uninstall(root)
        assert files(root).keys() == {CONFIG, *others}


def test_uninstall_notices_a_mistyped_root(root):
    with pytest.raises(UsageError, match="does not exist"):
        uninstall(root)
