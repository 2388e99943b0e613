"""The mix on `wledd --simulate`: real threads and real time, driven only as its users drive it."""

import asyncio
import json
import signal
import sys
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE

from dbus_next import Variant
from dbus_next.errors import DBusError

from tests.live import NAME, ROOT, Daemon, PrivateBus
from tests.soak.home import Home
from tests.soak.target import Chip, Target
from wledd.dbus.connection import connect

_PROGRAM = (sys.executable, "-m", "tests.soak.watched_daemon")
_PROJECT = Path(__file__).parents[2]
_PROPERTIES = "org.freedesktop.DBus.Properties"
_MANAGER = "org.wledd.Manager1"
_SIGNATURES = {
    "SetBrightness": "uu",
    "Hold": "usu",
    "Dim": "dsu",
    "Release": "u",
    "DimTo": "u",
    "TryAmplitude": "d",
    "Step": "i",
    "SetPower": "bu",
    "FadeToIdle": "u",
}
_START_PATIENCE_S = 60


class OnDaemon(Target):
    idle_times_s = (2, 3)
    patience_s = 15
    saved_within_s = 3.5
    thermometer = "simulated"
    cannot = frozenset({"failing_transfers"})

    def __init__(self, folder, case):
        super().__init__(folder / "run")
        self.folder = folder
        self._bus = PrivateBus(folder)
        self._daemon = Daemon(folder, self._bus)
        self.home = Home(folder, self._bus)
        self._log = folder / "log"
        self._log.touch()
        self._process = self._client = None

    @property
    def log(self):
        return self._log.read_text()

    async def start(self, text):
        self._write_board(text)
        self._client = self._client or await connect(self._bus.address)
        starts = self.log.count("wledd: version")
        with self._log.open("a") as log:
            self._process = await asyncio.create_subprocess_exec(
                *self._daemon.command(program=_PROGRAM),
                cwd=_PROJECT,
                stdin=PIPE,
                stdout=PIPE,
                stderr=log,
            )
        await self._until_logged("wledd: version", starts)

    async def stop(self, kill):
        process, self._process = self._process, None
        process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
        try:
            status = await asyncio.wait_for(process.wait(), _START_PATIENCE_S)
        except TimeoutError:
            self._process = process
            raise
        assert kill or status == 0, f"wledd exited with {status}"
        while await self._client.ask_broker("NameHasOwner", "s", NAME):
            await self.wait(0.01)

    async def close(self):
        self.home.close()
        if self._process and self._process.returncode is None:
            self._process.kill()
            await self._process.wait()
        if self._client:
            self._client.close()
        self._bus.stop()

    async def reload(self, text, way):
        """False if the file was refused."""
        reloads = self.log.count("wledd: reloaded")
        self._write_board(text)
        if way == "SIGHUP":
            self._process.send_signal(signal.SIGHUP)
            await self._until_logged("wledd: reloaded", reloads)
            return True
        try:
            await self._reload()
        except DBusError as error:
            assert error.type.endswith(".InvalidArgs"), f"Reload: {error.type}: {error.text}"
            return False
        return True

    async def reload_at_once(self, texts, ways):
        calls = []
        for text, way in zip(texts, ways, strict=True):
            self._write_board(text)
            if way == "SIGHUP":
                self._process.send_signal(signal.SIGHUP)
            else:
                calls.append(asyncio.create_task(self._reload()))
            await self.wait(0.001)
        await asyncio.gather(*calls)
        names = await self.names()
        # A signal has no reply, and one may wait behind another. These two calls outlast both.
        for _ in range(2):
            await self._reload()
        assert names == await self.names(), "an older file was applied last"

    @contextmanager
    def blocking(self, names):
        """Put a file where each of these backlights would have its folder."""
        paths = [self._daemon.tree / name for name in names]
        for path in paths:
            path.touch()
        yield
        for path in paths:
            if path.is_file():
                path.unlink()

    async def call(self, name, member, *arguments):
        signature = _SIGNATURES.get(member, "")
        return await self._fetch(f"{ROOT}/{name}", f"{NAME}.{member}", signature, *arguments)

    async def set(self, name, key, value):
        value = Variant({"Power": "b", "Auto": "b", "Balance": "d"}[key], value)
        await self._fetch(f"{ROOT}/{name}", f"{_PROPERTIES}.Set", "ssv", NAME, key, value)

    def write_brightness(self, table, level):
        """As `>` does, or for an odd level as `>>` does."""
        with (self._daemon.tree / table.name / "brightness").open("wa"[level % 2]) as file:
            file.write(f"{level}\n")

    async def leave(self):
        self._client.close()
        self._client = await connect(self._bus.address)

    async def history(self, name):
        return await self.call(name, "GetHistory")

    async def clear_faults(self, name):
        try:
            await self.call(name, "ClearFaults")
        except DBusError as error:
            # With no enable pin, wledd cannot be sure that it has released a latch.
            if not error.type.endswith(".NotSupported"):
                raise

    async def touch(self):
        await self._simulate("Touch", "")

    async def heat(self, celsius):
        await self._simulate("SetTemperature", "d", float(celsius))

    async def show_screen(self, on):
        await self._simulate("SetDisplay", "b", on)

    async def inject(self, table, fault, lasting):
        await self._simulate("InjectFault", "sssb", table.name, "", fault, lasting)

    async def brown_out(self, table):
        await self._simulate("PowerLoss", "ss", table.name, "")

    async def lose_bus(self, table):
        await self._simulate("SetBusPresent", "ssb", table.name, "", False)

    async def repair(self, table):
        await self._simulate("SetBusPresent", "ssb", table.name, "", True)
        await self._simulate("ClearFault", "sss", table.name, "", "")

    def errors(self):
        log = self.log
        if "Traceback" in log:
            return log[log.index("Traceback") :][:4000]
        if self._process and self._process.returncode is not None:
            return f"wledd exited with {self._process.returncode}"
        return None

    def last_words(self):
        return self.log.splitlines()[-10:]

    async def chips(self):
        for name, label, _, violations in await self._simulate("GetChips", ""):
            assert not violations, f"{name}/{label}: {violations}"
        return {place: Chip(*chip) for place, chip in (await self._look())["chips"].items()}

    async def names(self):
        return (await self._fetch(ROOT, f"{_PROPERTIES}.Get", "ss", _MANAGER, "Backlights")).value

    async def status(self, name):
        found = await self._fetch(f"{ROOT}/{name}", f"{_PROPERTIES}.GetAll", "s", NAME)
        return {key: variant.value for key, variant in found.items()}

    async def footprint(self):
        return {
            "threads": len((await self._look())["threads"]),
            "descriptors": len(list(Path(f"/proc/{self._process.pid}/fd").iterdir())),
        }

    async def _look(self):
        self._process.stdin.write(b"\n")
        return json.loads(await asyncio.wait_for(self._process.stdout.readline(), self.patience_s))

    async def _until_logged(self, words, count_before):
        deadline_s = self.now() + _START_PATIENCE_S
        while self.log.count(words) == count_before:
            assert not (errors := self.errors()), errors
            assert self.now() < deadline_s, f"it never logged {words!r}"
            await self.wait(0.01)

    def _write_board(self, text):
        draft = self._daemon.config.with_suffix(".new")
        draft.write_text(text)
        draft.replace(self._daemon.config)

    async def _reload(self):
        await self._fetch(ROOT, f"{_MANAGER}.Reload", "")

    async def _simulate(self, member, signature, *arguments):
        return await self._fetch(ROOT, f"org.wledd.Simulator1.{member}", signature, *arguments)

    async def _fetch(self, path, method, signature, *arguments):
        return await self._client.fetch(NAME, path, method, signature, arguments)
