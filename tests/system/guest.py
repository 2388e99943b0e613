"""What the system tests see and do in the guest, through the tools an administrator has."""

import json
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
DEBS = Path("/share/debs")
CONFIG = Path("/etc/wledd/wledd.toml")
STATE = Path("/var/lib/wledd")
THIS_BOOT = Path("/run/wledd/boot")
TREE = Path("/run/wledd/backlight")
BACKLIGHTS = Path("/sys/class/backlight")
BUS_NAME = "org.wledd.Backlight1"
MANAGER_PATH = "/org/wledd/Backlight1"
MP3309C, MP3314A, MP3318, LIGHT_SENSOR = 0x17, 0x28, 0x36, 0x29


def run(*command, user="root", check=True, timeout_s=900):
    """Run a command. Other users are `seated` (active login), `viewer` (video) and `stranger`."""
    prefix = {"root": [], "seated": ["at-seat"]}.get(user, ["runuser", "-u", user, "--"])
    result = subprocess.run(
        [*prefix, *map(str, command)], capture_output=True, text=True, cwd="/", timeout=timeout_s
    )
    if check:
        assert result.returncode == 0, f"{command} failed:\n{result.stdout}{result.stderr}"
    return result


def output(*command, user="root"):
    return run(*command, user=user).stdout.strip()


def apt(*arguments):
    return output("apt-get", "--yes", "--quiet", *arguments)


def break_virtualenv():
    """As an upgrade of Debian does: its packages are now those of an earlier Python."""
    (library,) = Path("/opt/wledd/lib").iterdir()
    library.rename(library.with_name("python3.9"))
    assert "ModuleNotFoundError" in run("/opt/wledd/bin/wledctl", "--help", check=False).stderr


def wait_for(condition, timeout_s=60):
    """Return the first true result of `condition`. The guest is slow, so the default is long."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still {result!r} after {timeout_s} s"
        time.sleep(0.2)
    return result


class Unit:
    """A systemd unit, and what it has logged since this object was made."""

    def __init__(self, name):
        self.name = name
        self._since = f"@{time.time():.6f}"

    def systemctl(self, verb, *options, check=True):
        return run("systemctl", verb, *options, self.name, check=check)

    def show(self, name):
        return output("systemctl", "show", "--value", "--property", name, self.name)

    def journal(self, *options):
        run("journalctl", "--sync")
        return output("journalctl", "-o", "cat", "--since", self._since, "-u", self.name, *options)

    def override(self, text):
        """Add a drop-in, which `reset` removes."""
        self._drop_in.parent.mkdir(exist_ok=True)
        self._drop_in.write_text(text)
        run("systemctl", "daemon-reload")

    def reset(self):
        self.systemctl("stop", check=False)
        self.systemctl("reset-failed", check=False)
        if self._drop_in.exists():
            self._drop_in.unlink()
            run("systemctl", "daemon-reload")

    @property
    def _drop_in(self):
        return Path(f"/run/systemd/system/{self.name}.d/zz-test.conf")


class Daemon(Unit):
    """wledd under its installed unit."""

    def __init__(self):
        super().__init__("wledd.service")

    def configure(self, config):
        CONFIG.write_text(config)

    def start(self, config):
        """Start, or start again, on this config; return once the daemon is on the bus."""
        self.configure(config)
        self.systemctl("restart")
        self.wait_on_bus()

    def wait_on_bus(self):
        ping = ("busctl", "call", BUS_NAME, MANAGER_PATH, "org.freedesktop.DBus.Peer", "Ping")
        wait_for(lambda: run(*ping, check=False).returncode == 0)

    def restart_bus(self):
        run("systemctl", "restart", "dbus")
        self.wait_on_bus()
        # These do not survive the loss of the bus by themselves.
        run("systemctl", "reset-failed")
        run("systemctl", "restart", "systemd-logind", "polkit")
        wait_for(lambda: "wledd" in run("systemd-inhibit", "--list", check=False).stdout)

    def busctl(self, verb, member, *arguments, backlight="panel", user="root", check=True):
        """Such as busctl("call", "Step", "i", -1) or busctl("set-property", "Power", "b", 0)."""
        address = (BUS_NAME, f"{MANAGER_PATH}/{backlight}", BUS_NAME, member)
        command = ("busctl", "--json=short", "--", verb, *address, *arguments)
        return run(*command, user=user, check=check)

    def get(self, name, backlight="panel"):
        return json.loads(self.busctl("get-property", name, backlight=backlight).stdout)["data"]


@dataclass(frozen=True)
class Board:
    """The controllers that `board-up` made. The I2C chips are plain memory."""

    i2c_bus: int
    pwm_chip: str
    gpio_chip: str
    spi_dev: str
    light: Path
    uart: str

    def i2cget(self, address, register):
        return int(output("i2cget", "-f", "-y", self.i2c_bus, address, register), 16)

    def i2cset(self, address, register, value):
        run("i2cset", "-f", "-y", self.i2c_bus, address, register, value)

    def set_lux(self, lux):
        run("i2cset", "-f", "-y", self.i2c_bus, LIGHT_SENSOR, 0x8C, lux, "w")

    def uart_bytes(self):
        """Everything the UART has sent since boot."""
        return Path("/job/uart.bin").read_bytes()

    def panel_config(self, settings=""):
        """A linear backlight `panel` at 300 of 1000, on the MP3309C, with any further settings."""
        return f"""
            [backlight.panel]
            default_brightness = 300
            curve = "linear"
            fade_ms = 0
            {settings}

            [[backlight.panel.chip]]
            model = "mp3309c"
            i2c_bus = {self.i2c_bus}
            rfb_ohm = 10
            max_current_ma = 20
            ovp_v = 24
        """


class Trace:
    """The kernel's record of every SMBus, PWM, GPIO and SPI operation."""

    _file = Path("/sys/kernel/tracing/trace")

    def clear(self):
        self._file.write_text("")

    def lines(self, containing=""):
        lines = self._file.read_text().splitlines()
        return [line for line in lines if containing in line and not line.startswith("#")]

    def i2c_writes(self, address):
        """(register, value) of each byte written to a chip, `i2cset` included."""
        pattern = rf"smbus_write: \S+ a={address:03x} \S+ c=(\w+) BYTE_DATA l=1 \[(\w+)\]"
        writes = re.findall(pattern, self._file.read_text())
        return [(int(register, 16), int(value, 16)) for register, value in writes]
