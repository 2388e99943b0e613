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

_BOOT_HOOKS = ("etc/kernel/postinst.d/zz-flash-kernel", "etc/kernel/postinst.d/zz-u-boot-menu")


@dataclass(frozen=True)
class Kernel:
    root: Path
    image: Path

    @property
    def version(self) -> str:
        return self.image.name.partition("-")[2]

    @property
    def folder(self) -> Path:
        """That of its trees. Newer packages make it a link."""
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

    def tree(self, name: str) -> Path | None:
        """Its tree of this name, in whichever vendor's folder, as flash-kernel finds one."""
        return next((file for file in self.trees() if file.name == name), None)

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


def install_trees(root: Path) -> None:
    """Have flash-kernel and u-boot-menu copy the trees again, as they do for a new kernel."""
    # The newest goes last, since flash-kernel points /boot/dtb at whichever it handled last.
    for kernel in installed(root):
        for hook in (root / name for name in _BOOT_HOOKS if os.access(root / name, os.X_OK)):
            try:
                _run(hook, kernel.version, kernel.image)
            except Failure as error:
                say(f"WARNING: Linux {kernel.version} may still boot its earlier tree: {error}")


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
