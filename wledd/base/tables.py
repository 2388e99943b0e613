"""The building blocks of a board file's tables: value types that also say what they allow."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict
from pydantic_core import CoreSchema, core_schema

DECIMAL_COMMA = "that is a decimal comma; write a point"


class Conflict(NamedTuple):
    """A key whose value does not go with the rest of its table."""

    key: str
    message: str


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def conflicts(self) -> Iterator[Conflict]:
        return iter(())


class Rule:
    """Annotates a setting. `parse` raises ValueError, and `allowed` completes the message."""

    allowed: str
    schema: dict[str, Any]

    def parse(self, value: object) -> object:
        raise NotImplementedError

    def written(self, value: Any) -> str:
        """As a board file would best give it."""
        return json.dumps(value)

    def _validate(self, value: object) -> object:
        try:
            return self.parse(value)
        except ValueError as error:
            cause = f"{error}; " if str(error) else ""
            raise ValueError(f"{cause}allowed: {self.allowed}") from None

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self._validate)

    def __get_pydantic_json_schema__(self, schema: object, handler: object) -> dict[str, Any]:
        return {**self.schema, "x-allowed": self.allowed}


def parse_number(value: object) -> float:
    """Take a TOML number, or one in quotes such as "0x28"."""
    if isinstance(value, str):
        text = value.strip()
        if re.fullmatch(r"[+-]?\d+,\d+", text):
            raise ValueError(DECIMAL_COMMA)
        with suppress(ValueError):
            value = int(text, 16) if text.lower().startswith("0x") else float(text)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("not a number")
    if abs(value) > 1e15 or not math.isfinite(value):
        raise ValueError
    return value


class Number(Rule):
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.allowed = f"{low:.10g} to {high:.10g}"
        self.schema = {"type": "number", "minimum": low, "maximum": high}

    def parse(self, value: object) -> float:
        number = parse_number(value)
        if not self.low <= number <= self.high:
            raise ValueError
        return float(number)


class Whole(Number):
    def __init__(self, low: int, high: int) -> None:
        super().__init__(low, high)
        self.allowed = f"a whole number, {self.allowed}"
        self.schema["type"] = "integer"

    def parse(self, value: object) -> int:
        number = super().parse(value)
        if not number.is_integer():
            raise ValueError
        return int(number)


class Hex(Whole):
    def __init__(self, low: int, high: int) -> None:
        super().__init__(low, high)
        self.allowed = f"{low:#04x} to {high:#04x}"

    def written(self, value: Any) -> str:
        return f"{value:#04x}"


class OneOf(Rule):
    """One of several words, in any case, or of several numbers."""

    def __init__(self, choices: Iterable[Any]) -> None:
        self.choices = list(choices)
        self.allowed = ", ".join(f'"{c}"' if isinstance(c, str) else f"{c:g}" for c in self.choices)
        self.schema = {"enum": self.choices}

    def parse(self, value: object) -> object:
        if isinstance(self.choices[0], str):
            wanted: object = value.strip().lower() if isinstance(value, str) else value
        else:
            wanted = parse_number(value)
        if wanted not in self.choices:
            raise ValueError
        return self.choices[self.choices.index(wanted)]


class Switch(Rule):
    def __init__(self) -> None:
        self.allowed = "true, false"
        self.schema = {"type": "boolean"}

    def parse(self, value: object) -> bool:
        word = str(value).strip().lower()
        if word not in ("true", "false"):
            raise ValueError
        return word == "true"


class Text(Rule):
    def __init__(self, allowed: str, pattern: str = r".+") -> None:
        self.allowed, self.pattern = allowed, pattern
        self.schema = {"type": "string", "pattern": f"^{pattern}$"}

    def parse(self, value: object) -> str:
        text = value.strip() if isinstance(value, str) else ""
        if len(text) > 255 or not text.isprintable() or not re.fullmatch(self.pattern, text):
            raise ValueError
        return text


class Device(Text):
    """A device's name, where a bare number N stands for `prefix` + N."""

    def __init__(self, allowed: str, prefix: str) -> None:
        super().__init__(allowed)
        self.prefix = prefix
        self.schema = {"type": ["string", "integer"]}

    def parse(self, value: object) -> str:
        if isinstance(value, int) and not isinstance(value, bool):
            value = str(value)
        text = super().parse(value)
        if re.fullmatch(r"-\d+", text):
            raise ValueError
        short = self.prefix.rpartition("/")[2]
        number = re.fullmatch(rf"(?:{re.escape(short)})?([0-9]+)", text)
        return f"{self.prefix}{int(number[1])}" if number else text


class SetOf(Rule):
    def __init__(self, item: Rule, at_least: int = 1) -> None:
        self.item, self.at_least = item, at_least
        self.allowed = f"a list without repeats, each {item.allowed}"
        self.schema = {
            "type": "array",
            "items": item.schema,
            "minItems": at_least,
            "uniqueItems": True,
        }

    def parse(self, value: object) -> tuple[object, ...]:
        if not isinstance(value, list | tuple) or len(value) < self.at_least:
            raise ValueError
        items = tuple(self.item.parse(item) for item in value)
        if len(set(items)) < len(items):
            raise ValueError
        return items

    def written(self, value: Any) -> str:
        return f"[{', '.join(map(self.item.written, value))}]"


class _Pairs(Rule):
    """A curve of [x, y] pairs, where x rises."""

    MOST = 64

    def __init__(self, x: Number, y: Number, allowed: str) -> None:
        self.x, self.y = x, y
        self.allowed = f"2 to {self.MOST} pairs {allowed}"
        pair = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
        self.schema = {"type": "array", "items": pair, "minItems": 2, "maxItems": self.MOST}

    def _may_follow(self, last_y: float, y: float) -> bool:
        return y > last_y

    def parse(self, value: object) -> tuple[tuple[float, float], ...]:
        if not isinstance(value, list | tuple) or not 2 <= len(value) <= self.MOST:
            raise ValueError
        points: list[tuple[float, float]] = []
        for pair in value:
            if not isinstance(pair, list | tuple):
                raise ValueError
            if len(pair) != 2:
                raise ValueError(f"a pair has {len(pair)} numbers (a decimal comma?)")
            x, y = self.x.parse(pair[0]), self.y.parse(pair[1])
            if points and not (x > points[-1][0] and self._may_follow(points[-1][1], y)):
                raise ValueError(f"[{x:g}, {y:g}] is out of order")
            points.append((x, y))
        return tuple(points)


class Points(_Pairs):
    """A curve of [x, percent] pairs, where x rises and percent goes one way only."""

    def __init__(self, unit: str, x: Number, rising: bool) -> None:
        self.rising = rising
        allowed = (
            f"[{unit}, percent], with {unit} rising ({x.allowed}) "
            f"and percent never {'falling' if rising else 'rising'} (0 to 100)"
        )
        super().__init__(x, Number(0, 100), allowed)

    def _may_follow(self, last_y: float, y: float) -> bool:
        return y >= last_y if self.rising else y <= last_y


NitsTable = Annotated[
    tuple[tuple[float, float], ...],
    _Pairs(Number(0, 200), Number(0, 1e6), "[mA, nits], both rising (to 200 mA and 1000000 nits)"),
]
