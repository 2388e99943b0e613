"""The backlight under test. Every change goes through here, which paces it and undoes it."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import Any

from wledd.base.errors import Failure
from wledd.chips import settings_class
from wledd.chips.i2c import I2cSettings
from wledd.chips.settings import ChipSettings
from wledd.cli.selftest.console import Console
from wledd.cli.selftest.levels import Level, samples_of
from wledd.cli.talk.remote import NotRunning, Remote

__all__ = ["Obstacle", "Panel", "cap_name"]

# A flash is two changes. Whichever way a faulty chip takes them, that is under one a second.
_DWELL_S = 0.55
_ARRIVAL_S = 5.0
_RESTART_S = 10.0
_POLL_S = 0.02
_BATCH = 256

_WAYS_TO_LIGHT = {
    "presence": "cover the proximity sensor",
    "lid": "open the lid",
    "display": "wake the screen",
    "schedule": "wait for its hours to end",
}
# Any other reason is some program's own words, which have no place in a report.
_CAPS = (
    "thermal thermal-sensor battery low-battery peak-current refresh-rate dim idle schedule "
    "led-open led-short led-ground output-short over-voltage over-current over-temperature "
    "under-voltage"
)


def _cap_reason(state: dict[str, Any]) -> str:
    """Why a backlight is capped, in wledd's words alone: a hold's text may read like one."""
    return "hold" if state.get("LimitByClient") else str(state["LimitReason"])


def cap_name(reason: str) -> str:
    return f'"{reason}"' if reason in _CAPS.split() else "another program"


class Obstacle(Exception):
    """Why the test cannot go on, in words that are fit for the report."""


class Panel:
    def __init__(self, remote: Remote, name: str, console: Console) -> None:
        self._remote, self._name, self._console = remote, name, console
        self.state = remote.properties(name)
        tables = map(json.loads, remote.call(name, "GetChipSettings"))
        self.chips: dict[str, ChipSettings] = {
            label: settings_class(table["model"]).model_validate(table)
            for label, table in zip(self.state["Chips"], tables, strict=True)
        }
        self.chip = next(iter(self.chips.values()))
        """The one whose codes `levels` gives."""

        self.faults: set[str] = set()
        self.read_back: set[int] = set()
        self.wrong_registers: dict[tuple[str, int], tuple[int, int]] = {}
        self.offline = False
        self._old_faults = self._fault_counts()
        self.level: Level | None = None
        self._power = True
        self._changed_s = -math.inf
        self._before: dict[str, dict[str, Any]] = {}

    @property
    def cap_reason(self) -> str:
        """Why the backlight was capped at the last look, or "" if it was not."""
        return _cap_reason(self.state)

    def borrow(self) -> None:
        """Auto goes off first, so that it neither moves the light nor learns from it."""
        remote = self._remote
        remote.call(self._name, "KeepAwake")
        self._before = self._linked()
        for name, before in self._before.items():
            remote.set(name, "Auto", "b", False)
            before["Brightness"] = remote.get(name, "Brightness")
        self._changed_s = self._console.now()
        if _cap_reason(self._before[self._name]) == "dim":
            self._change("Undim")
        if not self._before[self._name]["Power"]:
            self._switch(True)
        state = remote.properties(self._name)
        # Only then, since it would also override a lid or a face, beyond the test's end.
        if (state["DarkReason"] or _cap_reason(state)) == "idle":
            self._change("Wake")
        self.check()

    def _linked(self) -> dict[str, dict[str, Any]]:
        """The state of each backlight that `follows` moves with this one, which comes first."""
        remote = self._remote
        states = {name: remote.properties(name) for name in (self._name, *remote.list_backlights())}

        def leader(name: str) -> str:
            return leader(states[name]["Follows"]) if states[name]["Follows"] else name

        return {name: state for name, state in states.items() if leader(name) == leader(self._name)}

    def give_back(self) -> None:
        self._console.interruptible = False
        deadline_s = self._console.now() + _RESTART_S
        while self._before:
            try:
                self._restore()
                self._before = {}
            except Failure as error:
                # A daemon that restarts comes back with the test's level, which it has saved.
                if not isinstance(error, NotRunning) or self._console.now() > deadline_s:
                    by_hand = "; ".join(self._commands_to_restore())
                    raise Failure(f"the light was not put back: {error}\nrun: {by_hand}") from None
                self._console.sleep(0.25)

    def _restore(self) -> None:
        remote, own = self._remote, self._before[self._name]
        for name in self._before:
            # A key may have switched it on meanwhile, and it would learn from what follows.
            remote.set(name, "Auto", "b", False)
        if not own["Power"]:
            self._switch(False)
        self._change("SetBrightness", "uu", own["Brightness"], 0)
        finest = max(self._before, key=lambda name: self._before[name]["MaxBrightness"])
        if finest != self._name:
            remote.call(finest, "SetBrightness", "uu", self._before[finest]["Brightness"], 0)
        for name, before in self._before.items():
            if _cap_reason(before) == "dim":
                self._pace()
                remote.call(name, "DimTo", "u", before["Limit"])
        if own["Power"] and not self._power:
            self._switch(True)
        for name, before in self._before.items():
            remote.set(name, "Auto", "b", before["Auto"])

    def _commands_to_restore(self) -> Iterator[str]:
        own = self._before[self._name]
        yield f"wledctl -d {self._name} set {own['Brightness']}"
        if not own["Power"]:
            yield f"wledctl -d {self._name} off"
        yield from (
            f"wledctl -d {name} auto on" for name, was in self._before.items() if was["Auto"]
        )

    def levels(self) -> list[Level]:
        """Each different light that can be had now, dimmest first."""
        asked = samples_of(self.state["MaxBrightness"])
        rows = []
        for start in range(0, len(asked), _BATCH):
            rows += self._remote.call(self._name, "GetOutputs", "au", asked[start : start + _BATCH])
        # Balance may have trimmed the first chip to nothing.
        index = max(range(len(self.chips)), key=rows[-1][2].__getitem__)
        self.chip = list(self.chips.values())[index]
        current_ma = self.chip.ladder().current_ma
        lit = [
            Level(brightness, actual, codes[index], duty, current_ma(codes[index]) * duty)
            for brightness, (actual, duty, codes) in zip(asked, rows, strict=True)
            if codes[index] >= 0 and duty
        ]
        return [next(alike) for _, alike in groupby(lit, key=lambda level: level.light)]

    def show(self, level: Level) -> None:
        if level != self.level:
            self._pace()
            self.check()
            self._change("SetBrightness", "uu", level.brightness, 0)
            self.level = level
            self._await(level.actual)
            self._read_registers()

    @contextmanager
    def switched_off(self) -> Iterator[None]:
        assert self.level
        self._switch(False)
        self._await(0)
        yield
        self.check()
        self._switch(True)
        self._await(self.level.actual)
        # A chip's own ramp starts from dark.
        self._console.sleep(self.chip.ramp_s_per_code * self.level.code)
        self._changed_s = self._console.now()
        self._read_registers()

    @contextmanager
    def unlatched(self, seconds: float) -> Iterator[None]:
        """The level's low bits are cleared for at least this long, but not latched."""
        self._change("TryLatch", "u", math.ceil(seconds * 1000))
        self._changed_s += seconds
        yield
        self._console.sleep(self._changed_s + 0.1 - self._console.now())
        self.check()

    def check(self) -> None:
        """Raise an Obstacle unless the light is still the test's own doing."""
        state = self.state = self._remote.properties(self._name)
        level, reason = self.level, state["DarkReason"]
        self.faults.update(state["Faults"])
        if state["Health"] == "offline":
            self.offline = True
            raise Obstacle("a chip is offline")
        moved = level is not None and state["Brightness"] != level.brightness
        if moved or state["Auto"] or state["Power"] != self._power:
            raise Obstacle("a key or another program changed the light")
        if reason and self._power:
            way = f"; {_WAYS_TO_LIGHT[reason]}, and try again" if reason in _WAYS_TO_LIGHT else ""
            raise Obstacle(f'the backlight is held dark by "{reason}"{way}')
        if level and state["Limit"] < level.actual:
            raise Obstacle(f"the backlight became capped by {cap_name(_cap_reason(state))}")

    def note_passing_faults(self) -> None:
        counts = self._fault_counts().items()
        self.faults.update(key[1] for key, count in counts if count > self._old_faults.get(key, 0))

    def _fault_counts(self) -> dict[tuple[str, str], int]:
        log = self._remote.call(self._name, "GetFaultLog")
        return {(chip, fault): count for chip, fault, count, *_ in log}

    def _await(self, actual: int) -> None:
        """The daemon's flash limit or a chip's ramp may hold a change back."""
        deadline_s = self._console.now() + _ARRIVAL_S
        self.check()
        while self.state["ActualBrightness"] != actual:
            if self._console.now() > deadline_s:
                raise Obstacle(f"brightness {actual} did not reach the chips in {_ARRIVAL_S:g} s")
            self._console.sleep(_POLL_S)
            self._changed_s = self._console.now()
            self.check()

    def _read_registers(self) -> None:
        assert self.level
        if not any(chip.readable for chip in self.chips.values()):
            return
        # It fails for a chip that is offline, which `check` reports, or that Balance shut down.
        with suppress(Failure):
            rows = self._remote.call(self._name, "DumpRegisters")
            self.read_back.add(self.level.brightness)
            for label, register, value, expected, *_ in rows:
                chip = self.chips[label]
                assert isinstance(chip, I2cSettings)
                faults = [bits.mask for bits in chip.registers.faults if bits.register == register]
                if (value ^ expected) & ~sum(faults):
                    self.wrong_registers.setdefault((label, register), (value, expected))

    def _switch(self, on: bool) -> None:
        self._pace()
        self._power = on
        self._remote.set(self._name, "Power", "b", on)
        self._changed_s = self._console.now()

    def _change(self, member: str, signature: str = "", *body: Any) -> None:
        self._pace()
        self._remote.call(self._name, member, signature, *body)
        self._changed_s = self._console.now()

    def _pace(self) -> None:
        self._console.sleep(self._changed_s + _DWELL_S - self._console.now())
