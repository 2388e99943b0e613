"""A simulated wall panel, through wledctl and on the real clock."""

import time

from tests.boards import board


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
