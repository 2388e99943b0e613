"""`wledctl import`: a board file from a devicetree, and the overlay that hands the chips over."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from wledd.base._init_system import how_to
from wledd.base.errors import Failure, UsageError
from wledd.base.text import printable, read_text
from wledd.cli.bringup import _lasting_move
from wledd.cli.bringup._files import original_of, say, write
from wledd.cli.bringup._lasting_move import LastingMove
from wledd.config import MAX_BYTES, load
from wledd.devicetree import running
from wledd.devicetree._handover import Handover, handed_over, is_moved, overlay_for
from wledd.devicetree.binding import Chip, find_chips
from wledd.devicetree.board_file import board_file, cautions
from wledd.devicetree.overlay import Overlay
from wledd.devicetree.tree import Tree, TreeError, read

__all__ = ["import_board"]

_SYSFS = Path("/sys")
_PLACEHOLDER_ADVICE = "install wledd-dkms and the kernel's headers (docs/moving.md)"


def import_board(
    source: Path | None, output: Path | None, overlay_file: Path | None, boot_tree: Path | None
) -> None:
    """Nothing is written until everything has been worked out, and the boot tree goes last."""
    _refuse_overlaps(source, output, overlay_file, boot_tree)
    target = _BootTree(boot_tree) if boot_tree else None
    again = target is not None and target.is_moved
    # A board file that is in use may have been edited since the first time.
    keeps_output = again and output is not None and _is_in_use(output)
    if target and again and not target.original.exists():
        if overlay_file or (output and not keeps_output):
            find_chips(target.tree)  # Raises, and says what to give instead.
        say(f"{target.path} is handed to wledd already")
        return

    tree, chips, sensors = target.first_import(source) if target and again else _read_board(source)
    text = board_file(tree, chips, sensors)
    _refuse_unless_it_loads(text)

    files: dict[Path, bytes] = {}
    said = [f"{chip.name}: {caution}" for chip in chips for caution in cautions(chip)]
    if output and not keeps_output:
        if _is_in_use(output) and read_text(output, MAX_BYTES) != text:
            raise TreeError(output, "it is in use; move it away, or leave out --output to keep it")
        files[output] = text.encode()
    if overlay_file:
        overlay = Overlay(tree, chips)
        as_source = overlay_file.suffix in (".dts", ".dtso")
        files[overlay_file] = overlay.source.encode() if as_source else overlay.compiled()
        if overlay.has_numbers:
            _refuse_if_other_builds_get_it(overlay_file)
            said.append("this tree has no labels (__symbols__), so the overlay fits no other build")
    if target and not again:
        files |= target.moved_files(chips, is_running=source is None, with_board=bool(output))

    for path, data in files.items():
        write(path, data)
    if target and target.lasting_move:
        target.lasting_move.keep(chips)
    if not output:
        sys.stdout.write(text)
    if target:
        said += target.next_steps(is_running=source is None)
    elif overlay_file:
        said.append(f"before you boot with the overlay, {_PLACEHOLDER_ADVICE}")
    else:
        said.append("the kernel keeps the chip until you add --apply-to DTB or --overlay FILE")
    for line in said:
        say(line)


class _Board(NamedTuple):
    """What a board file is written from."""

    tree: Tree
    chips: list[Chip]
    sensors: dict[str, str]
    """The IIO names of its light sensors, by path, where the running kernel has told them."""


class _BootTree:
    """The file that --apply-to names, as it was before this run."""

    def __init__(self, path: Path) -> None:
        self.tree = read(path)
        self.path = path.resolve()
        self.original = original_of(self.path)
        self.is_moved = is_moved(self.tree)
        stock = self.original if self.is_moved else self.path
        self.lasting_move = LastingMove.of(self.path, stock) if stock.exists() else None

    def first_import(self, source: Path | None) -> _Board:
        """For a tree that is moved already: its original, and the chips that it handed over."""
        original = read(self.original)
        chips = handed_over(self.tree, original)
        if source and not is_moved(given := read(source)):
            self._overlay_for(original, find_chips(given))
        return _Board(original, chips, {})

    def moved_files(
        self, chips: list[Chip], is_running: bool, with_board: bool
    ) -> dict[Path, bytes]:
        """What to write to move it.

        `is_running` if the chips are this very system's, and `with_board` if a board file is being
        written for them too.
        """
        merged = self._overlay_for(self.tree, chips).merged()
        _lasting_move.refuse_if_overridden(self.path)
        if self.lasting_move:
            self.lasting_move.refuse_unless_it_can_work(chips, with_board)
        elif is_running and not _has_placeholder():
            raise Failure(f"the panel would have no picture yet; first {_PLACEHOLDER_ADVICE}")
        return {self.original: self.path.read_bytes(), self.path: merged}

    def next_steps(self, is_running: bool) -> list[str]:
        steps = [f"{self.path} is handed to wledd already" if self.is_moved else "reboot to finish"]
        if self.lasting_move:
            undo = "wledctl import --undo"
            steps.append("each new kernel's tree will be moved too")
        else:
            undo = shlex.join(["mv", str(self.original), str(self.path)])
            steps.append("no kernel upgrade renews this file, so apply the move to each new one")
            if not is_running:
                risk = "WARNING: a kernel that lacks the placeholder shows no picture with it"
                steps.append(f"{risk}; before you boot it, {_PLACEHOLDER_ADVICE}")
        return [*steps, f"to undo: {undo}; then {how_to('disable')}, and reboot"]

    def _overlay_for(self, tree: Tree, chips: list[Chip]) -> Overlay:
        """Built from that file's own nodes, since a boot loader may have renumbered them."""
        overlay = overlay_for(tree, [Handover.of(chip) for chip in chips])
        if not overlay or _panels(find_chips(tree)) != _panels(chips):
            raise TreeError(
                self.path,
                "its chips differ from those imported; give the .dtb that the board boots, or use "
                "--overlay if the boot loader changes them",
            )
        return overlay


