"""Starts the measured processes on a private bus, and reads them."""

import os
import re
import subprocess
import sys
import sysconfig
import time
import venv
from contextlib import contextmanager
from pathlib import Path

from benchmarks import subjects
from tests.live import Daemon, PrivateBus, eventually
from wledd.dbus.connection import connect

NEVER = "no such operation"


class Process(subprocess.Popen):
    def __init__(self, command, **options):
        self.started = time.monotonic()
        super().__init__(command, stdout=subprocess.PIPE, bufsize=0, **options)

    def __exit__(self, *error):
        self.terminate()
        super().__exit__(*error)

    def next_time(self):
        return float(self.stdout.readline())

    def resident_mb(self):
        return self._total("VmRSS", [Path(f"/proc/{self.pid}")]) / 1024

    def wake_ups(self):
        return self._total("voluntary_ctxt_switches", self._threads())

    def cpu_s(self):
        return (
            sum(int((task / "schedstat").read_text().split()[0]) for task in self._threads()) / 1e9
        )

    def _threads(self):
        return Path(f"/proc/{self.pid}/task").iterdir()

    @staticmethod
    def _total(field, tasks):
        texts = ((task / "status").read_text() for task in tasks)
        return sum(int(re.search(rf"^{field}:\s+(\d+)", text, re.M)[1]) for text in texts)


class Lab:
    def __init__(self, folder):
        self.folder = folder
        self.bus = PrivateBus(folder)
        self.daemon = Daemon(folder, self.bus)

    async def __aenter__(self):
        self.client = await connect(self.bus.address)
        return self

    async def __aexit__(self, *error):
        self.client.close()
        self.bus.stop()

    def python(self, program, *arguments):
        return Process([sys.executable, "-c", program, *arguments])

    def plain_install(self):
        """Python, and wledctl's command, without the start-up hooks that would pad the baseline."""
        checkout, home = Path(__file__).parents[1], self.folder / "plain-python"
        venv.create(home, symlinks=True)
        (packages,) = home.glob("lib/*/site-packages")
        (packages / "wledd.pth").write_text(f"{checkout}\n{sysconfig.get_path('purelib')}\n")
        return home / "bin/python", [home / "bin/python", checkout / "debian/bin/wledctl"]

    @contextmanager
    def wledd(self, board, probe=NEVER, i2c_hz=0, **environment):
        (self.folder / "state/state.json").unlink(missing_ok=True)
        self.daemon.config.write_text(board)
        command = self.daemon.command(program=(sys.executable, "-c", subjects.DAEMON))
        environment |= {"BENCH_PROBE": probe, "BENCH_I2C_HZ": str(i2c_hz)}
        with (
            (self.folder / "log").open("w") as log,
            Process(command, stderr=log, env=os.environ | environment) as process,
        ):
            yield process

    def wait_until_serving(self):
        eventually(lambda: "wledd: version" in self.daemon.log)
