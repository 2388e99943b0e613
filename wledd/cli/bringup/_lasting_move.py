"""Keeps a board moved through kernel upgrades and initramfs updates, until the move is undone.

A move is recorded once. From then on the kernel's hooks call `renew`, which gives each installed
kernel the tree that it should boot: a moved one if that can work, and else the stock one.
"""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from wledd.base._init_system import has_systemctl, how_to
from wledd.base.errors import Failure, UsageError
from wledd.cli.bringup._files import ORIGINAL_SUFFIX, cannot, holds, original_of, say, write
from wledd.cli.bringup._kernels import (
    Kernel,
    install_trees,
    installed,
    is_kept_by_a_boot_tool,
    stock_of,
)
from wledd.devicetree._handover import Handover, handed_over, is_moved, overlay_for
from wledd.devicetree.binding import Chip
from wledd.devicetree.tree import TreeError, read

ROOT = Path("/")
_RECORD = "etc/wledd/moved.json"
# It is there while the boot tools have yet to copy a tree that has changed.
_PENDING = "etc/wledd/moved.pending"
_RENEW = "wledctl import --renew"
_HOOKS = {
    "etc/kernel/postinst.d/wledd": _RENEW,
    # DKMS builds the placeholder when the headers come, which may be later.
    "etc/kernel/header_postinst.d/wledd": _RENEW,
    # wledd-dkms triggers this when it is installed or removed.
    "etc/initramfs/post-update.d/wledd": _RENEW,
    "etc/kernel/prerm.d/wledd": 'wledctl import --undo "${1:?}"',
}
_HOOK = """\
#!/bin/sh
# Written by `wledctl import`, and removed by `wledctl import --undo`. It never fails a kernel.
PATH=$PATH:/usr/local/bin
{command} >&2 || echo "W: wledd could not update the kernels' devicetrees" >&2
"""


class _Record(BaseModel):
    """The whole of `moved.json`: which tree is moved, and which chips it hands over."""

    version: Literal[1] = 1
    tree: Path
    """Where the board's file is in a kernel's folder of trees."""

    copies: list[Path]
    """The files under /boot that the owner has named with --apply-to."""

    chips: list[Handover]


class LastingMove:
    """A move of a tree that came with an installed kernel."""

    def __init__(self, kernel: Kernel, tree: Path, boot_tree: Path) -> None:
        """`tree` is the kernel's own, and `boot_tree` is that or a copy of it."""
        self._earlier = earlier = _record()
        if earlier and kernel.tree(earlier.tree) != tree:
            advice = "to move this one instead, first run `wledctl import --undo`"
            raise TreeError(boot_tree, f"the kernels' {earlier.tree} is moved; {advice}")
        self._kernel = kernel
        self._place = earlier.tree if earlier else tree.relative_to(kernel.folder)
        self._copies = {boot_tree, *(earlier.copies if earlier else [])} - {tree}

    @classmethod
    def of(cls, boot_tree: Path, stock_file: Path) -> "LastingMove | None":
        """None unless the file is a kernel's own tree, or a boot tool's copy of one.

        `stock_file` holds what it had before any move.
        """
        with _file_errors_explained():
            stock = stock_file.read_bytes()
            is_copy = is_kept_by_a_boot_tool(ROOT, boot_tree)
            found = [
                (kernel, tree)
                for kernel in installed(ROOT)
                for tree in kernel.trees()
                if tree == boot_tree or (is_copy and holds(stock_of(tree), stock))
            ]

        def likeness(kernel: Kernel, tree: Path) -> tuple[bool, bool]:
            return tree.name == boot_tree.name, kernel.version in str(boot_tree)

        # Of equals, the newest.
        best = max(reversed(found), key=lambda pair: likeness(*pair), default=None)
        return cls(*best, boot_tree) if best else None

    def refuse_unless_it_can_work(self, chips: list[Chip], gets_new_board_file: bool) -> None:
        if obstacle := _obstacle(self._kernel):
            raise Failure(f"Linux {self._kernel.version} would have no picture yet: {obstacle}")
        wiring = {Handover.of(chip).wiring for chip in chips}
        rewired = self._earlier and wiring != {each.wiring for each in self._earlier.chips}
        if rewired and not gets_new_board_file:
            raise UsageError(
                f"Linux {self._kernel.version} wires the chips differently, so the board file "
                "would be wrong; move that away, and add --output"
            )

    def keep(self, chips: list[Chip]) -> None:
        """Record the move, and make it for every kernel."""
        handovers = [Handover.of(chip) for chip in chips]
        record = _Record(tree=self._place, copies=sorted(self._copies), chips=handovers)
        with _file_errors_explained():
            for relative in (_RECORD, *_HOOKS):
                (ROOT / relative).parent.mkdir(parents=True, exist_ok=True)
            if write(ROOT / _RECORD, f"{record.model_dump_json()}\n".encode()):
                (ROOT / _PENDING).touch()
            for relative, command in _HOOKS.items():
                write(ROOT / relative, _HOOK.format(command=command).encode(), 0o755)
        _renew_all(record)


