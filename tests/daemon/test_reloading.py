"""The real daemon refuses a reload that the system will not let it apply, and runs on."""

import os
import resource
import signal
from pathlib import Path

import pytest

from tests.boards import MP3318, board
from tests.live import BIN, eventually

OLD = board(MP3318 | {"max_current_ma": 15}, default_brightness=1000)
NEW = board(MP3318 | {"max_current_ma": 5}) + board(
    MP3318 | {"i2c_bus": 2},
    name="added",
    schedule=[{"from": "3:00", "until": "3:01", "percent": 99}],
    ambient={"sensor": "light"},
)


def descriptors(pid):
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


def assert_runs(daemon, milliamps):
    eventually(daemon.milliamps, [milliamps] * 2)
    daemon.set("Power", "b", "false")
    eventually(daemon.milliamps, [0, 0])
    daemon.set("Power", "b", "true")


def test_a_full_runtime_folder_refuses_the_reload_and_changes_nothing(daemon):
    runtime = daemon.folder / "run"
    runtime.mkdir()
    in_small_folder = 'mount -t tmpfs -o size=256k none "$0" && exec "$@"'
    as_root = [] if os.getuid() == 0 else ["--map-root-user"]
    private = ("unshare", *as_root, "--mount", "sh", "-c", in_small_folder, runtime)
    daemon.start(OLD, program=(*private, BIN / "wledd"))
    inside = Path(f"/proc/{daemon.process.pid}/root{runtime}")
    with (inside / "filler").open("wb", buffering=0) as filler:
        assert filler.write(bytes(2**20)) < 2**20

    daemon.config.write_text(NEW)
    assert "No space left on device" in daemon.ctl("reload", status=2)
    assert [each.name for each in (inside / "backlight").iterdir()] == ["panel"]
    assert_runs(daemon, 15)

    (inside / "filler").unlink()
    daemon.ctl("reload")
    assert (inside / "backlight/added/brightness").exists()
    assert_runs(daemon, 5)


def test_running_out_of_descriptors_at_any_step_leaves_one_board_or_the_other(daemon):
    daemon.start(OLD)
    daemon.config.write_text(NEW)
    pid = daemon.process.pid
    usual = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    in_use = descriptors(pid)
    for spare in range(40):
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (in_use + spare, usual[1]))
        daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: daemon.log.count("reloaded"), spare + 1)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, usual)
        if "wledd: reloaded" in daemon.log:
            break
        assert descriptors(pid) == in_use
    assert daemon.log.count("Too many open files") > 6
    daemon.becomes("Health", "ok", "added")
    assert_runs(daemon, 5)


@pytest.mark.parametrize("damage", [Path.mkdir, os.mkfifo, lambda path: path.symlink_to(path)])
def test_a_damaged_lock_does_not_stop_the_start(daemon, damage):
    (daemon.folder / "run").mkdir()
    damage(daemon.folder / "run/lock")
    assert_runs(daemon.start(OLD), 15)
