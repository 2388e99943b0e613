"""Facts about the hardware that, once seen, hold until the next boot."""

from contextlib import suppress
from pathlib import Path

__all__ = ["Seen", "this_boot"]

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def this_boot(runtime_dir: Path) -> Path:
    """A folder, not yet made, whose files no later boot will find."""
    try:
        return runtime_dir / f"boot-{_BOOT_ID.read_text().strip()}"
    except OSError:
        # The unit hides the boot's id, and there the runtime folder is in memory.
        return runtime_dir / "boot"


class Seen:
    """Each fact is an empty file, so it outlives a restart. Failing that, it outlives a reload."""

    def __init__(self, runtime_dir: Path | None = None) -> None:
        self._folder = this_boot(runtime_dir) / "seen" if runtime_dir else None
        self._facts: set[str] = set()
        if self._folder:
            with suppress(OSError):
                self._facts = {file.name for file in self._folder.iterdir()}

    def __contains__(self, fact: str) -> bool:
        return fact in self._facts

    def add(self, fact: str) -> None:
        if fact not in self._facts:
            self._facts.add(fact)
            if self._folder:
                with suppress(OSError):
                    self._folder.mkdir(parents=True, exist_ok=True)
                    (self._folder / fact).touch()
