import json
import subprocess
import sys

import pytest

from tests.boards import HEADSET, MP3309C, MP3318, STROBE, board
from tests.live import BIN, eventually, run


def test_daily_commands(running):
    for command, brightness in (
        ("set 400", 400),
        ("set 55%", 550),
        ("set +5%", 600),
        ("set 10%-", 500),
        ("set -5%", 450),
        ("set 7+", 457),
        ("up", 500),
        ("down 2", 400),
        ("set 90 --fade 10", 90),
        ("set 50%-", 0),
    ):
        assert (running.ctl(*command.split()), running.get("Brightness")) == ("", brightness)
    assert json.loads(running.ctl("off", "--json"))["power"] is False
    running.ctl("on")
    assert running.ctl("status").startswith("panel: 0/1000 (0%), on, ok\n")


@pytest.mark.parametrize("top", [31, 255, 4095])
def test_setting_the_percentage_that_was_read_does_not_drift(daemon, top):
    """SwayNotificationCenter 236."""
    daemon.start(board(max_brightness=top, default_brightness=1))
    for brightness in (1, top // 3, top - 1):
        daemon.set("Brightness", "u", brightness)
        daemon.ctl("set", daemon.ctl("get", "--percent").strip())
        assert daemon.ctl("get") == f"{brightness}\n"


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("set 1001", 2, "0 to 1000"),
        ("set 101%", 2, "0% to 100%"),
        ("set 4,5%", 2, "decimal comma"),
        ("set bright", 2, "not a level"),
        ("set 99999999999", 2, "not a level"),
        ("-d nope get", 2, "there is: panel"),
        ("--json replay a.csv --config b.toml", 2, "no JSON output"),
        ("auto on", 1, "no light sensor"),
        ("flash 30 100", 1, "no flash limit"),
        ("sim fault gremlins", 2, "led-open"),
        ("sim light 5", 1, "no light sensor"),
    ],
)
def test_mistakes_are_explained(running, command, status, words):
    assert words in running.ctl(*command.split(), status=status)


def test_with_no_daemon_it_says_how_to_start_one(daemon, folder):
    assert "wledd --simulate" in daemon.ctl("get", status=1)
    done = run(BIN / "wledctl", "--bus", f"unix:path={folder}/none", "get", check=False)
    assert (done.returncode, "systemctl start wledd" in done.stderr) == (1, True)


def test_it_imports_neither_pydantic_nor_the_daemon(running):
    done = run(
        sys.executable, "-X", "importtime", BIN / "wledctl", "--bus", running.bus.address, "up"
    )
    assert running.get("Brightness") == 350
    assert not [
        word for word in ("pydantic", "wledd.daemon", "wledd.core", "rich") if word in done.stderr
    ]


def test_several_backlights(daemon):
    daemon.start(board(name="zebra") + board(MP3309C, name="alpha"))
    daemon.ctl("set", "10"), daemon.ctl("-d", "alpha", "set", "20")
    states = json.loads(daemon.ctl("--json", "status"))
    assert [(state["name"], state["brightness"]) for state in states] == [
        ("zebra", 10),
        ("alpha", 20),
    ]


def test_watch_feeds_a_status_bar_and_outlives_the_daemon(running):
    command = [BIN / "wledctl", "--bus", running.bus.address, "--json", "watch"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        try:
            texts = (json.loads(line)["text"] for line in watch.stdout)
            assert next(texts) == "30%"
            running.ctl("set", "45%")
            assert "45%" in texts
            running.stop()
            assert "" in texts
            running.start(board()).ctl("set", "60%")
            assert "60%" in texts
        finally:
            watch.terminate()


def test_strobe_and_balance(daemon):
    daemon.start(board(HEADSET, strobe=STROBE, default_brightness=500))
    daemon.ctl("strobe", "120"), daemon.ctl("balance", "-0.5")
    assert (daemon.ctl("strobe"), daemon.ctl("balance")) == (
        "120 Hz, 1000 µs (12.0% duty)\n",
        "-0.5\n",
    )
    eventually(daemon.milliamps, [2, 2, 1, 1])
    assert "max_duty" in daemon.ctl("strobe", "120", "2000", status=2)


def test_flash_and_its_cool_down(daemon):
    daemon.start(board(MP3318 | {"flash_max_current_ma": 40, "flash_cooldown_s": 600}), "--trace")
    daemon.ctl("flash", "40", "100")
    assert "write 0x17 = 0x19  FL_T=1 (100 ms) IFL=4 (40 mA) FL_EN=1" in daemon.log
    assert "cooling down" in daemon.ctl("flash", "40", "100", status=1)


def test_sim_causes_faults_power_loss_and_a_vanishing_bus(daemon):
    daemon.start(board(fault_poll_ms=20, faults={"retries": 0}))
    daemon.ctl("sim", "fault", "output-short")
    daemon.becomes("ActualBrightness", 0)
    assert "wledctl faults --clear" in daemon.ctl("status")
    assert "mp3318 output-short: active" in daemon.ctl("faults")
    daemon.ctl("sim", "clear"), daemon.ctl("faults", "--clear"), daemon.ctl("sim", "power-loss")
    eventually(lambda: "reset" in daemon.ctl("faults"))
    daemon.ctl("sim", "bus", "gone")
    daemon.becomes("Health", "offline")
    assert "actual   unknown" in daemon.ctl("status")
    daemon.ctl("set", "500"), daemon.ctl("sim", "bus", "back")
    daemon.becomes("Health", "ok")
    eventually(lambda: daemon.milliamps() == [10, 10])


def test_sim_changes_light_heat_and_battery(daemon):
    thermal = {"sensor": "skin", "curve": [[40, 100], [60, 20]], "interval_ms": 20}
    daemon.start(board(ambient={"sensor": "als"}, thermal=thermal, battery={"interval_ms": 20}))
    daemon.ctl("sim", "light", "10000")
    daemon.becomes("Brightness", 1000)
    daemon.ctl("sim", "heat", "50")
    daemon.becomes("Limit", 600)
    daemon.ctl("sim", "battery", "5")
    daemon.becomes("LimitReason", "low-battery")


def test_dump_decodes_and_loses_no_fault(daemon):
    daemon.start(board(fault_poll_ms=60_000))
    daemon.ctl("sim", "fault", "led-short", "--once")
    assert (
        "0x13  0x6b  0x6b  FS_SHFT=1 (0 %) FS=1 (1000 kHz) L_MIN=0 (4.7 µH) OVP=2 (30 V)"
        in daemon.ctl("dump")
    )
    assert daemon.get("Faults") == ["led-short"]


@pytest.mark.parametrize("command", ["set 1%", "dim 1%", "dim 90%-"])
def test_a_small_percentage_is_lit_on_a_scale_with_several_dark_levels(daemon, command):
    daemon.start(board(curve=[0, 0, 0, 5, 8, 16, 32, 64, 80, 100], default_brightness=6))
    daemon.ctl(*command.split())
    eventually(daemon.milliamps, [1, 1])
