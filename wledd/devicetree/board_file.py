"""The board file for a tree's chips. Text from the tree is quoted, or escaped in a comment."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping
from itertools import islice

from wledd.base.text import printable
from wledd.devicetree.binding import Chip, left_out
from wledd.devicetree.pins import Pwm
from wledd.devicetree.tree import Node, Tree

__all__ = ["board_file", "cautions"]

_PWM_HZ = (200, 2000)
_FINEST_DUTY = 10**7
# Of the nodes that were left out, and of the light sensors.
_MOST_LISTED = 16
_SENSOR_NODE = r"(als|light|(ambient[-_]?)?light[-_]?sensor|ambient[-_]?light)(@.*)?"
_SENSOR_PART = (
    r".*,(al3[03]\d\d|apds9\d\d\d|bh17\d\d|cm3\d\d\d|isl290\d\d|ltr-?f?\d\d\d|max4400\d"
    r"|opt[34]00\d|rpr0521|stk33\d\d|tsl2\d\d\d|vcnl4\d\d\d|veml(603\d|7700)).*"
)


def board_file(tree: Tree, chips: list[Chip], sensor_names: Mapping[str, str]) -> str:
    model = "".join(tree.nodes[0].strings("model")[:1])[:80]
    lines = _comment(f"From the devicetree of {model or 'this board'}, by `wledctl import`.")
    lines += _comment("It needs the overlay that hands the chips over: see docs/moving.md.")
    for reason in islice(left_out(tree), _MOST_LISTED):
        lines += _comment(f"Left out: {reason}.")
    sensors = dict(islice(_sensors(tree, sensor_names), _MOST_LISTED))
    for chip in chips:
        table = "backlight." + _key(chip.name)
        lines += ["", *_backlight(table, chip), "", *_chip(table, chip)]
        lines += _offers(table, chip, sensors)
    return "\n".join(lines) + "\n"


def cautions(chip: Chip) -> Iterator[str]:
    yield from chip.notes
    if chip.enable and chip.enable.line is None:
        yield (
            "Only the kernel can drive this enable line as the tree says, so the overlay holds "
            "it on, with a fixed regulator."
        )
    if chip.pwm and _rate_hz(chip.pwm) != (asked_hz := _tree_hz(chip.pwm)):
        yield (
            f"The tree's PWM rate, {asked_hz:g} Hz, is outside the chip's {_PWM_HZ[0]} to "
            f"{_PWM_HZ[1]} Hz. This uses {_rate_hz(chip.pwm):g} Hz, at the same duties."
        )


def _backlight(table: str, chip: Chip) -> Iterator[str]:
    yield from _comment(chip.node.path)
    for caution in cautions(chip):
        yield from _comment(caution)
    yield f"[{table}]"
    yield _set("mirror", _string(chip.name), "the kernel backlight that the overlay makes")
    yield _set("max_brightness", chip.top)
    yield _set("default_brightness", chip.default, "until someone chooses a level")
    if chip.pwm:
        yield "# Each level's duty, as a share of the last."
        rows = textwrap.wrap(", ".join(map(str, chip.levels)), 88)
        yield _set(
            "curve", f"[{rows[0]}]" if len(rows) == 1 else "[\n  " + "\n  ".join(rows) + ",\n]"
        )
    else:
        yield _set("curve", '"chip-steps"', "brightness N is the chip's Nth step")
    yield _set("zero", '"dim"' if chip.levels[0] else '"off"', "what brightness 0 is")


def _chip(table: str, chip: Chip) -> Iterator[str]:
    yield f"[[{table}.chip]]"
    yield 'model = "mp3309c"'
    yield _set("i2c_bus", _string(chip.bus.path))
    yield _set("i2c_address", f"{chip.address:#04x}")
    if (gpio := chip.enable) and gpio.line is not None:
        yield _pin(
            "enable_gpio", gpio.controller, f"line = {gpio.line}", "active_low" * gpio.active_low
        )
    if pwm := chip.pwm:
        yield 'dimming = "pwm"'
        yield _pin("pwm", pwm.controller, f"channel = {pwm.channel}", "inverted" * pwm.inverted)
        yield _set("pwm_hz", _rate_hz(pwm), f"the tree's period is {pwm.period_ns} ns")
        last = chip.levels[-1]
        steps = min(last * math.ceil(1000 / last), _FINEST_DUTY)
        yield _set("duty_steps", steps, "every level falls on one")
        lowest = max(min(filter(None, chip.levels)) / last, 1 / steps)
        yield _set("min_duty", float(f"{lowest:.9g}"), "that of the dimmest lit level")
    yield _set("ovp_v", f"{chip.ovp_v:g}", "the over-voltage point")
    yield _set("synchronous", str(chip.synchronous).lower())
    yield "# The highest step that Linux uses. A tree gives no resistor, so currents are unknown:"
    yield "# with the schematic, put rfb_ohm and max_current_ma in its place."
    yield _set("max_step", 31)


def _offers(table: str, chip: Chip, sensors: Mapping[str, str]) -> Iterator[str]:
    yield ""
    if panel := next((each for each in chip.panels if not each.disabled_by), None):
        yield from _comment(
            f"{panel.path} blanks it, through the mirror. To light later than that:"
        )
        yield from (f"# [{table}.display]", "# on_delay_ms = 0")
    else:
        yield "# No panel names this chip as its backlight. To go dark with the screen:"
        yield f"# [{table}.display]"
    for path, name in sensors.items():
        yield from ("", *_comment(f"To follow the light sensor {path}:"))
        yield from (f"# [{table}.ambient]", f"# sensor = {_string(name)}")


def _sensors(tree: Tree, running: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Most IIO drivers go by the part's name."""
    yield from running.items()
    for node in tree.nodes:
        known = re.fullmatch(_SENSOR_NODE, node.name) or node.matches(_SENSOR_PART)
        parts = [each.rpartition(",")[2] for each in node.strings("compatible")]
        if known and parts and not node.disabled_by and node.path not in running:
            yield node.path, [*node.strings("label"), *parts][0][:80]


def _tree_hz(pwm: Pwm) -> float:
    """The shortest number that gives the tree's period back, since wledd rounds periods up."""
    rates = (round(1e9 / (pwm.period_ns - slack), n) for n in range(12) for slack in (0, 0.5))
    return next(hz for hz in rates if hz and math.ceil(1e9 / hz) == pwm.period_ns)


def _rate_hz(pwm: Pwm) -> float:
    return min(max(_tree_hz(pwm), _PWM_HZ[0]), _PWM_HZ[1])


def _pin(key: str, controller: Node, which: str, switch: str) -> str:
    entries = [f"chip = {_string(controller.path)}", which, *[f"{switch} = true"] * bool(switch)]
    return _set(key, f"{{ {', '.join(entries)} }}")


def _set(key: str, value: object, remark: str = "") -> str:
    line = f"{key} = {value}"
    return f"{line:27} # {remark}" if remark else line


def _comment(text: str) -> list[str]:
    rows = textwrap.wrap(printable(text), 96, break_long_words=False, break_on_hyphens=False)
    return [f"# {row}" for row in rows]


def _key(name: str) -> str:
    name = re.sub(r"[^\w.-]", "_", name, flags=re.A)[:64]
    return _string(name) if "." in name else name


def _string(text: str) -> str:
    return '"' + re.sub(r'[^ -~]|["\\]', lambda found: f"\\U{ord(found[0]):08x}", text) + '"'
