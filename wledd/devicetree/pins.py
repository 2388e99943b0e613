"""Which GPIO line or PWM output a node names, as its controller's driver in Linux reads it."""

from dataclasses import dataclass

from wledd.devicetree.tree import Node, Tree, TreeError

__all__ = ["Gpio", "Pwm", "gpio_of", "pwm_of"]

_ACTIVE_LOW = _INVERTED = 1
# Single-ended drive and bias, which a board file cannot ask for.
_ELECTRICAL_FLAGS = 0b111_0010
# In Linux 6.12 these take two cells, but their first is not the line's offset.
_RENUMBERED = (
    r"qcom,(.*-(gpio|mpp))|nvidia,tegra(186|194|2[3-9]\d)-gpio.*|brcm,brcmstb-gpio"
    r"|mediatek,mt7621-gpio|ti,sn65dsi86"
)
# These have one output. With fewer than three cells they name no channel (of_pwm_single_xlate).
_SINGLE_PWM = r"marvell,pxa\d+-pwm|ti,sn65dsi86"
_MAX_CELLS = 16  # Linux's own limit.


@dataclass(frozen=True)
class Gpio:
    controller: Node
    cells: tuple[int, ...]
    line: int | None
    """None if only the kernel can drive the line as the tree says."""

    active_low: bool


@dataclass(frozen=True)
class Pwm:
    controller: Node
    channel: int
    period_ns: int
    inverted: bool


def gpio_of(tree: Tree, node: Node, name: str) -> Gpio:
    controller, cells = _specifier(tree, node, name, "#gpio-cells")
    line, flags = None, cells[-1] if len(cells) > 1 else 0
    if len(cells) == 3 and controller.matches("allwinner,.*"):
        line = 32 * cells[0] + cells[1]
    elif len(cells) == 2 and not controller.matches(_RENUMBERED):
        line = cells[0]
    # A connector passes the line on to another controller.
    if flags & _ELECTRICAL_FLAGS or "gpio-map" in controller.properties:
        line = None
    return Gpio(controller, cells, line, bool(flags & _ACTIVE_LOW))


def pwm_of(tree: Tree, node: Node) -> Pwm:
    controller, cells = _specifier(tree, node, "pwms", "#pwm-cells")
    if "pwm-map" in controller.properties:
        raise TreeError(node, f"pwms names the connector {controller}; name the controller itself")
    if len(cells) < 3 and controller.matches(_SINGLE_PWM):
        cells = (0, *cells)
    channel, period_ns, flags, *_ = (*cells, 0, 0)
    if not period_ns:
        raise TreeError(node, "pwms gives no period; add the one that the board uses")
    return Pwm(controller, channel, period_ns, bool(flags & _INVERTED))


def _specifier(tree: Tree, node: Node, name: str, count: str) -> tuple[Node, tuple[int, ...]]:
    controller = tree.by_phandle(node.cell(name))
    if controller is None or not (length := controller.cell(count)):
        raise TreeError(node, f"{name} names no node that has {count}; correct the tree")
    if length > _MAX_CELLS:
        raise TreeError(controller, f"{count} is over Linux's {_MAX_CELLS}; correct the tree")
    if len(cells := node.cells(name)[1 : 1 + length]) < length:
        raise TreeError(node, f"{name} needs {length} cells after {controller}; correct the tree")
    if off := controller.disabled_by:
        raise TreeError(node, f"{name} names {controller}, but {off} is disabled; enable it")
    return controller, cells
