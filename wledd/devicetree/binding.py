"""The chips in a tree, as Linux's mp3309c driver (6.12) understands their nodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from wledd.devicetree.pins import Gpio, Pwm, gpio_of, pwm_of
from wledd.devicetree.tree import Node, Tree, TreeError

__all__ = ["PLACEHOLDER", "Chip", "find_chips", "left_out"]

PLACEHOLDER = "wledd,placeholder"
_COMPATIBLE = "mps,mp3309c"
_ANY_BINDING = r".*mp(3309|3312|3314|3318|3022).*"
_OVP = "mps,overvoltage-protection-microvolt"
_OVP_V = {13_500_000: 13.5, 24_000_000: 24, 35_500_000: 35.5}
_TOP_STEP = 31
_MAX_LEVELS = 4096  # As in a board file's curve.
_BY_HAND = "describe the board by hand, starting with `wledctl probe` (docs/bring-up.md)"


@dataclass
class Chip:
    node: Node
    bus: Node
    address: int
    panels: list[Node]
    """Whatever names it as a `backlight`."""

    enable: Gpio | None
    pwm: Pwm | None
    levels: tuple[int, ...]
    """By brightness: the chip's step, or with a PWM the duty as a share of the last entry."""

    default: int
    ovp_v: float
    synchronous: bool
    name: str = ""
    """In /sys/class/backlight."""

    scale: str = "linear"
    notes: list[str] = field(default_factory=list)
    """What its owner should know."""

    @property
    def top(self) -> int:
        return len(self.levels) - 1


def find_chips(tree: Tree) -> list[Chip]:
    """Every enabled chip, at least one. Those that light a panel come first."""
    nodes = [node for node in tree.nodes if node.matches(_COMPATIBLE) and not node.disabled_by]
    if not nodes:
        raise TreeError(tree.source, _why_none(tree))
    if len(nodes) > 64:
        raise TreeError(tree.source, f"it has {len(nodes)} chips; wledd drives 64 at most")
    chips = sorted((_chip(tree, n) for n in nodes), key=lambda c: (not c.panels, c.node.path))
    # Linux gives every chip the first of these names, so it can drive only one.
    for number, chip in enumerate(chips, 1):
        chip.name = "mp3309c" if number == 1 else f"mp3309c-{number}"
    return chips


def left_out(tree: Tree) -> Iterator[str]:
    """Why each node that looks like a chip is not imported."""
    for node in tree.nodes:
        if node.matches(_COMPATIBLE):
            if off := node.disabled_by:
                yield f"{node} is disabled" + ("" if off is node else f", because {off} is")
        elif node.matches(_ANY_BINDING) and not node.disabled_by:
            yield f'{node} has a vendor\'s own binding, "{node.strings("compatible")[0][:80]}"'


def _why_none(tree: Tree) -> str:
    if any(node.matches(PLACEHOLDER) and not node.disabled_by for node in tree.nodes):
        return "its chips are handed to wledd already; to import again, give the original .dtb"
    if not (reasons := list(islice(left_out(tree), 6))):
        return f'no node is compatible with "{_COMPATIBLE}"; {_BY_HAND}'
    reasons[5:] = ["and more"] * (len(reasons) > 5)
    if any(node.matches(_COMPATIBLE) for node in tree.nodes):
        return f"{'; '.join(reasons)}; if the boot loader enables it, run `wledctl import` there"
    return f"{'; '.join(reasons)}, whose levels wledd cannot know; {_BY_HAND}"


def _chip(tree: Tree, node: Node) -> Chip:
    if (address := node.cell("reg")) is None:
        raise TreeError(node, "it has no reg, and so no address; correct the tree")
    has = node.properties.__contains__
    pwm = pwm_of(tree, node) if has("pwms") else None
    line = next(filter(has, ("enable-gpios", "enable-gpio")), None)
    levels = _duties(node) if pwm else tuple(range(_TOP_STEP + 1))
    top, default = len(levels) - 1, node.cell("default-brightness")

    unread = ["max-brightness", "num-interpolated-steps", line if pwm else "brightness-levels"]
    notes = [
        f"Linux's driver ignores {name}, and so does this." for name in unread if name and has(name)
    ]
    if not pwm and not line:
        notes.append("There is no enable-gpios, so EN must be tied high. Linux's driver needs one.")
    if default is not None and default > top:
        notes.append(f"default-brightness is {default}, past the top level, which stands for it.")
    return Chip(
        node=node,
        bus=_bus(node),
        address=address,
        panels=list(tree.naming(node, "backlight")),
        enable=gpio_of(tree, node, line) if line and not pwm else None,
        pwm=pwm,
        levels=levels,
        default=top if default is None else min(default, top),
        ovp_v=_ovp_v(node),
        synchronous=not has("mps,no-sync-mode"),
        notes=notes,
    )


def _bus(node: Node) -> Node:
    """A mux's channel is a bus like any other, with a node of its own."""
    bus = node.parent
    # Some controllers keep their clients in a node of this name.
    if bus and bus.name == "i2c-bus":
        bus = bus.parent
    if not bus or not bus.parent:
        raise TreeError(node, "it is not on an I2C bus; move it under its controller's node")
    return bus


def _ovp_v(node: Node) -> float:
    if (microvolts := node.cell(_OVP)) is None:
        return 35.5
    if microvolts not in _OVP_V:
        allowed = ", ".join(map(str, _OVP_V))
        raise TreeError(node, f"{_OVP} is {microvolts}, which Linux refuses too; use {allowed}")
    return _OVP_V[microvolts]


def _duties(node: Node) -> tuple[int, ...]:
    if "brightness-levels" not in node.properties:
        return tuple(range(256))
    if len(levels := node.cells("brightness-levels")) > _MAX_LEVELS:
        raise TreeError(node, f"brightness-levels has over {_MAX_LEVELS} entries; shorten it")
    if len(levels) < 2 or not levels[-1] or levels != tuple(sorted(levels)):
        raise TreeError(node, "brightness-levels needs two or more that rise; correct the tree")
    return levels
