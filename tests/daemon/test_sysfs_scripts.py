"""Scripts that were written for sysfs, run by real shells on the file tree."""

import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.boards import board
from tests.live import eventually, run

TOGGLE = "echo $((1 - $(cat bl_power))) > bl_power"


@pytest.fixture
def device(running):
    return running.tree / "panel"


def sh(device, script, shell="sh"):
    run(shell, "-ec", script, cwd=device)


def shows(running, name, value):
    """Wait until both the file and D-Bus have this value."""
    running.becomes(*(("Power", value == 0) if name == "bl_power" else ("Brightness", value)))
    eventually((running.tree / "panel" / name).read_text, f"{value}\n")


@contextmanager
def paused(running):
    """Whatever is written meanwhile is found all at once, as on a busy machine."""
    status = Path(f"/proc/{running.process.pid}/status")

    def is_at_rest():
        """Stopped half way through an update, it would hold a lease, or miscount the writes."""
        before = re.findall(r"State:\s+S|ctxt_switches.*", status.read_text())
        time.sleep(0.1)
        return len(before) == 3 and all(each in status.read_text() for each in before)

    eventually(is_at_rest)
    running.process.send_signal(signal.SIGSTOP)
    os.waitpid(running.process.pid, os.WUNTRACED)
    try:
        yield
    finally:
        running.process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_a_toggle_goes_on_toggling(running, device, shell):
    for value in (1, 0, 1, 0):
        sh(device, TOGGLE, shell)
        shows(running, "bl_power", value)
    assert running.milliamps() != [0, 0]


def test_a_toggle_outlasts_a_reload_a_restart_and_a_new_name(running, device):
    sh(device, TOGGLE)
    shows(running, "bl_power", 1)
    running.config.write_text(board(steps=5))
    running.ctl("reload")
    assert (device / "bl_power").read_text() == "1\n"
    running.stop(signal.SIGKILL)
    running.start(board(name="wall"))
    assert (running.tree / "wall/bl_power").read_text() == "1\n"
    sh(running.tree / "wall", TOGGLE)
    running.becomes("Power", True, "wall")


def test_off_from_elsewhere_reads_4_and_the_toggles_minus_3_is_refused_aloud(running, device):
    sh(device, TOGGLE)
    shows(running, "bl_power", 1)
    running.ctl("on"), running.ctl("off")
    shows(running, "bl_power", 4)
    running.stop()
    running.start(board())
    sh(device, TOGGLE)
    eventually(lambda: "'-3' is not a number" in running.log)
    shows(running, "bl_power", 4)
    sh(device, "echo $((! $(cat bl_power))) > bl_power")
    shows(running, "bl_power", 0)


def test_bl_power_reads_back_as_the_kernels_int(running, device):
    for text, value in (("0x10", 16), ("4294967295", -1), ("2", 2), ("9" * 20, 2), ("00", 0)):
        sh(device, f"echo {text} > bl_power")
        shows(running, "bl_power", value)
    assert "too large" in running.log


@pytest.mark.parametrize(("name", "values"), [("brightness", (800, 0, 8)), ("bl_power", (1, 0, 4))])
def test_each_way_to_append(running, device, name, values):
    for way in ("echo {} | tee -a", "printf {} | tee -a", "echo {} >>", "printf {} >>"):
        for value in values:
            sh(device, f"{way.format(value)} {name}")
            shows(running, name, value)
    assert name not in running.log


def test_writes_in_quick_succession_end_at_the_last(running, device):
    for script, value in (
        ("for v in $(seq 200); do echo $v >> brightness; done", 200),
        ("for v in $(seq 30); do echo $v | tee -a brightness; done", 30),
        ("for v in $(seq 700); do echo $v; done > brightness", 700),
        ("for v in $(seq 900) $(seq 600); do echo $v; done | tee -a brightness", 600),
        ("for v in $(seq 99); do echo 900 >> brightness; echo $v > brightness; done", 99),
    ):
        sh(device, script)
        shows(running, "brightness", value)


