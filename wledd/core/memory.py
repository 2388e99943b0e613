"""What outlives a reload. A backlight and its chips keep these facts here, and nowhere else."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wledd.base.events import Event
from wledd.chips.settings import ChipSettings
from wledd.core._lifetime import Lifetime
from wledd.core._timeline import Timeline
from wledd.core.faults import FaultLog
from wledd.core.life import State
from wledd.core.reasons import DARK_REASONS
from wledd.policy.dims import Ledger
from wledd.policy.flashes import Flashes

__all__ = ["WAYS_SEEN", "Derated", "History", "Memory"]

WAYS_SEEN = 3
"""The most ways in which any dimming mode says that one chip's light may be seen."""


@dataclass
class History:
    """What has happened to one chip. It goes with the chip, whichever backlight has that."""

    state: State = State.STARTING
    due_s: float = 0.0
    """When the wait that belongs to the state ends."""

    faults: FaultLog = field(default_factory=FaultLog)
    trips: int = 0
    """How often in a row a fault has switched it off."""

    blinks: int = 0
    """How often in a row an attempt to reach it may have shown light."""

    retried_at_s: float = -math.inf
    most_ma: float | None = None
    """The highest amplitude that it may be showing, if that is known. Its bus's thread sets it."""

    most_duty: float = 0.0
    """Likewise the highest duty of its pulses."""

    flashes: list[Flashes] = field(default_factory=lambda: [Flashes() for _ in range(WAYS_SEEN)])
    """One for each eye that the chip pulses, or for each duty that a panel may be running."""

    may_ramp_from_ma: float = 0.0
    """The limit that its last backlight had. A ramp may still be falling from there."""

    lifetime: Lifetime = field(default_factory=Lifetime, compare=False)
    """Its counters. The `Logbook` supplies them, and keeps them across boots."""


class Derated(NamedTuple):
    """The cap that a fault has put on a backlight."""

    share: float
    """Of full current, which a new scale or curve leaves as it is."""

    fault: str
    cut_at_s: float
    """When it was last lowered."""


class _NightStep(NamedTuple):
    """The level that steps under a schedule's cap have reached."""

    share: float
    until: float
    """When that cap lifts, in seconds since 1970."""


class _BeforeTest(NamedTuple):
    """What the user had chosen when a self-test began."""

    brightness: int
    blanked: bool
    lit_before: float | None
    dim: float | None
    power: bool
    auto: bool
    balance: float


@dataclass
class Memory:
    """What one backlight hands to its successor. Levels are kept as shares, as in `_levels.py`."""

    dark: set[str] = field(default_factory=set)
    """The reasons to be dark that have been given."""

    dim: float | None = None
    derated: Derated | None = None
    next_flash_s: float = -math.inf
    """When the `Flash` method may next be used."""

    chips: dict[tuple[str, str], History] = field(default_factory=dict)
    """By model and place."""

    overridden: set[str] = field(default_factory=set)
    """The reasons to be dark that `Wake` has set aside."""

    dims: Ledger = field(default_factory=Ledger)
    """Auto-brightness's record of dims that may yet be restored. `Choices` carries it over."""

    idle_s: float = 0.0
    """The last of the `idle` table's times that has run out, or 0."""

    noted: Event[()] = field(default_factory=Event[()], compare=False)
    """Fires when something has changed that `ThisBoot` keeps through a restart."""

    holds: dict[Hashable, tuple[float, str]] = field(default_factory=dict)
    """Each client's hold: its share, and the text that it gave."""

    kept_awake: set[Hashable] = field(default_factory=set)
    roused_at_s: float = -math.inf
    """When someone last woke it, which lifts a period of the schedule for a while."""

    battery: tuple[float, bool] | None = None
    """The battery's last reading, which stands until the next: its charge, and if it discharges."""

    mirrors: dict[str, Any] = field(default_factory=dict)
    """What a mirror that has been closed last knew of its device, by the device's name."""

    mirror_down: int = 0
    """The inode of the mirror's device, while `Power` is off because that device said so."""

    has_been_lit: bool = False
    """Whether a chip has been seen lit in this boot. If so, to be dark now is wledd's own doing."""

    lit_before: float | None = None
    """While a request for a dark level stands, the share that it ended. `Choices` carries it."""

    before_test: _BeforeTest | None = None
    """While a self-test runs, what is saved in place of its settings. A reload ends the test."""

    timeline: Timeline = field(default_factory=Timeline, compare=False)
    """What has changed its light. The `Logbook` supplies it, and keeps it across boots."""

    sent_idle: bool = False
    """Whether `GoIdle` has darkened it, and nothing has woken it since."""

    night_step: _NightStep | None = None

    @property
    def standing(self) -> set[str]:
        """The reasons to be dark that hold: given, and not set aside by `Wake`."""
        return self.dark - self.overridden

    @property
    def dark_reason(self) -> str:
        """The first reason that keeps the light dark, or "" if none does."""
        if not self.dark:
            return ""
        return min(self.standing, key=DARK_REASONS.index, default="")

    def history(self, chip: ChipSettings) -> History:
        """That chip's history, which is empty the first time."""
        return self.chips.setdefault((chip.model, chip.place), History())

    @classmethod
    def inherited(cls, earlier: Sequence["Memory"], chips: Sequence[ChipSettings]) -> "Memory":
        """For a backlight that succeeds these ones. Where they differ, the dimmer wins."""
        kept = {(chip.model, chip.place) for chip in chips}
        standing = {reason for each in earlier for reason in each.standing}
        batteries = [each.battery for each in earlier if each.battery]
        return cls(
            dark={reason for each in earlier for reason in each.dark},
            dim=min((each.dim for each in earlier if each.dim is not None), default=None),
            derated=min((each.derated for each in earlier if each.derated), default=None),
            next_flash_s=max((each.next_flash_s for each in earlier), default=-math.inf),
            chips={k: v for each in earlier for k, v in each.chips.items() if k in kept},
            idle_s=max((each.idle_s for each in earlier), default=0.0),
            sent_idle=any(each.sent_idle for each in earlier),
            night_step=min((each.night_step for each in earlier if each.night_step), default=None),
            overridden={reason for each in earlier for reason in each.overridden} - standing,
            holds={holder: hold for each in earlier for holder, hold in each.holds.items()},
            kept_awake={holder for each in earlier for holder in each.kept_awake},
            roused_at_s=min((each.roused_at_s for each in earlier), default=-math.inf),
            # One that discharges comes first, and then the emptiest.
            battery=min(batteries, key=lambda each: (not each[1], each[0]), default=None),
            mirror_down=max((each.mirror_down for each in earlier), default=0),
            has_been_lit=any(each.has_been_lit for each in earlier),
            mirrors={name: last for each in earlier for name, last in each.mirrors.items()},
        )
