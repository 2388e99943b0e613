import json
import os
import signal
import subprocess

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


def test_a_dim_is_a_share_of_what_is_shown_and_never_brightens(daemon):
    thermal = {"sensor": "soc", "curve": [[0, 40], [99, 40]]}
    daemon.start(board(default_brightness=1000, thermal=thermal, limit_fade_ms=0))
    daemon.becomes("ActualBrightness", 400)
    for command, level in [("dim", 120), ("dim", 120), ("dim 5%", 50), ("dim", 50), ("undim", 400)]:
        daemon.ctl(*command.split())
        assert daemon.get("Limit") == level


@pytest.mark.parametrize(("first", "last", "limit"), [("dim", "undim", 1000), ("undim", "dim", 90)])
def test_the_command_that_was_started_last_wins(running, first, last, limit):
    slow = subprocess.Popen([BIN / "wledctl", "--bus", running.bus.address, first])
    slow.send_signal(signal.SIGSTOP)
    running.ctl(last)
    slow.send_signal(signal.SIGCONT)
    assert (slow.wait(), running.get("Limit")) == (0, limit)


def test_a_shell_that_becomes_its_last_command_still_undims(running):
    script = '"$0" --bus "$1" dim; exec "$0" --bus "$1" undim'
    run("sh", "-c", script, BIN / "wledctl", running.bus.address, check=True)
    assert running.get("Limit") == 1000


def test_off_outlives_a_crash(running):
    running.ctl("off")
    running.stop(signal.SIGKILL)
    running.start(board())
    assert (running.get("Power"), running.milliamps()) == (False, [0, 0])


def test_off_in_a_simulation_does_not_darken_the_real_board(daemon):
    text = board(MP3318 | {"i2c_bus": str(daemon.folder / "i2c-1")})
    daemon.start(text).ctl("off")
    daemon.stop()
    assert daemon.start(text, simulate=False).get("Power") is True


def test_on_says_what_keeps_it_dark_and_wake_is_the_way_out(daemon):
    daemon.start(board(presence={"switch": "lid", "delay_ms": 0}, display={}))

    def said(command):
        return run(BIN / "wledctl", "--bus", daemon.bus.address, command, check=True).stderr

    assert said("on") == ""
    daemon.ctl("sim", "presence", "away")
    assert "panel is still dark: the lid is shut; if it is not, run `wledctl wake`" in said("on")
    assert said("wake") == ""
    eventually(daemon.milliamps, [6, 6])
    daemon.ctl("off")
    assert "switched off" in said("wake")


def test_a_name_may_have_hyphens_and_dots(daemon):
    daemon.start(board(name='"mp3309-bl.0"') + board(MP3309C, name="1_side"))
    daemon.ctl("-d", "mp3309-bl.0", "set", "500")
    assert daemon.get("Brightness", "mp3309_2dbl_2e0") == 500
    assert daemon.get("Brightness", "1_side") == 300
    eventually((daemon.tree / "mp3309-bl.0/brightness").read_text, "500\n")


def test_nits_are_set_and_shown(daemon):
    daemon.start(board(nits=[[10, 250], [20, 450]]))
    daemon.ctl("set", "200nits")
    eventually(daemon.milliamps, [8, 8])
    assert "nits" in daemon.ctl("status")
    daemon.set("Nits", "d", 350)
    assert daemon.get("Brightness") == 750
    assert "allowed: 0 to 449" in daemon.ctl("set", "900 nits", status=2)


def test_keep_awake_lasts_as_long_as_its_command_and_gives_its_status(running):
    inner = f'"{BIN}/wledctl" --bus "{running.bus.address}" --json status >&2; exit 7'
    assert json.loads(running.ctl("keep-awake", "sh", "-c", inner, status=7))[0]["kept_awake"]
    running.becomes("KeptAwake", False)
    assert "cannot run nope" in running.ctl("keep-awake", "--", "nope", status=127)
    assert "give a command" in running.ctl("keep-awake", status=2)


def test_status_shows_what_would_flash(running):
    power = running.tree / "panel/bl_power"

    def toggled():
        power.write_text("4" if running.get("Power") else "0")
        return running.get("FlashCause")

    eventually(toggled, "power")
    assert "flashing held back (power)" in running.ctl("status")
