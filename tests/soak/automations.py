"""The steps of a home's automations: fades to dark and back, `GoIdle`, night steps and MQTT.

They draw from a generator of their own, so a seed's other steps are the same with them or without.
"""

import math
import random
from dataclasses import replace

from dbus_next.errors import DBusError

from tests.soak.board_file import NIGHT_WOKEN_SHARE
from tests.soak.levels import Range
from wledd.core.refusals import Refusal

_FADES_MS = (0, 30, 700, 700)


class Automations:
    def __init__(self, mix, seed):
        self._mix, self._rng = mix, random.Random(f"automations {seed}")
        self._target, self._user, self._expected = mix.target, mix.user, mix.expected

    async def maybe_step(self):
        if self._rng.random() < 0.3:
            steps = [*(self.fade_power, self.send_idle) * 3, self.toggle_quiet, self.night]
            steps += [self.switch_on_from_home] * 2 if self._target.home else []
            step = self._rng.choice(steps)
            self._mix.record.append(step.__name__)
            await step(self._rng.choice(self._expected.running))

    async def fade_power(self, panel):
        await self._user.power(panel, self._rng.random() < 0.6, self._rng.choice(_FADES_MS))

    async def send_idle(self, panel):
        self._user.note(panel.table.name, fade_ms := self._rng.choice(_FADES_MS))
        # An unblanked screen wakes it, and may not have been seen yet.
        await self._target.wait(max(0, panel.idleness.unsure_until_s - self._target.now()))
        try:
            await self._target.call(panel.table.name, "FadeToIdle", fade_ms)
        except (Refusal, DBusError):
            assert panel.kept_awake or not panel.table.idles, "it would not go idle"
        else:
            assert panel.table.idles and not panel.kept_awake, "it went idle, and should not have"
            panel.idleness.run_out()

    async def switch_on_from_home(self, panel):
        """A message gets no reply. So it goes to a panel that is off, and shows as `Power`."""
        level, fade_ms = self._rng.randint(1, panel.table.scale.top), self._rng.choice(_FADES_MS)
        await self._user.power(panel, False)
        await self._mix.oracles.home_agrees()
        began_s = self._target.now()
        self._target.home.switch_on(panel.table.name, level, fade_ms)
        await self._user.until_status(panel, "Power", [True])
        during_s = Range(began_s, self._target.now())
        self._expected.request(panel, Range.of(level), during_s)
        panel.idleness.rouse(during_s)
        panel.power = True

    async def toggle_quiet(self, panel):
        await self._edit(panel, wakes_on_request=not panel.table.wakes_on_request)

    async def night(self, panel):
        """Whatever steps do under the cap, `Expected` is not told, since nothing may be left."""
        rng, target, name = self._rng, self._target, panel.table.name
        scale = panel.table.scale
        await self._user.request(panel, scale.top, 0)
        await self._edit(panel, night=True)
        most = max(math.ceil(scale.top * NIGHT_WOKEN_SHARE), scale.floor, 1)
        for _ in range(rng.randint(1, 5)):
            self._user.note(steps := rng.choice([-3, -1, -1, 1, 2]))
            began_s = target.now()
            reached = await target.call(name, "Step", steps)
            for each in self._expected.group_of(panel):
                each.idleness.rouse(Range(began_s, target.now()))
            panel.dim = None
            status = await target.status(name)
            assert status["Limit"] <= reached <= most, f"{name}: reached {reached} in {status}"
            if rng.random() < 0.3:
                await self._user.restart(self._expected.file, "stop")
                limit = (await target.status(name))["Limit"]
                # A hold may call itself anything, but none of the mix's calls itself this.
                was_stepped = status["LimitReason"] == "schedule"
                assert limit <= reached or not was_stepped, f"{name}: a restart forgot the steps"
            await self._mix.oracles.check_now()
            await target.wait(rng.choice([0.01, 0.3]))
        await self._edit(panel, night=False)

    async def _edit(self, panel, **changes):
        file = self._expected.file
        number = next(number for number in file if self._expected.panels[number] is panel)
        await self._user.reload(file | {number: replace(file[number], **changes)})
