"""The daemon under real systemd, logind and polkit."""

import json
import os
import signal
from pathlib import Path

import pytest

from tests import boards
from tests.system.guest import (
    BUS_NAME,
    MANAGER_PATH,
    MP3309C,
    MP3314A,
    MP3318,
    STATE,
    TREE,
    output,
    run,
    wait_for,
)
from tests.system.seat import switch_to


def test_permissions_for_each_kind_of_user(daemon, board):
    def allowed(user, *call):
        done = daemon.busctl(*call, user=user, check=False)
        refusal = (done.stdout + done.stderr).lower()
        assert done.returncode == 0 or any(
            w in refusal for w in ("denied", "only", "authentication")
        )
        return done.returncode == 0

    daemon.start(board.panel_config())
    for value, (user, may_set, may_administer, may_write) in enumerate(
        [
            ("root", True, True, True),
            ("viewer", True, False, True),
            ("seated", True, False, False),
            ("stranger", False, False, False),
        ]
    ):
        assert allowed(user, "get-property", "Brightness")
        assert allowed(user, "set-property", "Brightness", "u", 100 + value) == may_set
        assert (daemon.get("Brightness") == 100 + value) == may_set
        assert allowed(user, "call", "Step", "i", 1) == may_set
        assert allowed(user, "call", "ClearFaults") == may_administer
        assert (run("wledctl", "reload", user=user, check=False).returncode == 0) == may_administer
        write = run("sh", "-c", f"echo 500 > {TREE}/panel/brightness", user=user, check=False)
        assert (write.returncode == 0) == may_write


def test_a_new_rule_or_the_end_of_the_login_ends_a_users_right(daemon, board, seat):
    def may_set():
        call = ("busctl", "call", BUS_NAME, f"{MANAGER_PATH}/panel", BUS_NAME, "Step", "i", 1)
        return seat.run("systemd-run", "--user", "--wait", *call, check=False).returncode == 0

    daemon.start(board.panel_config())
    seat.login("exec sleep infinity")
    wait_for(may_set)
    rule = Path("/etc/polkit-1/rules.d/10-deny.rules")
    rule.write_text(
        'polkit.addRule(function (a) { if (a.id == "org.wledd.backlight1.set") return "no"; });'
    )
    try:
        wait_for(lambda: not may_set(), timeout_s=30)
    finally:
        rule.unlink()
    wait_for(may_set)
    switch_to(2)
    wait_for(lambda: not may_set(), timeout_s=30)


def test_a_challenge_says_so(daemon, board):
    daemon.start(board.panel_config())
    send = ("dbus-send", "--system", "--print-reply", f"--dest={BUS_NAME}", f"{MANAGER_PATH}/panel")
    refusal = run(*send, f"{BUS_NAME}.ClearFaults", user="stranger", check=False).stderr
    assert "org.freedesktop.DBus.Error.InteractiveAuthorizationRequired" in refusal


def test_the_watchdog_replaces_a_hung_daemon_and_the_level_stays(daemon, board, trace):
    daemon.start(board.panel_config())
    daemon.busctl("set-property", "Brightness", "u", 580)
    wait_for((STATE / "state.json").exists)
    wait_for(lambda: daemon.show("StatusText") == "panel: 58%, ok")
    trace.clear()
    hung = daemon.show("MainPID")
    os.kill(int(hung), signal.SIGSTOP)
    wait_for(lambda: daemon.show("MainPID") not in (hung, "0"), timeout_s=120)
    daemon.wait_on_bus()
    wait_for(lambda: daemon.get("ActualBrightness") == 580)
    assert "Watchdog timeout" in daemon.journal()
    assert set(trace.i2c_writes(MP3309C)) <= {(0x00, 0x8C)}


def test_off_stays_dark_through_a_restart_and_a_crash(daemon, board, trace):
    daemon.start(board.panel_config())
    run("wledctl", "off")
    wait_for(lambda: not board.i2cget(MP3309C, 0) & 0x80)
    trace.clear()
    for end in (["restart"], ["kill", "--signal=KILL"]):
        old = daemon.show("MainPID")
        daemon.systemctl(*end)
        wait_for(lambda: daemon.show("MainPID") not in (old, "0"))  # noqa: B023
        daemon.wait_on_bus()
        wait_for(lambda: daemon.get("FaultsKnown"))
        assert (daemon.get("Power"), daemon.get("DarkReason")) == (False, "power")
    assert not [value for at, value in trace.i2c_writes(MP3309C) if at == 0 and value & 0x80]
    run("wledctl", "on")
    wait_for(lambda: board.i2cget(MP3309C, 0) == 0x84)


