"""What a move gave to wledd, in terms that hold for any build of the board's tree.

Nothing here names a node by number, so each new tree gets an overlay made from its own nodes.
"""

import dataclasses

from pydantic import BaseModel

from wledd.devicetree.binding import PLACEHOLDER, Chip, find_chips
from wledd.devicetree.overlay import Overlay
from wledd.devicetree.tree import Node, Tree, TreeError


class _Wiring(BaseModel, frozen=True):
    """All of a chip that its board file depends on."""

    bus: str
    address: int
    enable: tuple[str, tuple[int, ...]] | None
    pwm: tuple[str, int, int, bool] | None
    levels: tuple[int, ...]
    ovp_v: float
    synchronous: bool


class Handover(BaseModel, frozen=True):
    """One chip, and the placeholder that stands in for it."""

    wiring: _Wiring
    name: str
    scale: str
    default: int

    @classmethod
    def of(cls, chip: Chip) -> "Handover":
        return cls(wiring=_wiring(chip), name=chip.name, scale=chip.scale, default=chip.default)


def overlay_for(tree: Tree, handovers: list[Handover]) -> Overlay | None:
    """The overlay that hands these chips over in this tree, or None if it has other chips."""
    found = find_chips(tree)
    chips = {_wiring(chip): chip for chip in found}
    if len(found) != len(handovers) or chips.keys() != {each.wiring for each in handovers}:
        return None
    named = [_named(chips[each.wiring], each.name, each.scale, each.default) for each in handovers]
    return Overlay(tree, named)


def is_moved(tree: Tree) -> bool:
    """Whether placeholders have taken the place of all its chips."""
    chips = (node for node in tree.nodes if node.matches("mps,mp3309c") and not node.disabled_by)
    return bool(_placeholders(tree)) and not any(chips)


def handed_over(moved: Tree, original: Tree) -> list[Chip]:
    """The original's chips, with the names and levels that the move gave their placeholders."""
    chips = find_chips(original)
    added = [node for node in _placeholders(moved) if not original.at(node.path)]
    if len(added) != len(chips):
        raise TreeError(original.source, f"it is not the original of {moved.source}; remove it")
    # libfdt puts each new node before the others.
    return [
        _named(
            chip,
            name="".join(node.strings("label")),
            scale="".join(node.strings("wledd,scale")),
            default=node.cell("default-brightness") or 0,
        )
        for chip, node in zip(chips, reversed(added), strict=True)
    ]


def _placeholders(tree: Tree) -> list[Node]:
    return [node for node in tree.nodes if node.matches(PLACEHOLDER) and not node.disabled_by]


def _named(chip: Chip, name: str, scale: str, default: int) -> Chip:
    return dataclasses.replace(chip, name=name, scale=scale, default=default)


def _wiring(chip: Chip) -> _Wiring:
    gpio, pwm = chip.enable, chip.pwm
    return _Wiring(
        bus=chip.bus.path,
        address=chip.address,
        enable=(gpio.controller.path, gpio.cells) if gpio else None,
        pwm=(pwm.controller.path, pwm.channel, pwm.period_ns, pwm.inverted) if pwm else None,
        levels=chip.levels,
        ovp_v=chip.ovp_v,
        synchronous=chip.synchronous,
    )
