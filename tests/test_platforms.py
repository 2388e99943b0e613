"""What newer Pythons lack, and machines with no systemd."""

import fcntl
import subprocess
import sys
from pathlib import Path

import pytest

from tests.devicetree.conftest import TREES, tool
from wledd.cli.setup import install

BIN = Path(sys.executable).parent
AS_PYTHON_3_15 = "import typing; vars(typing).pop('no_type_check_decorator', None)"


@pytest.mark.parametrize(
    "code",
    [
        "import wledd.daemon",
        "import wledd.cli.talk.client",
        "import runpy; runpy.run_path('examples/vr_runtime.py')",
    ],
)
def test_dbus_next_imports_without_the_name_that_python_3_15_removed(code):
    command = [sys.executable, "-c", f"{AS_PYTHON_3_15}; {code}; import dbus_next.service"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("has_systemctl", [True, False])
def test_systemctl_is_advised_only_where_there_is_one(tmp_path, has_systemctl):
    def said(program, *words):
        environment = {"PATH": str(tmp_path), "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/no"}
        done = subprocess.run([BIN / program, *words], env=environment, capture_output=True)
        return done.stderr.decode()

    for name in ["dtc", "fdtoverlay"] + ["systemctl"] * has_systemctl:
        (tmp_path / name).symlink_to(f"/usr/bin/{name}")
    tool("dtc", "-q", "-o", tree := tmp_path / "board.dtb", TREES / "wall-panel.dts")
    with (tmp_path / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        folders = "--runtime-dir", tmp_path, "--state-dir", tmp_path
        advice = {
            "start": said("wledctl", "status"),
            "stop": said("wledd", "--simulate", *folders),
            "disable": said("wledctl", "import", tree, "--apply-to", tree),
        }
    for verb, text in advice.items():
        assert (f"systemctl {verb} wledd" if has_systemctl else f"{verb} the wledd service") in text
        assert ("systemctl" in text.replace(str(tmp_path), "")) == has_systemctl


def test_installing_with_no_systemctl_points_to_the_manual(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(install, "SYSTEM_ROOT", tmp_path)
    monkeypatch.setattr(install._lasting_move, "ROOT", tmp_path)
    monkeypatch.setattr(install.os, "geteuid", lambda: 0)
    install.install(tmp_path, [], 1000)
    install.uninstall(tmp_path)
    said = "".join(capsys.readouterr()).replace(str(tmp_path), "")
    assert "Without systemd" in said and "systemctl" not in said
