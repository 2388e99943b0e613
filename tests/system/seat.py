"""A real login on the virtual panel, for running compositors and desktops."""

import fcntl
import json
import re
from pathlib import Path

from tests.system.guest import CHECKOUT, output, run, wait_for

RUNTIME = Path("/run/user/1000")
LOG = Path("/tmp/seat.log")
SWAY = "xwayland disable\nswaybg_command -\noutput DSI-1 mode 640x480@60Hz\n"
_ACTIVATE = 0x5606


def switch_to(terminal):
    with Path("/dev/tty0").open() as console:
        fcntl.ioctl(console, _ACTIVATE, terminal)


def connector(attribute):
    (folder,) = Path("/sys/class/drm").glob("card*-DSI-1")
    return (folder / attribute).read_text().strip()


def from_manual(page, language, containing):
    """The block of a manual page that a user would paste."""
    text = (CHECKOUT / "docs" / page).read_text()
    blocks = re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)
    return next(block for block in blocks if containing in block)


class Seat:
    """The user `seated`, who is not in the video group."""

    def login(self, script, kind="wayland"):
        Path("/tmp/session").write_text(f"exec >{LOG} 2>&1\n{script}\n")
        LOG.unlink(missing_ok=True)
        switch_to(8)
        unit = ("User=seated", "PAMName=login", "TTYPath=/dev/tty8")
        names = ("XDG_SEAT=seat0", "XDG_VTNR=8", "LANG=C.UTF-8", f"XDG_SESSION_TYPE={kind}")
        options = [*(f"--property={each}" for each in unit), *(f"--setenv={n}" for n in names)]
        run("systemd-run", "--quiet", "--collect", *options, "sh", "/tmp/session")
        wait_for((RUNTIME / "bus").exists, 120)

    def logout(self):
        run("loginctl", "kill-user", "--signal=KILL", "seated", check=False)
        run("loginctl", "terminate-user", "seated", check=False)
        wait_for(lambda: run("loginctl", "show-user", "seated", check=False).returncode, 120)

    def run(self, *command, check=True):
        user = ("setpriv", "--reuid=seated", "--regid=seated", "--init-groups", "env")
        bus = f"DBUS_SESSION_BUS_ADDRESS=unix:path={RUNTIME}/bus"
        names = ("HOME=/home/seated", f"XDG_RUNTIME_DIR={RUNTIME}", bus)
        return run(*user, *names, *command, check=check)

    def busctl(self, *arguments):
        """The reply's value, or None if there is no answer yet."""
        options = ("--user", "--auto-start=no", "--json=short", "--")
        done = self.run("busctl", *options, *arguments, check=False)
        return None if done.returncode else json.loads(done.stdout or '{"data": []}')["data"]

    def start_sway(self, config=SWAY):
        Path("/tmp/sway.conf").write_text(config)
        self.login("WLR_RENDERER=pixman WLR_LIBINPUT_NO_DEVICES=1 exec sway -c /tmp/sway.conf")
        wait_for(lambda: self.swaymsg("nop", check=False) is not None, 180)
        wait_for(lambda: self.screen()["active"])

    def swaymsg(self, *words, check=True):
        for socket in RUNTIME.glob("sway-ipc*"):
            done = self.run("swaymsg", "--raw", "-s", socket, *words, check=check)
            return None if done.returncode else json.loads(done.stdout)
        return None

    def screen(self):
        return self.swaymsg("-t", "get_outputs")[0]

    def set_rate(self, about_hz):
        """Choose one of the modes that the connector offers, and return its exact rate."""
        modes = [mode for mode in self.screen()["modes"] if mode["width"] == 640]
        hz = min(modes, key=lambda mode: abs(mode["refresh"] / 1000 - about_hz))["refresh"] / 1000
        self.swaymsg(f"output DSI-1 mode 640x480@{hz}Hz")
        return hz

    @property
    def log(self):
        return LOG.read_text(errors="replace") if LOG.exists() else ""


def card_holders():
    """The commands that have the card open, each with whether it is master."""
    rows = output("sh", "-c", "cat /sys/kernel/debug/dri/0/clients").splitlines()[1:]
    return [(row.split()[0], row.split()[3] == "y") for row in rows]
