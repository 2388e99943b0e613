"""Loads and validates a board file. It touches no hardware."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wledd.base.errors import UsageError
from wledd.base.tables import DECIMAL_COMMA, OneOf
from wledd.base.text import invisible, printable, read_text
from wledd.chips import MODELS, settings_class
from wledd.chips.settings import ChipSettings, GpioPin, Strobe
from wledd.config.problems import Problems, closest, suggestion
from wledd.dbus.names import object_path
from wledd.settings.backlight import BacklightSettings

FORMAT_VERSION = 1
MAX_BYTES = 2**20
MAX_CHIPS = 64
NAME_PATTERN = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}"
_SHARING = "; to share it, chips need the same backlight, model and active_low"


@dataclass(frozen=True)
class Config:
    path: Path
    backlights: dict[str, BacklightSettings]


def load(path: Path) -> Config:
    """Raise UsageError with every problem in the file, one to a line."""
    path = Path(path)
    document = _parse(path, read_text(path, MAX_BYTES))
    problems = Problems(path, document)
    tables = dict(_backlight_tables(document, problems))
    if (count := sum(len(_chip_tables(table)) or 1 for table in tables.values())) > MAX_CHIPS:
        raise UsageError(f"{printable(path)}: {count} chips; the limit is {MAX_CHIPS}")
    wires: dict[str, str] = {}
    backlights = {name: _backlight(name, table, wires, problems) for name, table in tables.items()}
    _check_leaders(backlights, problems)
    problems.raise_if_any()
    return Config(path, backlights)


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UsageError(f"{printable(path)}: values are nested too deeply") from None
    except ValueError as error:
        message = f"{path}: not valid TOML: {error}"
    if place := re.search(r"at line (\d+)", message):
        line = text.split("\n")[int(place[1]) - 1]
        message += f": {line.strip(' ')[:80]}"
        # Looked for first, since it is the one cause that nobody can see.
        if unseen := invisible(line.partition("#")[0]):
            message += f": {unseen}"
        elif re.search(r"=\s*[+-]?\d+,\d", line.partition("#")[0]):
            message += f": {DECIMAL_COMMA}"
        elif re.search(r"=\s*\d\d?:\d", line.partition("#")[0]):
            message += ': put a time in quotes, as "22:00"'
        elif re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
            message += ': use straight quotes (")'
    raise UsageError(printable(message))


def _backlight_tables(document: dict[str, Any], problems: Problems) -> Iterator[tuple[str, Any]]:
    known = ["backlight", "version"]
    for key in document:
        if key not in known:
            problems.add((key,), f"unknown key; {suggestion(key, known)}")
    if document.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        problems.add(("version",), f"allowed: {FORMAT_VERSION}; a later format needs a later wledd")
    tables = document.get("backlight")
    if not isinstance(tables, dict) or not tables:
        problems.add(("backlight",), "describe at least one backlight, as [backlight.NAME]")
        return
    paths: dict[str, str] = {}
    for name, table in tables.items():
        if not isinstance(table, dict):
            problems.add(("backlight", name), "allowed: a table, as [backlight.NAME]")
            continue
        # The name becomes part of a D-Bus path and of a file path.
        if not re.fullmatch(NAME_PATTERN, name):
            rule = "allowed in a name: 1 to 64 of A-Z, a-z, 0-9 and _, and after the first - and ."
            problems.add(("backlight", name), rule)
        elif (other := paths.setdefault(object_path(name), name)) != name:
            problems.add(("backlight", name), f"has the same D-Bus path as {other}; rename one")
        yield name, table


def _check_leaders(backlights: dict[str, BacklightSettings], problems: Problems) -> None:
    leaders = {name: getattr(each, "follows", None) for name, each in backlights.items()}
    for name, leader in leaders.items():
        chain = [name]
        while leader in leaders and leader not in chain:
            chain.append(leader)
            leader = leaders[leader]
        at = ("backlight", name, "follows")
        if leader == name:
            problems.add(at, f"a circle: {' follows '.join([*chain, name])}")
        elif leader and leader not in leaders and len(chain) == 1:
            others = [other for other in leaders if other != name]
            problems.add(
                at, f"no such backlight{'; ' + suggestion(leader, others) if others else ''}"
            )


def _chip_tables(table: object) -> list[dict[str, Any]]:
    chips = table.get("chip") if isinstance(table, dict) else None
    return chips if isinstance(chips, list) and all(isinstance(c, dict) for c in chips) else []


def _backlight(
    name: str, table: dict[str, Any], wires: dict[str, str], problems: Problems
) -> BacklightSettings:
    at = ("backlight", name)
    if not _chip_tables(table):
        hint = f"give each chip a table, as [[{problems.key(at)}.chip]]"
        if parts := [key for key, inner in table.items() if _chip_tables(inner)]:
            hint = f'put a name with a dot in quotes, as [backlight."{name}.{parts[0]}"]'
        problems.add((*at, "chip"), hint)
    chips = {
        (*at, "chip", index): chip
        for index, chip_table in enumerate(_chip_tables(table))
        if (chip := _chip((*at, "chip", index), chip_table, problems))
    }
    backlight = problems.validate(BacklightSettings, table | {"chip": [*chips.values()]}, at)

    enable_lines: list[tuple[str, GpioPin | None]] = []

    def claim(place: tuple[str | int, ...], wire: str, hint: str = "") -> None:
        if wire in wires:
            problems.add(place, f"{wire} is already used by {wires[wire]}{hint}")
        wires.setdefault(wire, problems.key(place))

    with problems.where_valid():
        if backlight.mirror:
            claim((*at, "mirror"), f"kernel backlight {backlight.mirror}")
    for place, chip in chips.items():
        with problems.where_valid():
            strobe: Strobe | None = backlight.strobe
            problems.add_conflicts(place, chip.strobe_conflicts(strobe))
        with problems.where_valid():
            for key, wire in chip.wires().items():
                if key != "enable_gpio" or (chip.model, chip.enable_gpio) not in enable_lines:
                    claim((*place, key), wire, _SHARING if key == "enable_gpio" else "")
            enable_lines.append((chip.model, chip.enable_gpio))
    return backlight


def _chip(
    at: tuple[str | int, ...], table: dict[str, Any], problems: Problems
) -> ChipSettings | None:
    models = OneOf(MODELS)
    try:
        model = str(models.parse(table.get("model")))
    except ValueError:
        problems.add((*at, "model"), f"allowed: {models.allowed}")
        if "model" not in table and (misspelt := closest("model", table)):
            problems.add((*at, misspelt), "unknown key; did you mean model?")
        return None
    return problems.validate(settings_class(model), table | {"model": model}, at)
