"""Holds a target's chips and words against what is expected of them."""

from tests.soak.expected import ASLEEP, DIMMED
from tests.soak.levels import Range, full_ma

_LOOK_EVERY_S = 0.1
_MOST_FLASHES = 3


class Oracles:
    def __init__(self, target, expected):
        self._target, self._expected = target, expected

    async def check_models(self):
        assert not (errors := self._target.errors()), errors
        for place, chip in (await self._target.chips()).items():
            assert not chip.violations, f"{place}: {chip.violations}"

    async def check_now(self):
        """What must hold after every step. wledd's own words only ever narrow what is expected."""
        target, expected = self._target, self._expected
        await self.check_models()
        names = [table.name for table in expected.file.values()]
        assert (found := await target.names()) == names, f"runs {found}, not {names}"
        for panel in expected.running:
            asked_at_s = target.now()
            self._check_status(panel, await target.status(panel.table.name), asked_at_s)

    def _check_status(self, panel, status, asked_at_s):
        name = panel.table.name
        for key, allowed in (
            ("MaxBrightness", [panel.table.scale.top]),
            ("Brightness", panel.level),
            ("Balance", panel.balances),
            ("Power", [panel.power]),
            ("Auto", [False]),
            ("KeptAwake", [panel.kept_awake]),
        ):
            assert status[key] in allowed, f"{name}: {key} is {status[key]}, not {allowed}"
        panel.level = Range.of(status["Brightness"])
        panel.balances = {status["Balance"]}
        if not panel.table.idles:
            return
        if panel.idleness.seen == ASLEEP:
            assert status["DarkReason"], f"{name}: woke from idleness by itself"
        if status["DarkReason"] == "idle":
            panel.idleness.see(ASLEEP, asked_at_s)
        elif status["LimitReason"] == "idle" and all(cap.reason != "idle" for cap in panel.caps):
            panel.idleness.see(DIMMED, asked_at_s)

    async def until(self, complain):
        """Wait until `complain` returns nothing."""
        from_s = max(self._target.now(), self._expected.dims_follow_until_s)
        deadline_s = from_s + self._target.patience_s
        while complaint := await complain():
            assert self._target.now() < deadline_s, complaint
            await self._target.wait(_LOOK_EVERY_S)

    async def settle(self):
        """Wait until every chip carries what it should, at two looks in a row."""

        async def complain():
            if complaint := await self._wrong_current():
                return complaint
            await self._target.wait(_LOOK_EVERY_S)
            return await self._wrong_current()

        await self.until(complain)

    async def home_agrees(self):
        """Wait until Home Assistant has been told what the daemon says."""
        target = self._target

        async def complain():
            statuses = {name: await target.status(name) for name in await target.names()}
            return target.home.complaint(statuses)

        if target.home:
            await self.until(complain)

    async def _wrong_current(self):
        expected, began_s = self._expected, self._target.now()
        chips = await self._target.chips()
        during_s = Range(began_s, self._target.now())
        for panel in expected.running:
            strings_ma = _strings_ma(chips, panel.table)
            complaint = not panel.in_trouble and expected.complaint(panel, strings_ma, during_s)
            if complaint:
                return f"{panel.table.name}: {complaint}"
        for number, table in expected.switched_off.items():
            if any(_strings_ma(chips, table)):
                return f"#{number} was removed, and is still lit"
        return None


class FlashWatch:
    """Counts flashes from outside, so that it misses none that a chip's judge blames on another.

    It sees only the moments at which it looks, so it may count too few, but never too many.
    """

    def __init__(self, target, table):
        self._target, self._table = target, table
        self._tenth_ma = full_ma(table) / 10 + table.case.step_ma
        self._extreme_ma = 0.0
        self._extreme_at_s = None
        self._falling = False
        self._rises_began_s = []

    async def look(self):
        began_s = self._target.now()
        now_ma = max(_strings_ma(await self._target.chips(), self._table), default=0)
        turn_ma = (now_ma - self._extreme_ma) * (1 if self._falling else -1)
        if turn_ma >= self._tenth_ma:
            if self._falling:
                self._rises_began_s.append(self._extreme_at_s)
            self._falling = not self._falling
        if turn_ma >= self._tenth_ma or turn_ma <= 0:
            self._extreme_ma = now_ma
            self._extreme_at_s = began_s
        flashes = sum(self._target.now() - at_s < 1 for at_s in self._rises_began_s)
        assert flashes <= _MOST_FLASHES, f"{self._table.name}: {flashes} flashes in a second"


def _strings_ma(chips, table):
    return [ma for place in table.places if place in chips for ma in chips[place].strings_ma]
