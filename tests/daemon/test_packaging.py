"""A fresh clone, a wheel and a git URL each give a wledd that runs. These use pip's index."""

import os
import pty
import re
import select
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.live import BIN, eventually, run

TOP = Path(__file__).parents[2]
NO_SESSION_BUS = {k: v for k, v in os.environ.items() if k != "DBUS_SESSION_BUS_ADDRESS"}


@pytest.fixture
def clone(tmp_path):
    """A repository with the working tree's files, committed or not."""
    listing = run(
        "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=TOP, check=True
    )
    for name in listing.stdout.split("\0"):
        if (TOP / name).is_file():
            (tmp_path / "clone" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(TOP / name, tmp_path / "clone" / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "test"]):
        run("git", *command, cwd=tmp_path / "clone", check=True)
    return tmp_path / "clone"


def test_make_demo_gives_a_tour_with_no_terminal(clone):
    done = run("make", "demo", cwd=clone, stdin=subprocess.DEVNULL, env=NO_SESSION_BUS)
    assert done.returncode == 0, done.stderr
    for words in (
        "wledctl --bus",
        "busctl --address",
        "echo 800",
        "left eye 1",
        "right eye 6",
        "120 Hz",
        "(display)",
        "(presence)",
    ):
        assert words in done.stdout
    assert "broken rule" not in done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_wledd_simulates_its_own_board(clone, daemon, folder, source):
    requirement = f"git+file://{clone}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", folder, clone, check=True)
        (requirement,) = folder.glob("*.whl")
    run(sys.executable, "-m", "venv", "--without-pip", folder / "venv", check=True)
    pip = (sys.executable, "-m", "pip", "--python", folder / "venv/bin/python")
    run(*pip, "install", "--no-compile", requirement, check=True)
    shutil.rmtree(clone)
    options = ["--simulate", "--bus", daemon.bus.address, "--runtime-dir", folder / "run"]
    with (folder / "log").open("w") as log:
        daemon.process = subprocess.Popen(
            [folder / "venv/bin/wledd", *options], cwd="/", stderr=log
        )
    daemon.becomes("ActualBrightness", 600, name="hmd")
    run(folder / "venv/bin/wledctl", "install", "--root", folder / "root", check=True)
    assert list((folder / "root").rglob("wledd.service"))


def test_the_demo_takes_keys_and_its_lines_can_be_pasted():
    terminal, demo_side = pty.openpty()
    screen = bytearray()

    def shows(text):
        while select.select([terminal], [], [], 0)[0]:
            screen.extend(os.read(terminal, 65536))
        return text.encode() in screen

    environment = NO_SESSION_BUS | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        [BIN / "wledctl", "demo"], stdin=demo_side, stdout=demo_side, env=environment
    ) as demo:
        try:
            eventually(lambda: shows("600/1000"))
            os.write(terminal, b"\x1b[A\x1b[C")
            eventually(lambda: shows("650/1000") and shows("balance +0.1"))
            lines = re.findall(r"^  (\S.*?)\r$", screen.decode(errors="replace"), re.M)
            for line, level in zip(lines, (700, 250, 800), strict=True):
                run("sh", "-c", line, check=True)
                eventually(lambda: shows(f"{level}/1000"))  # noqa: B023
            os.write(terminal, b"q")
            eventually(lambda: shows("") and demo.poll(), 0)
        finally:
            demo.terminate()
    os.close(terminal), os.close(demo_side)
