"""Gives each new backlight what its predecessors left. `_succession.py` says who those are.

| What                                           | A reload | A restart | A boot | Kept by      |
|------------------------------------------------|----------|-----------|--------|--------------|
| Level, auto, its lessons, balance, timing      | yes      | yes       | yes    | `StateStore` |
| `Power`, `Wake`, idleness; each chip's flashes | yes      | yes       |        | `ThisBoot`   |
| Holds, dims, blanking, a woken night, faults   | yes      |           |        | `Memory`     |

A predecessor that is still running gives all three rows. Any other gives what is on file.
The `Logbook` hands on the history and the counters by itself, by the same rule.
"""

import asyncio
from collections.abc import Mapping

from wledd.core._causes import Cause
from wledd.core._succession import Lineup, lineup_of, predecessors
from wledd.core.backlight import Backlight
from wledd.core.memory import Memory
from wledd.core.scale import Timing
from wledd.core.state import Choices, StateStore
from wledd.core.this_boot import ThisBoot
from wledd.settings.backlight import BacklightSettings


class CarryOver:
    """For one change of board: from the backlights that ran, to those of a new board file."""

    def __init__(
        self,
        board: Mapping[str, BacklightSettings],
        running: Mapping[str, Backlight],
        state: StateStore,
        this_boot: ThisBoot,
    ) -> None:
        self._board = board
        self._running = running
        self._state = state
        self._this_boot = this_boot
        self._now = lineup_of(board)
        self._ran = lineup_of({name: each.settings for name, each in running.items()})

    def memory_for(self, name: str) -> Memory:
        """The memory to build a backlight around."""
        settings = self._board[name]
        earlier = [
            self._running[old].memory if old in self._running else self._this_boot.memory(old)
            for old in self._predecessors(name, self._this_boot.lineup)
        ]
        memory = Memory.inherited(earlier, settings.chip)
        self._this_boot.add_flashes(memory, settings, asyncio.get_running_loop().time())
        # Nothing on the new board could withdraw the other reasons. Its own watchers give
        # idleness and the schedule afresh, before the first frame.
        memory.dark &= settings.dark_reasons
        memory.overridden &= settings.dark_reasons
        memory.idle_s = memory.idle_s if settings.idle else 0.0
        memory.sent_idle &= settings.idle is not None
        memory.battery = memory.battery if settings.battery else None
        memory.mirror_down = memory.mirror_down if settings.mirror else 0
        memory.mirrors = {k: v for k, v in memory.mirrors.items() if k == settings.mirror}
        return memory

    def restore_choices(self, backlight: Backlight) -> None:
        """Give a backlight, before it starts, what the user chose for its predecessor."""
        scale = backlight.scale
        offered = {
            old: Choices.of(self._running[old]) if old in self._running else self._state.saved[old]
            for old in self._predecessors(backlight.name, self._state.lineup)
        }

        def preference(old: str) -> tuple[float, bool]:
            # Of several, the one whose panel runs the longest duty errs on the dim side.
            claim = offered[old].strobe
            timing = Timing(*claim) if claim else scale.board_timing
            return scale.dimming.panel_duty(timing), old == backlight.name

        if offered:
            old = max(offered, key=preference)
            live = old in self._running and self._running[old].settings.follows_panel
            offered[old].restore(backlight, timing_is_live=live)
        blanked = any(self._running[old].blanked for old in offered if old in self._running)
        if blanked and not backlight.blanked:
            backlight.set_share(0, Cause.FOLLOWS)

    def _predecessors(self, name: str, on_file: Lineup) -> list[str]:
        return predecessors(name, self._now, {**on_file, **self._ran})
