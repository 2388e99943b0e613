"""Placing files under a root, and running the system's own tools."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from wledd.base.errors import Failure
from wledd.base.resources import shipped

__all__ = [
    "PACKAGED",
    "SYSTEM_ROOT",
    "attempt",
    "place",
    "remove",
    "run",
    "shipped_text",
    "systemd_is_running",
    "warn",
]

SYSTEM_ROOT = Path("/")
# The Debian package has placed the system files itself, and apt removes them.
PACKAGED = Path(__file__).is_relative_to("/usr/lib/python3/dist-packages")


def warn(message: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def shipped_text(relative: str) -> str:
    return shipped(relative).read_text(encoding="utf-8")


def _inside(root: Path, relative: str) -> Path:
    """Refuse a link in a system image that leads out to the files of the machine building it."""
    path = root / relative
    if not Path(os.path.realpath(path.parent)).is_relative_to(root):
        raise Failure(f"{path.parent} leads outside {root} through a symbolic link")
    return path


def place(root: Path, files: Mapping[str, str]) -> bool:
    """Write the files that differ, each in one step, and return whether any did."""
    changed = False
    for relative, text in files.items():
        path, content = _inside(root, relative), text.encode()
        if path.is_file() and path.read_bytes() == content:
            continue
        # Explicit modes, because root's umask may shut out the daemon's user.
        for folder in reversed(path.parents):
            if not folder.exists():
                folder.mkdir()
                folder.chmod(0o755)
        draft = path.with_name(f".{path.name}.new")
        draft.unlink(missing_ok=True)
        try:
            draft.write_bytes(content)
            draft.chmod(0o755 if text.startswith("#!") else 0o644)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        print(f"wrote {path}")
        changed = True
    return changed


def remove(root: Path, relative: str) -> None:
    path = _inside(root, relative)
    if not os.path.lexists(path):
        return
    path.unlink()
    print(f"removed {path}")
    if path.parent.name.startswith(("wledd", "systemd-backlight@")):
        with suppress(OSError):  # Not empty yet, or shared with someone else's files.
            path.parent.rmdir()


def systemd_is_running() -> bool:
    """False in a chroot, where an image is being built and there is nobody to tell."""
    return Path("/run/systemd/system").is_dir()


def run(*command: str) -> None:
    shown = shlex.join(command)
    print(f"running {shown}", flush=True)
    if not shutil.which(command[0]):
        raise Failure(f"{command[0]} is not installed, or not on PATH")
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    if result.returncode != 0:
        raise Failure(f"{shown} failed: {result.stdout.strip()}")


def attempt(*command: str) -> None:
    try:
        run(*command)
    except Failure as error:
        warn(error)
