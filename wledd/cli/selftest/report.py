"""The report. It is made to be passed on, so no name, path or message of the host's goes in."""

import re
import textwrap
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from wledd import __version__
from wledd.chips.settings import ChipSettings

__all__ = ["Check", "Report", "failed", "passed", "untested"]


class Check(NamedTuple):
    name: str
    result: Literal["pass", "fail", "not tested"]
    detail: str
    essential: bool = True
    """Whether the board cannot pass while this is not tested."""


def passed(name: str, detail: str) -> Check:
    return Check(name, "pass", detail)


def failed(name: str, detail: str) -> Check:
    return Check(name, "fail", detail)


def untested(name: str, detail: str, essential: bool = False) -> Check:
    return Check(name, "not tested", detail, essential)


@dataclass
class Report:
    chips: list[ChipSettings]
    simulated: bool
    witness: str | None = None
    span_lux: float | None = None
    checks: list[Check] = field(default_factory=list)

    @property
    def result(self) -> str:
        if any(check.result == "fail" for check in self.checks):
            return "fail"
        whole = all(check.result == "pass" for check in self.checks if check.essential)
        return "pass" if whole else "incomplete"

    def data(self) -> dict[str, Any]:
        return {
            "version": __version__,
            "simulated": self.simulated,
            "chips": [_impersonal(chip) for chip in self.chips],
            "witness": self.witness,
            "span_lux": self.span_lux and float(f"{self.span_lux:.3g}"),
            "result": self.result,
            "checks": [
                {"name": check.name, "result": check.result, "detail": check.detail}
                for check in self.checks
            ],
        }

    def text(self) -> str:
        models = " and ".join(chip.model.upper() for chip in self.chips)
        simulated = "simulated " * self.simulated
        span = f", to which the panel adds {self.data()['span_lux']:g} lux" if self.span_lux else ""
        lines = [
            f"wledd {__version__} self-test of {simulated}{models}",
            f"Witness: {self.witness or 'none'}{span}",
            "",
        ]
        width = max(len(check.name) for check in self.checks)
        for check in self.checks:
            lead = f"{check.result.replace('fail', 'FAIL'):<10}  {check.name:<{width}}  "
            lines += textwrap.wrap(
                check.detail,
                100,
                initial_indent=lead,
                subsequent_indent=" " * len(lead),
                break_on_hyphens=False,
            )
        results = [check.result for check in self.checks]
        counts = (
            f"{results.count('pass')} passed, {results.count('fail')} failed, "
            f"{results.count('not tested')} not tested"
        )
        return "\n".join([*lines, "", f"Result: {self.result} ({counts})"])


def _impersonal(chip: ChipSettings) -> dict[str, Any]:
    """The numbers and choices in a chip's table, without where it is wired."""

    def harmless(value: object) -> bool:
        if isinstance(value, list):
            return all(map(harmless, value))
        if isinstance(value, str):
            return re.fullmatch(r"[a-z0-9-]+", value) is not None
        return isinstance(value, int | float)

    table = chip.model_dump(mode="json", exclude_unset=True, exclude=set(chip.wires()))
    return {key: value for key, value in table.items() if harmless(value)}