def test_suspend_switches_off_first_and_resume_programs_again(daemon, board, trace):
    daemon.start(board.panel_config())
    wait_for(lambda: "wledd" in output("systemd-inhibit", "--list"))
    Path("/sys/kernel/tracing/events/power/suspend_resume/enable").write_text("1")
    Path("/sys/power/pm_test").write_text("freezer")
    trace.clear()
    run("systemctl", "suspend")
    wait_for(lambda: trace.i2c_writes(MP3309C)[-1:] == [(0x00, 0x84)], timeout_s=120)
    events = [
        "write" if "smbus_write" in line else "sleep"
        for line in trace.lines()
        if "smbus_read" not in line
    ]
    assert (events[:2], events[-1], trace.i2c_writes(MP3309C)[0]) == (
        ["write", "sleep"],
        "write",
        (0x00, 0x04),
    )
    wait_for(lambda: "wledd" in output("systemd-inhibit", "--list"))


def test_a_slow_suspend_is_not_taken_for_a_hang(daemon, board, around_sleep, tmp_path):
    daemon.start(board.panel_config())
    wait_for(lambda: "wledd" in output("systemd-inhibit", "--list"))
    pid = daemon.show("MainPID")
    # As the kernel does while it suspends and resumes devices, but with systemd thawed first.
    thawed = tmp_path / "thawed"
    around_sleep(before=f"kill -STOP {pid}", after=f"sleep 16; kill -CONT {pid}; touch {thawed}")
    Path("/sys/power/pm_test").write_text("freezer")
    run("systemctl", "suspend")
    wait_for(thawed.exists, timeout_s=120)
    wait_for(lambda: board.i2cget(MP3309C, 0) == 0x84 and daemon.show("WatchdogUSec") == "15s")
    assert daemon.show("MainPID") == pid


def test_a_fault_set_with_i2cset_switches_off_until_it_is_cleared(daemon, board):
    chip = boards.MP3318 | {"i2c_bus": board.i2c_bus}
    daemon.start(boards.board(chip, fault_poll_ms=200, faults={"retries": 1, "retry_ms": 200}))
    wait_for(lambda: board.i2cget(MP3318, 0x10) == 0x0D)
    board.i2cset(MP3318, 0x1F, 0x20)
    wait_for(lambda: "off until" in daemon.journal())
    wait_for(lambda: board.i2cget(MP3318, 0x10) == 0x0C)
    assert (daemon.get("Faults"), daemon.get("Health")) == (["output-short"], "degraded")
    entry = json.loads(output("journalctl", "-o", "json", "-n", 1, "WLEDD_FAULT=output-short"))
    assert (entry["WLEDD_BACKLIGHT"], entry["WLEDD_CHIP"], entry["PRIORITY"]) == (
        "panel",
        "mp3318",
        "3",
    )
    board.i2cset(MP3318, 0x1F, 0)
    run("wledctl", "faults", "--clear")
    wait_for(lambda: board.i2cget(MP3318, 0x10) == 0x0D and daemon.get("Health") == "ok")


def test_a_chip_that_is_back_at_its_defaults_is_programmed_again(daemon, board):
    daemon.start(boards.board(boards.MP3314A | {"i2c_bus": board.i2c_bus}))
    wait_for(lambda: board.i2cget(MP3314A, 0x02) == 0x5D)
    for register, default in ((0x07, 0x3F), (0x06, 0xFF), (0x0E, 0x32), (0x02, 0x9D)):
        board.i2cset(MP3314A, register, default)
    wait_for(
        lambda: (
            [board.i2cget(MP3314A, r) for r in (0x02, 0x06, 0x07, 0x0E)] == [0x5D, 0xF1, 0x73, 110]
        )
    )
    assert "reset" in output("wledctl", "faults")


@pytest.mark.parametrize("sensor", ["bh1780", "sensor-proxy"])
def test_auto_brightness_follows_the_kernels_light_sensor(daemon, board, sensor):
    board.set_lux(100)
    if sensor == "sensor-proxy":
        run("systemctl", "restart", "iio-sensor-proxy")
    daemon.start(board.panel_config(f'ambient = {{ sensor = "{sensor}" }}'))
    wait_for(lambda: daemon.get("Lux") == 100 and abs(daemon.get("Brightness") - 450) <= 30)
    assert "sensor" not in daemon.journal()
    if sensor == "sensor-proxy":
        run("systemctl", "restart", "iio-sensor-proxy")
    board.set_lux(10_000)
    wait_for(lambda: board.i2cget(MP3309C, 0x00) == 0xFC)
    assert daemon.get("Lux") == 10_000


def test_a_bus_restart_touches_no_register(daemon, board, trace):
    daemon.start(board.panel_config())
    wait_for(lambda: daemon.get("ActualBrightness") == 300)
    process = daemon.show("MainPID")
    trace.clear()
    daemon.restart_bus()
    assert (trace.i2c_writes(MP3309C), daemon.show("MainPID")) == ([], process)
    daemon.busctl("set-property", "Brightness", "u", 1000, user="seated")
    wait_for(lambda: board.i2cget(MP3309C, 0x00) == 0xFC)
