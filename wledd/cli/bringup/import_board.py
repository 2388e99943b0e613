"""`wledctl import`: a board file from a devicetree, and the overlay that hands the chips over."""

import dataclasses
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from wledd.base.errors import Failure, UsageError
from wledd.base.text import printable, read_text
from wledd.config import MAX_BYTES, load
from wledd.devicetree import running
from wledd.devicetree.binding import Chip, find_chips
from wledd.devicetree.board_file import board_file, cautions
from wledd.devicetree.overlay import Overlay
from wledd.devicetree.tree import TreeError, read

__all__ = ["import_board"]

_SYSFS = Path("/sys")
_PLACEHOLDER_ADVICE = "install wledd-dkms and this kernel's headers (docs/moving.md)"


def import_board(
    source: Path | None, output: Path | None, overlay_file: Path | None, boot_tree: Path | None
) -> None:
    """Nothing is written until everything has been worked out, and the boot tree goes last."""
    _refuse_overlaps(source, output, overlay_file, boot_tree)
    if source is None and not running.tree_folder(_SYSFS).is_dir():
        raise UsageError(
            "this system has no devicetree; give a board's .dtb, or see `wledctl probe`"
        )
    tree = read(source or running.tree_folder(_SYSFS))
    chips = find_chips(tree)
    if source is None:
        running.follow_kernel(chips, _SYSFS)
    text = board_file(tree, chips, {} if source else running.sensor_names(_SYSFS))
    _refuse_unless_it_loads(text)

    files: dict[Path, bytes] = {}
    said = [f"{chip.name}: {caution}" for chip in chips for caution in cautions(chip)]
    if output:
        _refuse_to_replace_a_board(output, text)
        files[output] = text.encode()
    if overlay_file:
        overlay = Overlay(tree, chips)
        as_source = overlay_file.suffix in (".dts", ".dtso")
        files[overlay_file] = overlay.source.encode() if as_source else overlay.compiled()
        if overlay.has_numbers:
            said.append("this tree has no labels (__symbols__), so the overlay fits no other build")
    if boot_tree:
        merged = _overlay_for(boot_tree, chips).merged()
        if source is None and not _has_placeholder():
            raise Failure(f"the panel would have no picture yet; first {_PLACEHOLDER_ADVICE}")
        boot_tree = boot_tree.resolve()
        original = boot_tree.with_name(f"{boot_tree.name}.before-wledd")
        files |= {original: boot_tree.read_bytes(), boot_tree: merged}

    for path, data in files.items():
        _write(path, data)
        _say(f"wrote {path}")
    if not output:
        sys.stdout.write(text)
    if boot_tree:
        undo = shlex.join(["mv", str(original), str(boot_tree)])
        said += ["reboot to finish", f"to undo: {undo}; systemctl disable wledd; reboot"]
    elif overlay_file:
        said.append(f"before you boot with the overlay, {_PLACEHOLDER_ADVICE}")
    else:
        said.append("the kernel keeps the chip until you add --apply-to DTB or --overlay FILE")
    for line in said:
        _say(line)


def _say(line: str) -> None:
    print(f"wledctl: {printable(line)}", file=sys.stderr)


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


def _refuse_to_replace_a_board(output: Path, text: str) -> None:
    """The file that wledd installs is all comments."""
    old = read_text(output, MAX_BYTES) if os.path.isfile(output) else ""  # noqa: PTH113
    if old != text and re.search(r"^[ \t]*[^#\s]", old, re.M):
        raise TreeError(output, "it is in use; move it away, or leave out --output to keep it")


def _overlay_for(boot_tree: Path, chips: list[Chip]) -> Overlay:
    """Built from that file's own nodes, since a boot loader may have renumbered them."""
    tree = read(boot_tree)
    theirs = {chip.node.path: chip for chip in find_chips(tree)}
    if {path: _wiring(c) for path, c in theirs.items()} != {c.node.path: _wiring(c) for c in chips}:
        raise TreeError(
            boot_tree,
            "its chips differ from those imported; give the .dtb that the board boots, or use "
            "--overlay if the boot loader changes them",
        )
    kept = [
        dataclasses.replace(theirs[c.node.path], name=c.name, scale=c.scale, default=c.default)
        for c in chips
    ]
    return Overlay(tree, kept)


def _wiring(chip: Chip) -> object:
    gpio, pwm = chip.enable, chip.pwm
    return (
        gpio and (gpio.controller.path, gpio.cells),
        pwm and (pwm.controller.path, pwm.channel, pwm.period_ns, pwm.inverted),
        [panel.path for panel in sorted(chip.panels, key=str)],
        (chip.levels, chip.ovp_v, chip.synchronous),
    )


def _has_placeholder() -> bool:
    if (_SYSFS / "bus/platform/drivers/wledd-placeholder").exists():
        return True
    modinfo = shutil.which("modinfo") or shutil.which("modinfo", path="/usr/sbin:/sbin")
    command = [modinfo or "false", "wledd_placeholder"]
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def _write(path: Path, data: bytes) -> None:
    """Whole or not at all, even through a power cut: half a tree does not boot."""
    target = Path(os.path.realpath(path))
    new = target.with_name(f"{target.name}.wledd-new")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
            return
        with new.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        # The daemon's own user reads the board file, whatever root's umask. FAT has no modes.
        with suppress(OSError):
            new.chmod(target.stat().st_mode if target.exists() else 0o644)
        new.replace(target)
    except OSError as error:
        with suppress(OSError):
            new.unlink()
        hint = "; run it with sudo" if isinstance(error, PermissionError) else ""
        raise Failure(f"cannot write {printable(path)}: {error.strerror}{hint}") from None