def test_writes_that_are_found_all_at_once(running, device):
    for name, script, value in (
        ("brightness", "echo 5 >> $f; echo 70 >> $f; printf 0 >> $f", 0),
        ("brightness", "for v in 100 200 450; do printf $v >> $f; done", 450),
        ("brightness", "echo 80 > $f; echo 5 >> $f", 5),
        ("brightness", "(seq 1000; seq 1000; seq 77) > $f", 77),
        ("brightness", "(seq 1000; seq 1000; seq 66) >> $f", 66),
        ("bl_power", "printf 0 >> $f; printf 1 >> $f", 1),
        ("bl_power", "printf 1 >> $f; printf 0 >> $f", 0),
    ):
        with paused(running):
            sh(device, f"f={name}; {script}")
        shows(running, name, value)
    assert "/panel/" not in running.log


@pytest.mark.parametrize(
    ("opened", "end"), [("tee -a", "\n"), ("tee -a", ""), ("tee", "\n"), ("cat 1<>", "\n")]
)
def test_a_writer_that_stays_and_writes_again_and_again(running, device, opened, end):
    file = device / "brightness"
    command = ["sh", "-c", f"exec >/dev/null; {opened} brightness"]
    with subprocess.Popen(command, cwd=device, stdin=subprocess.PIPE, bufsize=0) as writer:

        def write(*values):
            for value in values:
                writer.stdin.write(f"{value}{end}".encode())
                running.becomes("Brightness", value)
                eventually(lambda: file.read_text().split(), [str(value)])

        write(800, 8, 0, 1000, 70)
        running.set("Brightness", "u", 555)
        shows(running, "brightness", 555)
        write(70, 5)
    shows(running, "brightness", 5)
    assert "brightness:" not in running.log


def test_what_an_overwrite_leaves_behind_is_no_request(running, device):
    fd = os.open(device / "brightness", os.O_WRONLY)
    with paused(running):
        os.pwrite(fd, b"1000\n", 0), os.pwrite(fd, b"70\n", 0)
    running.becomes("Brightness", 70)
    assert r"took only the first line of '70\n0\n'" in running.log
    for text in (b"5\n", b"1000\n", b"9\n", b"800\n", b"900"):
        os.pwrite(fd, text, 0)
        running.becomes("Brightness", int(text))
    os.close(fd)
    sh(device, "echo 44 >> brightness")
    shows(running, "brightness", 44)


def test_overwrites_that_end_at_the_old_value_are_no_append(running, device):
    for script, value in (("echo 200 1<> $f; echo 5 1<> $f", 5), ("echo 0 >> $f", 0)):
        sh(device, "echo 5 > brightness")
        shows(running, "brightness", 5)
        with paused(running):
            sh(device, f"f=brightness; {script}")
        shows(running, "brightness", value)


def test_every_write_that_is_not_obeyed_reaches_the_log(running, device):
    for script, value in (
        ("echo 5000 >> $f; echo 200 >> $f", 200),
        ("echo 400 >> $f; echo dim >> $f", 400),
        ("printf 5000 >> $f", 400),
        ("echo >> $f", 400),
        ("printf 10 >> $f; printf 20 >> $f", 400),
    ):
        with paused(running):
            sh(device, f"f=brightness; {script}")
        shows(running, "brightness", value)
    sh(device, "echo 7 >> max_brightness")
    eventually((device / "max_brightness").read_text, "1000\n")
    running.stop()
    told = [line.partition("/panel/")[2] for line in running.log.splitlines() if "/panel/" in line]
    assert told == [
        "brightness: brightness 5000: allowed: 0 to 1000; putting the last good value back",
        "max_brightness: it is read-only; putting the last good value back",
        "brightness: cannot tell the writes in '1020' apart; end each with a newline"
        " (the last of 4 more)",
    ]
