"""What outlives the daemon, but not the boot: `Power`, a `Wake`, idleness and the like."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from wledd.base.seen import this_boot
from wledd.core._records import Records
from wledd.core._succession import (
    MOST_WAITING,
    Lineup,
    lineup_of,
    still_waiting,
)
from wledd.core.memory import WAYS_SEEN, Memory, _NightStep
from wledd.core.reasons import REASONS
from wledd.deprecated._members import OldThisBoot
from wledd.policy.flashes import Flashes
from wledd.settings.backlight import BacklightSettings

__all__ = ["ThisBoot"]

_NotNegative = Annotated[float, Field(ge=0)]
_Time = Annotated[float, Field(ge=0, le=1e12)]
_Count = tuple[list[_Time], _NotNegative | None]
"""A counter's `Flashes.record`."""


class _BacklightRecord(BaseModel):
    """What a backlight's `Memory` keeps through a restart, and which chips it had."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    power: bool
    overridden: tuple[str, ...]
    idle_s: _NotNegative
    chips: tuple[str, ...] = ()
    mirror_down: int = 0
    has_been_lit: bool = False
    sent_idle: bool = False
    night_step: tuple[Annotated[float, Field(ge=0, le=1)], _Time] | None = None


class _ChipRecord(BaseModel):
    """A chip's recent flashes, for each way that it may be seen, and its `max_current_ma`."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    counts: list[_Count] = Field(min_length=WAYS_SEEN, max_length=WAYS_SEEN)
    limit_ma: _NotNegative = 0.0


class ThisBoot(OldThisBoot):
    """A file for each backlight, by name, and one for each chip, by its place.

    With no `runtime_dir` there are no files, and only a backlight that returns to this same daemon
    finds its record.
    """

    def __init__(self, runtime_dir: Path | None) -> None:
        folder = this_boot(runtime_dir) if runtime_dir else None
        self._backlights = Records(folder / "memory" if folder else None, _BacklightRecord)
        self._chips = Records(folder / "flashes" if folder else None, _ChipRecord)
        self._stops: dict[str, Callable[[], None]] = {}

    @property
    def lineup(self) -> Lineup:
        """The backlights that are on record."""
        return {name: frozenset(record["chips"]) for name, record in self._backlights.items()}

    def memory(self, name: str) -> Memory:
        """What a backlight of the `lineup` left."""
        record = self._backlights[name]
        by_sensors = {name for name, reason in REASONS.items() if reason.by_sensor}
        return Memory(
            dark=set() if record["power"] else {"power"},
            overridden=by_sensors.intersection(record["overridden"]),
            idle_s=record["idle_s"],
            mirror_down=record["mirror_down"],
            has_been_lit=record["has_been_lit"],
            sent_idle=record["sent_idle"],
            night_step=_NightStep(*record["night_step"]) if record["night_step"] else None,
        )

    def add_flashes(self, memory: Memory, settings: BacklightSettings, now_s: float) -> None:
        """Give each chip that has no history in this memory the flashes that are on record."""
        for chip in settings.chip:
            if (chip.model, chip.place) in memory.chips or chip.place not in self._chips:
                continue
            # Only a ramp can still be under way. A later time would keep the light dark.
            latest_s = now_s + chip.ramp_s_per_code * len(chip.ladder().codes)
            counts = self._chips[chip.place]["counts"]
            if chip.ramp_s_per_code:
                memory.history(chip).may_ramp_from_ma = self._chips[chip.place]["limit_ma"]
            for counter, (times_s, trough) in zip(
                memory.history(chip).flashes, counts, strict=True
            ):
                times_s = sorted(min(each, latest_s) for each in times_s)
                counter.resume(times_s, trough, settings.full_light_ma(chip))

    def follow(self, name: str, settings: BacklightSettings, memory: Memory) -> None:
        """Put a backlight on record, now and whenever its memory changes."""
        chips = {
            chip.place: (
                memory.history(chip).flashes,
                settings.full_light_ma(chip),
                chip.max_current_ma,
            )
            for chip in settings.chip
        }
        note = partial(self._note, name, chips, memory)
        self._stop_following(name)
        self._stops[name] = memory.noted.listen(note)
        note()

    def forget_succeeded(self, board: Mapping[str, BacklightSettings]) -> None:
        """Keep only the records of this board's backlights and chips, and of a few that left."""
        now = lineup_of(board)
        for name in self._stops.keys() - now.keys():
            self._stop_following(name)
        waiting = still_waiting(now, self.lineup)
        for name, key in waiting.items():
            self._backlights.put(key, self._backlights[name])
        self._backlights.keep_only({*now, *waiting.values()})
        in_use = {place for places in now.values() for place in places}
        left = [place for place in self._chips if place not in in_use]
        self._chips.keep_only({*in_use, *left[-MOST_WAITING:]})

    def _stop_following(self, name: str) -> None:
        if stop := self._stops.pop(name, None):
            stop()

    def _note(
        self, name: str, chips: Mapping[str, tuple[list[Flashes], float, float]], memory: Memory
    ) -> None:
        before_test = memory.before_test
        record = {
            "power": before_test.power if before_test else "power" not in memory.dark,
            "overridden": tuple(sorted(memory.overridden)),
            "idle_s": memory.idle_s,
            "chips": tuple(chips),
            "mirror_down": memory.mirror_down,
            "has_been_lit": memory.has_been_lit,
            "sent_idle": memory.sent_idle,
            "night_step": memory.night_step,
        }
        self._backlights.put(name, record)
        for place, (counters, full_ma, limit_ma) in chips.items():
            counts = [each.record(full_ma) for each in counters]
            self._chips.put(place, {"counts": counts, "limit_ma": limit_ma})
