"""A devicetree in memory, from a .dtb or from a folder as the kernel shows one."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from wledd.base.errors import Failure, UsageError
from wledd.base.text import printable

__all__ = ["Node", "Tree", "TreeError", "parse", "read"]

# A phone's tree is about 1 MiB, with 30,000 properties.
_MAX_BYTES = 8 * 2**20
_MAX_ENTRIES = 200_000
_MAX_DEPTH = 64  # Linux's own limit.
_MAX_NAME = 255
_MAX_PATH = 1024
# Of the properties that are read as text. Real ones have a few hundred bytes at most.
_MAX_TEXT = 4096
_TEXTS = {"compatible", "status", "label", "model", "pinctrl-names"}
_MAGIC = b"\xd0\x0d\xfe\xed"
_INSTEAD = "give the .dtb that the board boots, or run `wledctl import` on the board itself"
_TOO_LARGE = f"larger than any devicetree (the limit is {_MAX_BYTES >> 20} MiB); {_INSTEAD}"
_LONG_NAME = f"it has a name of over {_MAX_NAME} characters, which no real tree has; {_INSTEAD}"
_IN_AN_IMAGE = (
    "take the tree out with `unpack_bootimg`, import that, and pack it again (docs/moving.md)"
)
# What holds trees, by its first bytes.
_CONTAINERS = {
    b"ANDROID!": f"an Android boot image, not a .dtb; {_IN_AN_IMAGE}",
    b"VNDRBOOT": f"an Android vendor boot image, not a .dtb; {_IN_AN_IMAGE}",
    b"\xd7\xb7\xab\x1e": "an Android table of trees, not a .dtb; split it with `mkdtboimg dump`",
    b"AML_": (
        "an Amlogic container of several trees, not a .dtb; run `wledctl import` on the board, or "
        "take its tree out, as with `extract-dtb`, and import that (docs/moving.md)"
    ),
    b"\x1f\x8b": "compressed; unpack it first, with gunzip",
}


class TreeError(UsageError):
    def __init__(self, where: object, cause: str) -> None:
        super().__init__(printable(f"{where}: {cause}"))


@dataclass(eq=False)
class Node:
    name: str
    parent: "Node | None"
    properties: dict[str, bytes] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.path

    @property
    def path(self) -> str:
        return f"{self.parent.path.rstrip('/')}/{self.name}" if self.parent else "/"

    @cached_property
    def _path_length(self) -> int:
        return self.parent._path_length + 1 + len(self.name) if self.parent else 0

    @property
    def phandle(self) -> int | None:
        return self.cell("phandle") or self.cell("linux,phandle")

    def cells(self, name: str) -> tuple[int, ...]:
        data = self.properties.get(name, b"")
        return struct.unpack_from(f">{len(data) // 4}I", data)

    def cell(self, name: str) -> int | None:
        """As Linux reads one: the first cell, and nothing if the value is shorter."""
        data = self.properties.get(name, b"")
        return int.from_bytes(data[:4]) if len(data) >= 4 else None

    def strings(self, name: str) -> list[str]:
        data = self.properties.get(name)
        return os.fsdecode(data).removesuffix("\0").split("\0") if data else []

    def matches(self, pattern: str) -> bool:
        """Whether a `compatible` string does. Linux ignores their case."""
        # With re.S, a line break cannot make a pattern that ends in `.*` start over.
        return any(re.fullmatch(pattern, each, re.I | re.S) for each in self.strings("compatible"))

    @cached_property
    def disabled_by(self) -> "Node | None":
        """This node, or the nearest one above it, whose status keeps Linux from probing it."""
        if "status" in self.properties and self.strings("status")[:1] not in (["okay"], ["ok"]):
            return self
        return self.parent.disabled_by if self.parent else None


class Tree:
    def __init__(self, source: Path) -> None:
        self.source = source
        self.nodes: list[Node] = []
        self._entries = self._bytes = 0
        self._children: dict[tuple[Node | None, str], Node] = {}
        self._references: dict[str, dict[int | None, list[Node]]] = {}
        """For each property that `naming` has been asked about, the nodes by its first cell."""

    def at(self, path: str) -> Node | None:
        node = self.nodes[0] if self.nodes and path.startswith("/") else None
        for name in filter(None, path.split("/")):
            node = node and self._children.get((node, name))
        return node

    def by_phandle(self, phandle: int | None) -> Node | None:
        return self._phandles.get(phandle)

    @cached_property
    def _phandles(self) -> dict[int | None, Node]:
        return {node.phandle: node for node in reversed(self.nodes) if node.phandle}

    def naming(self, target: Node, name: str) -> Iterator[Node]:
        """The nodes whose property `name` points at the target."""
        if name not in self._references:
            found = self._references[name] = {}
            for node in self.nodes:
                found.setdefault(node.cell(name), []).append(node)
        if phandle := target.phandle:
            yield from self._references[name].get(phandle, [])

    def _add_node(self, name: str, parent: Node | None, depth: int) -> Node:
        self._count(len(name))
        if depth > _MAX_DEPTH:
            raise TreeError(self.source, f"nested more than {_MAX_DEPTH} deep; {_INSTEAD}")
        if len(name) > _MAX_NAME:
            raise TreeError(self.source, _LONG_NAME)
        node = Node(name, parent)
        if node._path_length > _MAX_PATH:
            raise TreeError(self.source, f"a path is over {_MAX_PATH} characters; {_INSTEAD}")
        self.nodes.append(node)
        self._children.setdefault((parent, name), node)
        return node

    def _add_property(self, node: Node, name: str, value: bytes) -> None:
        self._count(len(name) + len(value))
        if name in _TEXTS and len(value) > _MAX_TEXT:
            cause = f"{name} has {len(value)} bytes, and the limit is {_MAX_TEXT}; correct the tree"
            raise TreeError(node, cause)
        node.properties.setdefault(name, value)

    def _count(self, size: int) -> None:
        self._entries, self._bytes = self._entries + 1, self._bytes + size
        if self._entries > _MAX_ENTRIES:
            raise TreeError(self.source, f"over {_MAX_ENTRIES} nodes and properties; {_INSTEAD}")
        if self._bytes > _MAX_BYTES:
            raise TreeError(self.source, _TOO_LARGE)


def read(path: Path) -> Tree:
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                return parse(file.read(_MAX_BYTES + 1), path)
        if not any((path / name).is_file() for name in ("compatible", "#address-cells")):
            raise TreeError(path, f"this folder is not a devicetree; {_INSTEAD}")
        _walk_folder(tree := Tree(path), path, None, 0)
    except OSError as error:
        raise TreeError(error.filename or path, f"cannot read it: {error.strerror}") from None
    return tree


def _walk_folder(tree: Tree, folder: Path, parent: Node | None, depth: int) -> None:
    node = tree._add_node(folder.name if parent else "", parent, depth)
    for entry in sorted(folder.iterdir()):
        if entry.is_symlink():
            continue
        if entry.is_dir():
            _walk_folder(tree, entry, node, depth + 1)
        # The kernel shows these secrets to root alone.
        elif entry.is_file() and not entry.name.startswith("security-"):
            with entry.open("rb") as file:
                tree._add_property(node, entry.name, file.read(_MAX_BYTES + 1))


def parse(blob: bytes, source: Path) -> Tree:
    if refusal := _blob_refusal(blob):
        raise TreeError(source, refusal)
    try:
        import libfdt
    except ImportError:
        raise Failure("reading a .dtb needs libfdt; install python3-libfdt") from None
    tree = Tree(source)
    try:
        # libfdt's other functions trust the offsets in a blob.
        libfdt.check_err(libfdt.fdt_check_full(bytearray(blob), len(blob)))
        _walk_blob(tree, libfdt.FdtRo(blob), libfdt.QUIET_NOTFOUND, 0, None, 0)
    except (libfdt.FdtException, SystemError) as error:
        # The Python binding raises the second for a name that is not UTF-8.
        cause = "a bad name" if isinstance(error, SystemError) else libfdt.strerror(error.err)
        raise TreeError(source, f"damaged ({cause}); copy or build it again") from None
    if any(node.name == "__overlay__" for node in tree.nodes):
        raise TreeError(source, "an overlay, not a whole tree; merge it first, with fdtoverlay")
    if tree.at("/images") and tree.at("/configurations"):
        raise TreeError(source, "a FIT image; take the tree out with `dumpimage -T flat_dt`")
    return tree


def _blob_refusal(blob: bytes) -> str | None:
    if not blob:
        return f"the file is empty; {_INSTEAD}"
    for magic, refusal in _CONTAINERS.items():
        if blob.startswith(magic):
            return refusal
    if not _MAGIC.startswith(blob[:4]):
        # Without its zero bytes, UTF-16 reads as ASCII.
        start = blob[:65536].replace(b"\0", b"")
        if re.search(rb"/dts-v1/|/include/|#include|compatible\s*=\s*\"", start):
            return "devicetree source, not a .dtb; compile it first: dtc -@ -o board.dtb board.dts"
        return f"not a .dtb; {_INSTEAD}"
    if len(blob) > _MAX_BYTES:
        return _TOO_LARGE
    size = 40
    with suppress(struct.error):
        size = max(size, *struct.unpack_from(">I", blob, 4))
    if len(blob) < size:
        return f"cut short: it has {len(blob)} of {size} bytes; copy it again"
    if _MAGIC in blob[size:]:
        return f"several trees in one file; {_INSTEAD}"
    # Before libfdt sees them, since it reads a name again for each property that has it.
    names_at, version, names_size = struct.unpack_from(">12xI4xI8xI", blob)
    # Under version 17, libfdt does not go by that size.
    names = blob[names_at : names_at + names_size if version >= 17 else size]
    if max(map(len, names.split(b"\0"))) > _MAX_NAME:
        return _LONG_NAME
    return None


def _walk_blob(
    tree: Tree, fdt: Any, at_end: Any, offset: int, parent: Node | None, depth: int
) -> None:
    node = tree._add_node(fdt.get_name(offset), parent, depth)
    at = fdt.first_property_offset(offset, at_end)
    while at >= 0:
        found = fdt.get_property_by_offset(at)
        tree._add_property(node, found.name, bytes(found))
        at = fdt.next_property_offset(at, at_end)
    at = fdt.first_subnode(offset, at_end)
    while at >= 0:
        _walk_blob(tree, fdt, at_end, at, node, depth + 1)
        at = fdt.next_subnode(at, at_end)
