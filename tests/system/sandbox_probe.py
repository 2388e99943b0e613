"""Runs in wledd's place under its unit, and prints what the hardening lets it do."""

import fcntl
import json
import os
import shutil
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from systemd import daemon

from wledd.base.inotify import MODIFY, Inotify

RUNTIME = Path("/run/wledd")


def lock(path, mode=os.O_RDWR):
    descriptor = os.open(path, mode | os.O_NOCTTY | os.O_NONBLOCK)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    os.close(descriptor)


def drive_pwm(chip):
    (chip / "export").write_text("0")
    deadline = time.monotonic() + 30
    while not all(os.access(chip / "pwm0" / name, os.W_OK) for name in ("period", "enable")):
        if time.monotonic() > deadline:
            raise TimeoutError("udev left the channel read-only")
        time.sleep(0.1)
    for name, value in {"period": 1000, "duty_cycle": 100, "enable": 1}.items():
        (chip / "pwm0" / name).write_text(str(value))


def share_file(path):
    path.touch()
    shutil.chown(path, group="video")
    os.utime(path, (1, 1))
    with path.open("r+") as file:
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    path.unlink()


def attempts(paths, uevents):
    return {
        "i2c": lambda: lock(paths["i2c"]),
        "gpio": lambda: lock(paths["gpio"]),
        "spi": lambda: lock(paths["spi"]),
        "uart": lambda: lock(paths["uart"]),
        "keys": lambda: lock("/dev/input/event0", os.O_RDONLY),
        "pwm": lambda: drive_pwm(Path(paths["pwm"])),
        "brightness": lambda: Path(paths["backlight"], "brightness").write_text("7"),
        "bl_power": lambda: Path(paths["backlight"], "bl_power").write_text("4"),
        "light": lambda: Path(paths["light"], "in_illuminance_raw").read_text(),
        "uevent": lambda: uevents.recv(8192),
        "files": lambda: share_file(RUNTIME / "probe"),
        "inotify": lambda: Inotify().watch(RUNTIME, MODIFY),
        "state": lambda: Path("/var/lib/wledd/probe").touch(),
        "network": lambda: socket.socket(socket.AF_INET).close(),
        "homes": lambda: list(Path("/home").iterdir()),
        "config": lambda: Path("/etc/wledd/wledd.toml").open("a").close(),
    }


def main():
    uevents = socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, 15)
    uevents.bind((0, 1))
    uevents.settimeout(30)
    daemon.notify("READY=1")

    # The test loads drivers only now, and then says where their devices are.
    request = Path(sys.argv[1])
    while not request.exists():
        time.sleep(0.1)
    with ThreadPoolExecutor(1) as thread:
        work = attempts(json.loads(request.read_text()), uevents)
        errors = {name: thread.submit(attempt).exception() for name, attempt in work.items()}
    print(json.dumps({name: str(error) for name, error in errors.items() if error}))


if __name__ == "__main__":
    main()
