"""What outlives the daemon, but not the boot: `Power`, a `Wake`, idleness and recent flashes."""

import json
import logging
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from wledd.base.seen import this_boot
from wledd.core.memory import Memory
from wledd.policy.flashes import Flashes
from wledd.settings.backlight import BacklightSettings

__all__ = ["ThisBoot"]

log = logging.getLogger(__name__)

# A chip's place, its counters and its full light.
_Counted = tuple[str, Sequence[Flashes], float]


class ThisBoot:
    def __init__(self, runtime_dir: Path) -> None:
        self._folder = this_boot(runtime_dir) / "memory"
        self._failing = False

    def recall(self, name: str, settings: BacklightSettings) -> Memory:
        memory = Memory()
        try:
            kept = json.loads((self._folder / f"{name}.json").read_bytes().partition(b"\n")[0])
            memory.dark = {"power"} if kept["power"] is False else set()
            memory.overridden = {*kept["overridden"]}
            memory.idle_s = float(kept["idle_s"])
            for chip in settings.chip:
                lights = zip(memory.history(chip).flashes, kept["flashes"][chip.place], strict=True)
                for counter, (times_s, trough) in lights:
                    counter.resume(times_s, trough, settings.full_light_ma(chip))
        except (OSError, ValueError, LookupError, TypeError):
            pass  # A first start, or another board.
        return memory

    def follow(self, name: str, settings: BacklightSettings, memory: Memory) -> None:
        chips = [
            (chip.place, memory.history(chip).flashes, settings.full_light_ma(chip))
            for chip in settings.chip
        ]
        write = partial(self._write, self._folder / f"{name}.json", chips, memory)
        memory.noted.listen(write)
        write()

    def _write(self, path: Path, chips: Sequence[_Counted], memory: Memory) -> None:
        kept = {
            "power": "power" not in memory.dark,
            "overridden": sorted(memory.overridden),
            "idle_s": memory.idle_s,
            "flashes": {
                place: [counter.record(full_ma) for counter in counters]
                for place, counters, full_ma in chips
            },
        }
        try:
            _overwrite(path, f"{json.dumps(kept)}\n".encode())
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("cannot write %s: %s; a restart will light it", path, error.strerror)
            self._failing = True


def _overwrite(path: Path, line: bytes) -> None:
    """In place, since a fade does it often. If the daemon dies here, the first line is whole."""
    try:
        file = os.open(path, os.O_WRONLY)
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        os.ftruncate(file, os.write(file, line))
    finally:
        os.close(file)
