"""The steps of a unit in the field: calibrations that come and go, self-tests, and its history.

They draw from a generator of their own, so a seed's other steps are the same with them or without.
"""

import random
from dataclasses import replace

from dbus_next.errors import DBusError

from tests.soak.board_file import UNITS
from tests.soak.expected import IDLE_DIM_FOLLOWS_S
from wledd.core.refusals import NotNow

_MOST_ENTRIES = 300


class Field:
    def __init__(self, mix, seed):
        self._mix, self._rng = mix, random.Random(f"field {seed}")
        self._target, self._user, self._expected = mix.target, mix.user, mix.expected
        for name, (text, _) in UNITS.items():
            if text is not None:
                (self._target.folder / name).write_text(text)

    async def maybe_step(self):
        if self._rng.random() < 0.15:
            step = self._rng.choice([self.recalibrate, self.self_test])
            self._mix.record.append(step.__name__)
            await step()

    async def check(self):
        """The history is bounded, and its last word on the level is the level."""
        for panel in self._expected.running:
            name = panel.table.name
            entries = await self._target.history(name)
            status = await self._target.status(name)
            levels = [entry[6] for entry in entries if entry[2] in ("start", "level")]
            assert len(entries) <= _MOST_ENTRIES, f"{name}: {len(entries)} entries"
            assert levels[-1] == status["Brightness"], f"{name}: the history ends {entries[-5:]}"
            assert not status["Testing"], f"{name}: a self-test has not ended"
            unused = bool(panel.table.unit) and not panel.table.is_calibrated
            assert bool(status["CalibrationError"]) == unused, f"{name}: {status}"
            assert not (unused and status["Health"] == "ok"), f"{name}: ok, with a bad calibration"

    async def recalibrate(self):
        file = self._expected.file
        number = self._rng.choice(list(file))
        unit = self._rng.choice([None, *UNITS])
        await self._user.reload(file | {number: replace(file[number], unit=unit)})

    async def self_test(self):
        """However it ends, nothing that it set may be left, so `Expected` is told very little."""
        rng, target = self._rng, self._target
        panel = rng.choice(self._expected.running)
        name, top = panel.table.name, panel.table.scale.top
        ending = rng.choice(["EndTest", "EndTest", "leave", "reload", "stop", "kill"])
        self._user.note(name, ending)
        await target.call(name, "BeginTest")
        await self._expect_refusal(self._expected.group_of(panel)[-1].table.name)
        for _ in range(rng.randint(1, 4)):
            await target.call(name, "Undim")
            await target.call(name, "SetBrightness", rng.choice([0, 1, top // 2, top]), 0)
            await target.set(name, "Power", rng.random() < 0.7)
            if panel.table.has_two_eyes:
                await target.set(name, "Balance", rng.choice([-1.0, 1.0]))
            if panel.table.dims_by_width:
                await target.call(name, "TryAmplitude", rng.choice([0.1, 0.5, 1.0]))
            await target.wait(rng.choice([0.01, 0.3]))
        await self._end(name, ending)
        # Switching on counts as a sign of someone.
        panel.idleness.may_rouse(target.now())
        await self._user.until_status(panel, "Testing", [False])
        if any(each.table.idles for each in self._expected.group_of(panel)):
            # A test's levels do not end an idle dim.
            await target.wait(IDLE_DIM_FOLLOWS_S)

    async def _expect_refusal(self, name):
        try:
            await self._target.call(name, "BeginTest")
        except (NotNow, DBusError):
            return
        raise AssertionError(f"{name}: a second self-test began")

    async def _end(self, name, ending):
        if ending in ("stop", "kill"):
            await self._user.restart(self._expected.file, ending)
        elif ending == "leave":
            await self._mix.leave()
        else:
            if ending == "reload":
                await self._user.reload(self._expected.file)
            await self._target.call(name, "EndTest")
