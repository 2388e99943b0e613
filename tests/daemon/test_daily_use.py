import json
import os
import signal

import pytest

from tests.boards import GPIO, MP3309C, MP3314A, MP3318, PANEL, board
from tests.live import BIN, NAME, ROOT, eventually, run

ASCII_CONSOLE = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
THREE = board(name="top") + board(MP3309C, name="bottom") + board(MP3314A, name="side")


def test_a_dim_outlives_its_command_and_ends_on_undim(running):
    running.ctl("dim", "5%")
    running.becomes("ActualBrightness", 50)
    assert (running.get("Brightness"), running.milliamps()) == (300, [1, 1])
    running.ctl("undim")
    running.becomes("ActualBrightness", 300)


def test_a_dim_ends_at_a_restart_and_is_not_saved(running):
    running.ctl("set", "700")
    running.ctl("dim")
    eventually(lambda: running.get("ActualBrightness") < 700)
    running.stop()
    running.start(board())
    running.becomes("ActualBrightness", 700)


@pytest.mark.parametrize(
    ("options", "levels"), [("-d top -d bottom", [500, 500, 300]), ("--all", [500, 500, 500])]
)
def test_every_backlight_that_is_named_changes(daemon, options, levels):
    daemon.start(THREE).ctl(*options.split(), "set", "50%")
    assert [daemon.get("Brightness", name) for name in ("top", "bottom", "side")] == levels


def test_one_wrong_name_changes_none(daemon):
    assert "'nope'" in daemon.start(THREE).ctl("-d", "top", "-d", "nope", "up", status=2)
    assert daemon.get("Brightness", "top") == 300


def test_callers_that_do_not_wait_are_obeyed_or_logged_once_with_the_cure(daemon):
    daemon.start(board(steps=1000))
    send = ("dbus-send", f"--bus={daemon.bus.address}", "--type=method_call", f"--dest={NAME}")
    daemon.process.send_signal(signal.SIGSTOP)
    for _ in range(5):
        run(*send, f"{ROOT}/panel", f"{NAME}.Step", "int32:1", check=True)
    daemon.process.send_signal(signal.SIGCONT)
    # Any user may join this bus, so a caller who has gone could have been anyone.
    eventually(lambda: "ignored Step" in daemon.log)
    assert daemon.get("Brightness") == 300
    assert (daemon.log.count("ignored"), "--print-reply" in daemon.log) == (1, True)


def test_status_tells_why_it_is_dark_and_the_refresh_rate(daemon):
    daemon.start(
        board(MP3314A, strobe=PANEL, display={}, presence={"switch": "lid", "delay_ms": 0})
    )
    for dark, lit, reason in (
        ("screen off", "screen on", "display"),
        ("presence away", "presence back", "lid"),
    ):
        daemon.ctl("sim", *dark.split())
        daemon.becomes("DarkReason", reason)
        assert reason in daemon.ctl("status").splitlines()[0]
        eventually(lambda: max(daemon.milliamps()), 0)
        daemon.ctl("sim", *lit.split())
        daemon.becomes("DarkReason", "")
    daemon.ctl("sim", "mode", "120")
    daemon.becomes("RefreshRate", 120)
    assert "offers 60, 72, 90, 120" in daemon.ctl("sim", "mode", "61", status=2)


def test_status_tells_of_an_unsafe_board(daemon):
    daemon.start(board(MP3314A | {"enable_gpio": GPIO, "riset_kohm": 25, "max_current_ma": 10}))
    assert "power-up current" in daemon.ctl("status")


def test_status_tells_of_a_limit_that_is_not_in_force(daemon):
    thermal = {"sensor": "x", "curve": [[45, 100], [60, 10]], "interval_ms": 50}
    daemon.start(board(thermal=thermal, default_brightness=1000))
    daemon.ctl("sim", "bus", "gone")
    daemon.ctl("sim", "heat", "95")
    eventually(lambda: "not in force" in daemon.ctl("status").lower())


def test_a_halt_darkens_the_chip_with_no_bus_and_a_stop_does_not(daemon, bus):
    off = "write 0x10 = 0x0c"
    daemon.start(board(), "--trace").stop()
    assert off not in daemon.log.partition("wledd: version")[2]
    daemon.start(board(), "--trace")
    bus.stop()
    assert daemon.stop(signal.SIGUSR1) == 0
    assert off in daemon.log.partition("wledd: version")[2]


@pytest.mark.parametrize("command", ["check BOARD", "status", "dump", "--help", "schema", "strobe"])
def test_a_console_that_is_not_utf_8_crashes_nothing(daemon, command):
    daemon.start(board(MP3314A | {"electrical": {"inductor_uh": 3.3}}, strobe=PANEL))
    words = [daemon.config if word == "BOARD" else word for word in command.split()]
    done = run(BIN / "wledctl", "--bus", daemon.bus.address, *words, env=ASCII_CONSOLE)
    assert (done.returncode, done.stderr, done.stdout.isascii()) == (0, "", True)
    assert done.stdout


def test_a_pasted_no_break_space_is_named(daemon):
    daemon.config.write_text(board(MP3318).replace("ovp_v = ", "ovp_v\u00a0= "))
    assert "no-break space" in daemon.ctl("check", daemon.config, status=2)


def test_json_for_several_backlights_is_a_list(daemon):
    listed = json.loads(daemon.start(THREE).ctl("--all", "--json", "up"))
    assert [each["name"] for each in listed] == ["top", "bottom", "side"]
