"""Wraps one chip's links so that every operation is logged, with registers decoded."""

import logging
from collections.abc import Callable
from typing import Any, cast

from wledd.chips.i2c import I2cSettings
from wledd.chips.settings import ChipSettings
from wledd.links.base import Hardware, LinkError

log = logging.getLogger("wledd.trace")


def traced(hardware: Hardware, title: str, settings: ChipSettings) -> Hardware:
    return cast(Hardware, _Traced(hardware, title, settings))


class _Traced:
    """Stands in for the hardware, and for each link that it opens."""

    def __init__(self, target: object, title: str, settings: ChipSettings) -> None:
        self._target, self._title, self._settings = target, title, settings

    def __getattr__(self, operation: str) -> Callable[..., Any]:
        method = getattr(self._target, operation)

        def call(*arguments: Any) -> Any:
            try:
                result = method(*arguments)
            except LinkError as error:
                log.info("%s %s failed: %s", self._title, self._words(operation, arguments), error)
                raise
            if hasattr(result, "close"):
                wire = " ".join(map(str, arguments[:2])) if operation in ("gpio", "pwm") else ""
                link = f"{self._title} {operation} {wire}".rstrip()
                log.info("%s open%s", link, f" {arguments[2]}" if operation == "gpio" else "")
                return _Traced(result, link, self._settings)
            shown = arguments if result is None else (*arguments, result)
            log.info("%s %s", self._title, self._words(operation, shown))
            return result

        return call

    def _words(self, operation: str, values: tuple[Any, ...]) -> str:
        if operation in ("read", "write") and isinstance(self._settings, I2cSettings):
            numbers = " = ".join(f"{value:#04x}" for value in values)
            fields = self._settings.registers.describe(*values) if len(values) == 2 else ""
            return f"{operation} {numbers}  {fields}".rstrip()
        if operation == "send":
            data, rate = values
            meaning = self._settings.describe_frame(data)
            return f"send {data.hex()} at {rate} bit/s  {meaning}"
        return " ".join(map(str, (operation, *values)))
