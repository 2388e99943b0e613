"""wledd.service: its hardening, and how systemd supervises it."""

import json
import re
import shutil
from pathlib import Path

from tests.system.guest import TREE, output, run, wait_for


def test_exposure_is_two_or_less():
    report = output("systemd-analyze", "security", "wledd.service")
    assert float(re.search(r"exposure level for wledd.service: ([\d.]+)", report)[1]) <= 2.0


def test_systemd_has_no_complaint_about_the_units_or_their_boot_order():
    units = ("wledd.service", "wledd-mqtt.service", "wledd-sysfs.service")
    result = run("systemd-analyze", "verify", "--man=no", "multi-user.target", *units)
    assert result.stdout + result.stderr == ""


def test_hardening_allows_the_hardware_even_when_its_drivers_load_late(
    daemon, board, ordinary_backlight
):
    probe = shutil.copy(Path(__file__).with_name("sandbox_probe.py"), "/run")
    request = Path("/run/sandbox_probe.json")
    request.unlink(missing_ok=True)
    run("modprobe", "--remove", "--all", "testbacklight", "testboard", "i2c-dev")
    daemon.override(
        "[Service]\nRestart=no\nWatchdogSec=0\nExecStart=\n"
        f"ExecStart=/usr/bin/python3 {probe} {request}\n"
    )
    daemon.systemctl("start")

    run("modprobe", "--all", "testbacklight", "testboard", "i2c-dev")
    run("udevadm", "settle")
    paths = {
        "i2c": f"/dev/i2c-{board.i2c_bus}",
        "gpio": f"/dev/{board.gpio_chip}",
        "spi": board.spi_dev,
        "uart": board.uart,
        "pwm": f"/sys/class/pwm/{board.pwm_chip}",
        "backlight": str(ordinary_backlight),
        "light": str(board.light),
    }
    draft = request.with_suffix(".new")
    draft.write_text(json.dumps(paths))
    draft.rename(request)

    refused = json.loads(wait_for(lambda: re.search(r"^\{.*", daemon.journal(), re.M))[0])
    assert refused.keys() == {"network", "homes", "config"}, refused
    assert (ordinary_backlight / "brightness").read_text() == "7\n"


def test_the_daemon_runs_as_its_own_user(daemon, board):
    daemon.start(board.panel_config())
    assert output("ps", "-o", "user=", daemon.show("MainPID")) == "wledd"
    assert daemon.get("Health") == "ok"


def test_a_bad_config_is_not_retried(daemon):
    daemon.configure("[backlight.panel]\nbrightnes = 1\n")
    assert daemon.systemctl("start", check=False).returncode != 0
    assert (daemon.show("ActiveState"), daemon.show("ExecMainStatus")) == ("failed", "2")


def test_crashes_are_retried_past_systemds_usual_limit(daemon):
    daemon.override("[Service]\nExecStart=\nExecStart=/bin/false\nRestartSec=0.1\n")
    daemon.systemctl("start", "--no-block")
    assert wait_for(lambda: int(daemon.show("NRestarts")) > 6)


def test_reload_reaches_the_running_daemon(daemon, board):
    daemon.start(board.panel_config())
    process = daemon.show("MainPID")
    daemon.configure(board.panel_config("max_brightness = 500"))
    daemon.systemctl("reload")
    maximum = ("get-property", "MaxBrightness")
    wait_for(lambda: "500" in daemon.busctl(*maximum, check=False).stdout)
    assert daemon.show("MainPID") == process


def test_the_file_tree_outlives_the_daemon(daemon, board):
    daemon.start(board.panel_config())
    inode = TREE.stat().st_ino
    daemon.systemctl("stop")
    assert TREE.stat().st_ino == inode
