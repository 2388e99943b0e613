"""The real wledd, as a process, on a private dbus-daemon."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

BIN = Path(sys.executable).parent
NAME = "org.wledd.Backlight1"
ROOT = "/org/wledd/Backlight1"
# Any user may connect and call, as on the system bus.
BUS_CONFIG = """<busconfig>
  <listen>{address}</listen>
  <auth>EXTERNAL</auth>
  <limit name="max_replies_per_connection">10000</limit>
  <policy context="default">
    <allow user="*"/><allow own="*"/>
    <allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>"""


def eventually(read, expected=True, patience_s=60):
    deadline = time.monotonic() + patience_s
    while (found := read()) != expected and time.monotonic() < deadline:
        time.sleep(0.01)
    assert found == expected


def run(*command, check=True, **options):
    """Run a command, which must succeed. With `check=False` the caller judges its exit status."""
    done = subprocess.run(
        [*map(str, command)], capture_output=True, text=True, timeout=240, **options
    )
    if check:
        assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done


class PrivateBus:
    def __init__(self, folder):
        self.address = f"unix:path={folder}/bus"
        self._config = folder / "bus.conf"
        self._config.write_text(BUS_CONFIG.format(address=self.address))
        self.start()

    def start(self):
        command = ["dbus-daemon", f"--config-file={self._config}", "--nofork", "--print-address"]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        with self._process.stdout as address:
            assert address.readline()

    def stop(self):
        self._process.terminate()
        self._process.wait()


class Daemon:
    def __init__(self, folder, bus):
        self.folder, self.bus = folder, bus
        self.config = folder / "wledd.toml"
        self.tree = folder / "run/backlight"
        self.process = None

    def command(self, *options, simulate=True, program=(BIN / "wledd",)):
        places = ["--runtime-dir", self.folder / "run", "--state-dir", self.folder / "state"]
        common = ["--config", self.config, "--bus", self.bus.address, *places]
        return [*program, *common, *(["--simulate"] if simulate else []), *options]

    def start(self, text, *options, env=None, **how):
        self.config.write_text(text)
        with (self.folder / "log").open("w") as log:
            command = self.command(*options, **how)
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | (env or {}))
        eventually(lambda: "wledd: version" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self

    def stop(self, signum=signal.SIGTERM):
        """Signal the daemon, and return its exit status. It must exit cleanly unless killed."""
        self.process.send_signal(signum)
        status = self.process.wait(60)
        assert status == (-signal.SIGKILL if signum == signal.SIGKILL else 0), self.log
        return status

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def ctl(self, *arguments, status=0):
        done = run(BIN / "wledctl", "--bus", self.bus.address, *arguments, check=False)
        assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
        return done.stderr if status else done.stdout

    def busctl(self, verb, *arguments, name="panel", **options):
        path = f"{ROOT}/{name}"
        address = f"--address={self.bus.address}"
        return run(
            "busctl", address, "--json=short", "--", verb, NAME, path, NAME, *arguments, **options
        )

    def get(self, key, name="panel"):
        """A property's value, or None if the daemon does not answer."""
        done = self.busctl("get-property", key, name=name, check=False)
        return json.loads(done.stdout)["data"] if done.returncode == 0 else None

    def set(self, key, signature, value):
        self.busctl("set-property", key, signature, value)

    def becomes(self, key, value, name="panel"):
        eventually(lambda: self.get(key, name), value)

    def milliamps(self):
        """In the first chip's strings, by its model."""
        chip = json.loads(self.ctl("--json", "sim", "status"))[0]
        assert chip["violations"] == []
        return [round(string["average_ma"], 1) for string in chip["strings"]]
