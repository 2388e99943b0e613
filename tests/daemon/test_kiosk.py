"""A simulated wall panel, through wledctl and on the real clock."""

import subprocess
import time

import pytest

from tests.boards import board
from tests.live import BIN, eventually


def test_a_simulated_touch_wakes_an_idle_panel(daemon):
    daemon.start(board(idle={"dim_after_s": 1, "off_after_s": 2}))
    daemon.becomes("DarkReason", "idle")
    assert "idle, until input" in daemon.ctl("status")
    assert '"dark_reason": ""' in daemon.ctl("--json", "sim", "touch")


def test_a_touch_needs_something_to_wake(running):
    assert "no idle table" in running.ctl("sim", "touch", status=1)


def test_the_alarm_starts_a_period(daemon):
    start, end = (time.gmtime(time.time() + seconds) for seconds in (4, 3600))
    period = {"from": time.strftime("%H:%M:%S", start), "until": time.strftime("%H:%M", end)}
    daemon.start(board(schedule=[period | {"percent": 0}]), env={"TZ": "UTC"})
    daemon.becomes("DarkReason", "schedule")
    assert time.gmtime(daemon.get("DarkUntil"))[:5] == end[:5]


def test_idle_darkens_it_until_a_touch_or_on(daemon):
    daemon.start(board(idle={}))
    for wakes in (("sim", "touch"), ("on",), ("wake",)):
        daemon.ctl("idle")
        eventually(daemon.milliamps, [0, 0])
        assert (daemon.get("DarkReason"), daemon.get("Power")) == ("idle", True)
        daemon.ctl(*wakes)
        eventually(daemon.milliamps, [6, 6])
    daemon.busctl("call", "GoIdle")
    eventually(daemon.milliamps, [0, 0])


def test_idle_says_why_it_cannot(running):
    assert "no idle table" in running.ctl("idle", status=1)
    assert (running.get("HasIdle"), running.get("DarkReason")) == (False, "")


@pytest.mark.parametrize(("command", "word"), [("off", "off"), ("idle", "dark (idle)")])
def test_fades_to_dark_and_back(daemon, command, word):
    daemon.start(board(idle={}, default_brightness=1000))
    daemon.ctl(command, "--fade", "600000")
    assert f"(100%), fading to {word}, ok" in daemon.ctl("status")
    eventually(lambda: 500 < daemon.get("ActualBrightness") < 1000)
    daemon.ctl(command)
    daemon.becomes("ActualBrightness", 0)
    daemon.ctl("on", "--fade", "600000")
    eventually(lambda: 0 < daemon.get("ActualBrightness") < 500)


def test_lux_is_current_only_while_it_is_read(daemon, folder):
    (sensor := folder / "lux").write_text("100")
    daemon.start(board(ambient={"sensor": str(sensor)}))
    assert daemon.get("HasLightSensor")
    for stop, start in ((["off"], ["on"]), (["auto", "off"], ["auto", "on"])):
        daemon.becomes("LuxIsCurrent", True)
        daemon.ctl(*stop)
        assert daemon.get("LuxIsCurrent") is False
        daemon.ctl(*start)
    daemon.becomes("LuxIsCurrent", True)
    sensor.unlink()
    daemon.becomes("LuxIsCurrent", False)


def test_keep_awake_says_what_still_keeps_it_dark(running):
    running.ctl("off")
    told = running.ctl("keep-awake", "false", status=1)
    assert "panel is still dark: it is switched off" in told


def test_keep_awake_holds_on_through_restarts_of_the_daemon_and_the_bus(running, bus):
    command = [BIN / "wledctl", "--bus", bus.address, "keep-awake", "cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as holder:
        running.becomes("KeptAwake", True)
        running.stop()
        running.start(board()).becomes("KeptAwake", True)
        running.stop()
        bus.stop()
        bus.start()
        running.start(board()).becomes("KeptAwake", True)
        assert (holder.communicate()[1], holder.returncode) == (b"", 0)
    running.becomes("KeptAwake", False)


def test_writing_0_to_bl_power_again_does_not_wake_an_idle_panel(daemon):
    daemon.start(board(idle={"wake_on_request": False}))
    daemon.ctl("idle")
    (daemon.tree / "panel/bl_power").write_text("0\n")
    # Writes are taken in order, so this one shows that the first has been.
    (daemon.tree / "panel/brightness").write_text("500\n")
    daemon.becomes("Brightness", 500)
    assert daemon.get("DarkReason") == "idle"
