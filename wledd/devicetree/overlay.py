"""The overlay that hands a tree's chips to wledd, compiled and merged by dtc's own tools."""

import os
import re
import struct
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from wledd.base.errors import Failure
from wledd.base.text import printable
from wledd.devicetree.binding import PLACEHOLDER, Chip
from wledd.devicetree.tree import Node, Tree, TreeError, parse

__all__ = ["Overlay"]

_LABEL = r"(?!wledd_light)[A-Za-z_][A-Za-z0-9_]*"
_PIN_STATE = r"pinctrl-[0-9]+"
# fdtoverlay searches the whole tree for each.
_MAX_LINKS = 512
_HEADER = """\
// Hands this board's MP3309C to wledd. Written by `wledctl import`; see docs/moving.md.
// Apply: dtc -o wledd.dtbo THIS_FILE; fdtoverlay -i original.dtb -o board.dtb wledd.dtbo
// Undo: boot the original tree again, and disable the wledd service.
/dts-v1/;
/plugin/;
"""


class Overlay:
    def __init__(self, tree: Tree, chips: list[Chip]) -> None:
        if sum(map(_links, chips)) > _MAX_LINKS:
            cause = f"its chips have over {_MAX_LINKS} panels and pin settings; correct the tree"
            raise TreeError(tree.source, cause)
        self._tree, self._chips = tree, chips
        self.has_numbers = False
        """It names a node by phandle, for want of a label, and so fits only this very build."""

        fragments = [each for n, chip in enumerate(chips) for each in self._hand_over(n, chip)]
        lines = _block("/", (x for n, each in enumerate(fragments) for x in _fragment(n, *each)))
        self.source = "\n".join([_HEADER, *lines, ""])

    def compiled(self) -> bytes:
        return _run("dtc", "-q", "-I", "dts", "-O", "dtb", "-", given=self.source.encode())

    def merged(self) -> bytes:
        """The .dtb that the tree was read from, with this overlay applied and its padding kept."""
        source = self._tree.source
        with tempfile.TemporaryDirectory() as folder:
            overlay, result = Path(folder, "wledd.dtbo"), Path(folder, "board.dtb")
            overlay.write_bytes(self.compiled())
            _run("fdtoverlay", "-i", source.absolute(), "-o", result, overlay)
            blob = _padded_like(source.read_bytes(), result.read_bytes())
        # libfdt takes `panel` to mean an earlier `panel@0` too, so a fragment can go astray.
        tree = parse(blob, source)
        for chip in self._chips:
            old, new = tree.at(chip.node.path), tree.at(f"/{_node_name(chip)}")
            panels = [panel.path for panel in tree.naming(new, "backlight")] if new else None
            if not old or not old.disabled_by or panels != [panel.path for panel in chip.panels]:
                raise TreeError(
                    source, "the overlay does not fit; use --overlay wledd.dtso, by hand"
                )
        return blob

    def _hand_over(self, number: int, chip: Chip) -> Iterator[tuple[str, list[str]]]:
        label, name = f"wledd_light{number}", _node_name(chip)
        yield chip.node.path, ['status = "disabled";']
        yield "/", _block(f"{label}: {name}", self._placeholder(chip))
        if chip.enable and chip.enable.line is None:
            yield "/", _block(f"{name}-enable", self._held_line(chip))
        for panel in chip.panels:
            yield panel.path, [f"backlight = <&{label}>;"]

    def _placeholder(self, chip: Chip) -> Iterator[str]:
        yield f'compatible = "{PLACEHOLDER}";'
        yield f"label = {_string(chip.name)};"
        yield f"max-brightness = <{chip.top}>;"
        yield f"default-brightness = <{chip.default}>;"
        yield f"wledd,scale = {_string(chip.scale)};"
        # The kernel sets a node's pins up only for a driver, and the chip's node will have none.
        if names := chip.node.strings("pinctrl-names"):
            yield f"pinctrl-names = {', '.join(map(_string, names))};"
        for key in sorted(chip.node.properties):
            if re.fullmatch(_PIN_STATE, key):
                states = [self._tree.by_phandle(each) for each in chip.node.cells(key)]
                if not all(states):
                    raise TreeError(chip.node, f"{key} names no node; correct the tree")
                yield f"{key} = <{' '.join(self._reference(each) for each in states if each)}>;"

    def _held_line(self, chip: Chip) -> Iterator[str]:
        """Linux's driver never lets the line go either. A hog would stop some GPIO drivers."""
        assert chip.enable
        cells = " ".join(map(str, chip.enable.cells))
        yield 'compatible = "regulator-fixed";'
        yield f"regulator-name = {_string(chip.name + '-enable')};"
        yield f"gpio = <{self._reference(chip.enable.controller)} {cells}>;"
        yield from ["enable-active-high;"] * (not chip.enable.active_low)
        yield from ("regulator-boot-on;", "regulator-always-on;")

    def _reference(self, node: Node) -> str:
        if label := self._labels.get(os.fsencode(node.path)):
            return f"&{label}"
        self.has_numbers = True
        return f"{node.phandle:#x}"

    @cached_property
    def _labels(self) -> dict[bytes, str]:
        """By path, the first label of each node that has one."""
        symbols = self._tree.at("/__symbols__") or Node("", None)
        return {
            path.removesuffix(b"\0"): label
            for label, path in sorted(symbols.properties.items(), reverse=True)
            if re.fullmatch(_LABEL, label)
        }


def _links(chip: Chip) -> int:
    """How many other nodes the chip's part of the overlay names or changes, at most."""
    states = [data for key, data in chip.node.properties.items() if re.fullmatch(_PIN_STATE, key)]
    return len(chip.panels) + sum(max(1, len(data) // 4) for data in states)


def _padded_like(original: bytes, blob: bytes) -> bytes:
    """fdtoverlay leaves no free space, and some boot loaders need it for what they add."""
    size, spare = _size_and_spare(original)
    new_size, new_spare = _size_and_spare(blob)
    added = max(0, spare - new_spare)
    total = (new_size + added).to_bytes(4)
    return blob[:4] + total + blob[8:new_size] + bytes(added) + original[size:]


def _size_and_spare(blob: bytes) -> tuple[int, int]:
    """A tree's size, as its header has it, and how much of that is free space at its end."""
    size, nodes_at, names_at, names_size, nodes_size = struct.unpack_from(">4x3I16x2I", blob)
    return size, size - max(nodes_at + nodes_size, names_at + names_size)


def _node_name(chip: Chip) -> str:
    return "wledd-" + re.sub(r"[^A-Za-z0-9]", "-", chip.name)


def _fragment(number: int, path: str, body: list[str]) -> list[str]:
    # By path, which needs no __symbols__ in the tree.
    target = f"target-path = {_string(path)};"
    return _block(f"fragment@{number}", [target, *_block("__overlay__", body)])


def _block(head: str, body: Iterable[str]) -> list[str]:
    return [f"{head} {{", *(f"\t{line}" for line in body), "};"]


def _string(text: str) -> str:
    plain = os.fsencode(text).decode("latin-1")
    return '"' + re.sub(r'[^ -~]|["\\]', lambda found: f"\\x{ord(found[0]):02x}", plain) + '"'


def _run(*command: str | Path, given: bytes = b"") -> bytes:
    try:
        done = subprocess.run(command, input=given, capture_output=True, check=False)
    except FileNotFoundError:
        raise Failure(f"the overlay needs {command[0]}; install device-tree-compiler") from None
    if done.returncode:
        cause = printable(" ".join(done.stderr.decode(errors="replace").split()))
        raise Failure(f"{command[0]} failed: {cause}")
    return done.stdout
