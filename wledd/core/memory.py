"""What outlives a reload. A backlight and its chips keep these facts here, and nowhere else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wledd.chips.settings import ChipSettings
from wledd.core.faults import FaultLog
from wledd.core.life import State

__all__ = ["Derated", "History", "Memory"]


@dataclass
class History:
    """One chip's."""

    state: State = State.STARTING
    due_s: float = 0.0
    """When the wait that belongs to the state ends."""

    faults: FaultLog = field(default_factory=FaultLog)
    trips: int = 0
    blinks: int = 0
    retried_at_s: float = -math.inf
    most_ma: float | None = None
    """The highest amplitude that it may be showing, if that is known. Its bus's thread sets it."""


class Derated(NamedTuple):
    share: float
    """Of full current, which a new scale or curve leaves as it is."""

    fault: str
    cut_at_s: float


@dataclass
class Memory:
    dark: set[str] = field(default_factory=set)
    dim: float | None = None
    """As a share of the scale."""

    derated: Derated | None = None
    next_flash_s: float = -math.inf
    chips: dict[tuple[str, str], History] = field(default_factory=dict)

    def history(self, chip: ChipSettings) -> History:
        return self.chips.setdefault((chip.model, chip.place), History())

    @classmethod
    def inherited(cls, earlier: Sequence["Memory"], chips: Sequence[ChipSettings]) -> "Memory":
        """For a backlight that succeeds these ones. Where they differ, the dimmer wins."""
        kept = {(chip.model, chip.place) for chip in chips}
        return cls(
            dark={reason for each in earlier for reason in each.dark},
            dim=min((each.dim for each in earlier if each.dim is not None), default=None),
            derated=min((each.derated for each in earlier if each.derated), default=None),
            next_flash_s=max((each.next_flash_s for each in earlier), default=-math.inf),
            chips={k: v for each in earlier for k, v in each.chips.items() if k in kept},
        )
