"""The kernels that Debian has installed, and the trees that came with them.

flash-kernel and u-boot-menu both take a kernel's tree from /usr/lib/linux-image-VERSION. So that
is where a tree is replaced, under a diversion, and each tool then installs it in its own way.
"""

import os
import re
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from wledd.base.errors import Failure
from wledd.base.text import printable
from wledd.cli.bringup._files import original_of, say, write

# Each boot tool's hook, and the folder in which it may keep copies of the kernels' trees.
_BOOT_TOOLS = {
    "etc/kernel/postinst.d/zz-flash-kernel": "boot",
    "etc/kernel/postinst.d/zz-u-boot-menu": "boot/dtbs",
}


@dataclass(frozen=True)
class Kernel:
    """One installed kernel, known by its `image` in /boot, on the system whose top is `root`."""

    root: Path
    image: Path

    @property
    def version(self) -> str:
        return self.image.name.partition("-")[2]

    @property
    def folder(self) -> Path:
        """The folder that holds its trees. Newer packages make it a link."""
        return (self.root / f"usr/lib/linux-image-{self.version}").resolve()

    @property
    def has_placeholder(self) -> bool:
        for name in ("modules.dep", "modules.builtin"):
            with suppress(OSError):
                modules = (self.root / "lib/modules" / self.version / name).read_bytes()
                if b"/wledd_placeholder.ko" in modules:
                    return True
        return False

    def trees(self) -> list[Path]:
        return sorted(file for file in self.folder.rglob("*.dtb") if not file.is_symlink())

    def tree(self, place: Path) -> Path | None:
        """Its tree at this place in its folder, or else one of that name that has moved."""
        named = [file for file in self.trees() if file.name == place.name]
        return self.folder / place if self.folder / place in named else next(iter(named), None)

    def replace(self, tree: Path, data: bytes) -> bool:
        """Put this in the place of one of its trees, and return whether that changed it."""
        original = original_of(tree)
        if not original.exists():
            write(original, tree.read_bytes())
        self._divert("--add", tree)
        return write(tree, data)

    def restore(self, tree: Path) -> bool:
        """Undo `replace`, and return whether that changed the tree."""
        if was_replaced := original_of(tree).exists():
            original_of(tree).replace(tree)
            say(f"restored {tree}")
        self._divert("--remove", tree)
        return was_replaced

    def _divert(self, action: str, tree: Path) -> None:
        """While a tree is diverted, dpkg installs and checks the stock one beside it."""
        inside = "/" / tree.relative_to(self.root)
        options = ["--root", str(self.root), "--quiet", "--local", "--no-rename"]
        _run("dpkg-divert", *options, "--divert", original_of(inside), action, inside)


def installed(root: Path) -> list[Kernel]:
    """The kernels that have trees, oldest first."""
    kernels = (Kernel(root, image) for image in root.glob("boot/vmlinu[xz]-*"))
    return sorted((each for each in kernels if each.folder.is_dir()), key=_by_version)


def stock_of(tree: Path) -> Path:
    """The file that holds a kernel's tree as its package has it."""
    return original_of(tree) if original_of(tree).exists() else tree


def is_kept_by_a_boot_tool(root: Path, copy: Path) -> bool:
    """Whether this copy of a kernel's tree is one that `install_trees` brings up to date."""
    return any(
        os.access(root / hook, os.X_OK) and copy.is_relative_to((root / folder).resolve())
        for hook, folder in _BOOT_TOOLS.items()
    )


def install_trees(kernels: list[Kernel]) -> None:
    """Have flash-kernel and u-boot-menu copy the trees again, as they do for a new kernel.

    The newest must be last, since flash-kernel points /boot/dtb at whichever it handled last.
    """
    failures = []
    for kernel in kernels:
        for hook in (kernel.root / name for name in _BOOT_TOOLS):
            try:
                if os.access(hook, os.X_OK):
                    _run(hook, kernel.version, kernel.image)
            except Failure as error:
                failures.append(f"Linux {kernel.version} may still boot its earlier tree: {error}")
    if failures:
        raise Failure("\n".join([*failures, "mend that, and run this again"]))


def _by_version(kernel: Kernel) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", kernel.version)]


def _run(*command: str | Path) -> None:
    # With this set, flash-kernel's hook acts only for some of dpkg's steps.
    environment = {key: value for key, value in os.environ.items() if key != "DEB_MAINT_PARAMS"}
    # dpkg's own PATH has these, but that of `su` has not.
    environment["PATH"] = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
    name = Path(command[0]).name
    try:
        done = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
    except OSError as error:
        raise Failure(f"cannot run {name}: {error.strerror}") from None
    if done.returncode:
        last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise Failure(f"{name} failed: {printable(last_line)}")
