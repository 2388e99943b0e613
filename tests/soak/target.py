"""What the two things that a soak can drive have in common."""

import asyncio
from pathlib import Path
from typing import NamedTuple

from tests.soak.board_file import place_of

WIDTH_STEPS = 4095
"""The simulated panel driver's `max_brightness`."""


class Chip(NamedTuple):
    """What a chip's model says."""

    strings_ma: list
    violations: list


class Fitted:
    """The model of every chip that a simulated board has had, even once no backlight names it."""

    def __init__(self):
        self.models = {}

    def recording(self, attach):
        """Wrap `SimBoard.attach`."""

        def attach_and_record(*arguments):
            model = self.models[place_of(arguments[-1])] = attach(*arguments)
            return model

        return attach_and_record

    def chips(self):
        return {
            place: Chip(list(model.currents_ma().values()), list(model.violations))
            for place, model in list(self.models.items())
        }


class Target:
    idle_times_s: tuple
    """When a backlight with an idle table dims, and when it goes dark."""

    patience_s: float
    """How long a chip may take to show what it should."""

    saved_within_s: float
    folder: Path
    """Where the board file is."""

    thermometer: str
    cannot: frozenset
    """The rules of the mix that do not apply to it."""

    home = None
    """The bridge to Home Assistant, where there is a bus for it."""

    def __init__(self, runtime_dir):
        self._width_file = runtime_dir / "sim/backlight/panel/brightness"

    def now(self):
        return asyncio.get_running_loop().time()

    async def wait(self, seconds):
        await asyncio.sleep(seconds)

    def last_words(self):
        """The end of wledd's log, where it is not shown as it runs."""
        return []

    async def steady_width(self):
        """The panel driver's level, once wledd has stopped changing it."""
        last = None
        while not (found := self._width_file.read_text()) or found != last:
            last = found
            await self.wait(0.1)
        return int(found)

    def write_width(self, table, width):
        self._width_file.write_text(f"{width}\n")