def refuse_if_overridden(boot_tree: Path) -> None:
    """flash-kernel copies the owner's own tree, if there is one, over that in /boot."""
    if boot_tree.is_relative_to((ROOT / "boot").resolve()):
        for own in (ROOT / "etc/flash-kernel/dtbs").rglob("*"):
            if own.name == boot_tree.name:
                advice = "give that to --apply-to, and then run flash-kernel"
                raise TreeError(boot_tree, f"flash-kernel replaces it with {own}; {advice}")


def renew() -> None:
    """Give each installed kernel the tree that it should boot."""
    if record := _record():
        _renew_all(record)
    else:
        _take_up_an_earlier_move()


def undo(version: str | None = None) -> None:
    """Give every kernel its stock tree for good; or only one, which is about to be removed."""
    if not (record := _record()):
        raise UsageError(
            f"there is no {ROOT / _RECORD}, so no move is being renewed; to undo one of a single "
            f"file, put its {ORIGINAL_SUFFIX} back"
        )
    kernels = [each for each in installed(ROOT) if version in (None, each.version)]
    trees = {kernel: tree for kernel in kernels if (tree := kernel.tree(record.tree))}
    with _file_errors_explained():
        if version is None:
            for copy in record.copies:
                _restore_copy(copy, list(trees.values()))
        for kernel, tree in trees.items():
            kernel.restore(tree)
        if version is None:
            install_trees(list(trees))
            for relative in (*_HOOKS, _PENDING, _RECORD):
                (ROOT / relative).unlink(missing_ok=True)
            say(f"the move is undone; {how_to('disable')}, and reboot")


def is_recorded() -> bool:
    return (ROOT / _RECORD).exists()


def _record() -> _Record | None:
    if not is_recorded():
        return None
    try:
        with _file_errors_explained():
            return _Record.model_validate_json((ROOT / _RECORD).read_bytes())
    except ValidationError:
        advice = "remove it, and run `sudo wledctl import --renew`"
        raise TreeError(ROOT / _RECORD, f"damaged, or from a later wledd; {advice}") from None


def _renew_all(record: _Record) -> None:
    kernels, pending = installed(ROOT), ROOT / _PENDING
    with _file_errors_explained():
        for kernel in kernels:
            if _renew(kernel, record):
                pending.touch()
        if pending.exists():
            install_trees([kernel for kernel in kernels if kernel.tree(record.tree)])
            pending.unlink()


def _renew(kernel: Kernel, record: _Record) -> bool:
    """Move one kernel's tree, or put the stock one back. Return whether it changed."""
    tree = kernel.tree(record.tree)
    try:
        if tree is None:
            raise Failure(f"it has no {record.tree.name}")
        if obstacle := _obstacle(kernel):
            raise Failure(obstacle)
        if not (overlay := overlay_for(read(stock_of(tree)), record.chips)):
            raise Failure("its chips differ from those imported; boot it, and import again")
        return kernel.replace(tree, overlay.merged())
    except Failure as error:
        say(f"WARNING: Linux {kernel.version} keeps its stock tree, without wledd: {error}")
        return tree is not None and kernel.restore(tree)


def _obstacle(kernel: Kernel) -> str | None:
    """Why a moved tree would leave this kernel's panel dark."""
    if not kernel.has_placeholder:
        return f"it lacks the placeholder; install wledd-dkms and linux-headers-{kernel.version}"
    if has_systemctl():
        command = ["systemctl", f"--root={ROOT}", "is-enabled", "wledd.service"]
        state = subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
        if state in ("disabled", "masked"):
            return f"the wledd service is {state}; {how_to('enable')}"
    return None


def _restore_copy(copy: Path, trees: list[Path]) -> None:
    """Give a copy under /boot its stock tree back.

    By now it may be a copy of a later kernel's tree than the one that was kept beside it.
    """
    kept = original_of(copy)
    if copy.exists():
        data = copy.read_bytes()
        sources = [stock_of(t) for t in trees if holds(t, data) or holds(stock_of(t), data)]
        if stock := next((file for file in (*sources, kept) if file.exists()), None):
            write(copy, stock.read_bytes())
    kept.unlink(missing_ok=True)


def _take_up_an_earlier_move() -> None:
    """Record a move that wledd 0.3 made, which knew of one file only."""
    for folder in (ROOT / "boot", *(kernel.folder for kernel in installed(ROOT))):
        for original in sorted(folder.resolve().rglob(f"*{ORIGINAL_SUFFIX}")):
            boot_tree, chips = original.with_suffix(""), []
            with suppress(TreeError):
                if is_moved(moved := read(boot_tree)):
                    chips = handed_over(moved, read(original))
            if chips and (move := LastingMove.of(boot_tree, original)):
                move.keep(chips)
                return


@contextmanager
def _file_errors_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot("update", error.filename or "the kernels' trees", error) from None