def _panels(chips: list[Chip]) -> dict[str, set[str]]:
    return {chip.node.path: {panel.path for panel in chip.panels} for chip in chips}


def _read_board(source: Path | None) -> _Board:
    """With no source, this very system."""
    if source:
        tree = read(source)
        return _Board(tree, find_chips(tree), {})
    if not running.tree_folder(_SYSFS).is_dir():
        raise UsageError(
            "this system has no devicetree; give a board's .dtb, or see `wledctl probe`"
        )
    tree = read(running.tree_folder(_SYSFS))
    chips = find_chips(tree)
    running.follow_kernel(chips, _SYSFS)
    return _Board(tree, chips, running.sensor_names(_SYSFS))


def _refuse_overlaps(source: Path | None, *written: Path | None) -> None:
    """Only --apply-to may name the tree that is read."""
    output, overlay_file, boot_tree = written
    for paths in (written, (source, output, overlay_file)):
        named = [os.path.realpath(path) for path in paths if path]
        if twice := [path for path in named if named.count(path) > 1]:
            raise UsageError(f"{printable(twice[0])} is named twice; give each its own file")
    if boot_tree and boot_tree.exists() and not boot_tree.is_file():
        raise TreeError(boot_tree, "--apply-to needs a .dtb file")


def _refuse_unless_it_loads(text: str) -> None:
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        try:
            load(Path(file.name))
        except UsageError as error:
            problems = str(error).replace(f"{file.name}: ", "")
            raise UsageError(
                f"wledd cannot drive the chips as this tree has them:\n{problems}\n"
                "correct the tree, or describe the board by hand (docs/bring-up.md)"
            ) from None


def _refuse_if_other_builds_get_it(overlay_file: Path) -> None:
    """Applied to another build, a node's number names the wrong node, and nothing complains."""
    folder = overlay_file.resolve().parent
    if folder.name.startswith("dtbo") and folder.parent.name == "boot":
        raise TreeError(
            overlay_file,
            "u-boot-menu may give it to other kernels, but this tree has no labels (__symbols__), "
            "so it fits no other build; use --apply-to",
        )


def _is_in_use(board: Path) -> bool:
    """The file that wledd installs is all comments."""
    text = read_text(board, MAX_BYTES) if os.path.isfile(board) else ""  # noqa: PTH113
    return bool(re.search(r"^[ \t]*[^#\s]", text, re.M))


def _has_placeholder() -> bool:
    if (_SYSFS / "bus/platform/drivers/wledd-placeholder").exists():
        return True
    modinfo = shutil.which("modinfo") or shutil.which("modinfo", path="/usr/sbin:/sbin")
    command = [modinfo or "false", "wledd_placeholder"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0
