"""Single things that a user does. Each acts on the target, and tells `Expected` what was asked."""

from tests.soak.board_file import outline, text_of
from tests.soak.levels import Range


class User:
    def __init__(self, target, expected, oracles):
        self.target, self.expected, self.oracles = target, expected, oracles
        self.record = []
        """A line for each step."""

        self.cookies = []
        self.celsius = 30
        self.links_fail = False

    async def request(self, panel, level, fade_ms):
        self.note(panel.table.name, level, fade_ms)
        call = self.target.call(panel.table.name, "SetBrightness", level, fade_ms)
        self.expected.request(panel, Range.of(level), await self.timed(call))

    async def write(self, panel, level, write, value, blanks=False):
        """A file gives no reply. So only a new level is written, which shows when it is taken."""
        self.note(panel.table.name, value)
        if level.overlaps(panel.level):
            return False
        began_s = self.target.now()
        write(panel.table, value)
        await self.until_status(panel, "Brightness", level)
        self.expected.request(panel, level, Range(began_s, self.target.now()), blanks)
        return True

    async def power(self, panel, on, fade_ms=None):
        self.note(name := panel.table.name, on, fade_ms)
        if fade_ms is None:
            during_s = await self.timed(self.target.set(name, "Power", on))
        else:
            during_s = await self.timed(self.target.call(name, "SetPower", on, fade_ms))
        if on:
            panel.idleness.rouse(during_s)
        panel.power = on

    async def balance(self, panel, balance):
        if panel.table.has_two_eyes:
            self.note(panel.table.name, balance)
            await self.target.set(panel.table.name, "Balance", balance)
            panel.balances = {balance}
            panel.balances_on_disk.add(balance)

    async def hold(self, panel, level, reason):
        self.note(panel.table.name, level, reason)
        cookie = await self.target.call(panel.table.name, "Hold", level, reason, 0)
        panel.holds[cookie] = panel.cap(Range.of(level), reason)
        await self.keep(cookie)
        return cookie

    async def keep(self, cookie):
        """A client may have only so many holds."""
        self.cookies.append(cookie)
        if len(self.cookies) > 6:
            await self.release(self.cookies[0])

    async def release(self, cookie):
        """Any backlight takes any cookie, even of a hold that has lapsed."""
        self.note(f"cookie {cookie}")
        await self.target.call(self.expected.running[0].table.name, "Release", cookie)
        self.cookies.remove(cookie)
        for panel in self.expected.running:
            panel.holds.pop(cookie, None)

    async def dim(self, panel, level):
        self.note(panel.table.name, level)
        if level is None:
            await self.target.call(panel.table.name, "Undim")
            panel.dim = None
        else:
            await self.target.call(panel.table.name, "DimTo", level)
            panel.dim = panel.cap(Range.of(level), "dim")

    async def reload(self, file, way="Reload"):
        self.note(way, outline(file))
        began_s = self.target.now()
        assert await self.target.reload(self.text(file), way), "a good file was refused"
        self.expected.reload(file, Range(began_s, self.target.now()))
        self.spread_trouble()

    async def restart(self, file, how):
        self.note(how, outline(file))
        if how == "kill once saved":
            await self.target.wait(self.target.saved_within_s)
        if how != "kill":
            self.expected.note_saved()
        # The models end with a simulating daemon, and what they saw must not be lost.
        await self.oracles.check_models()
        began_s = self.target.now()
        await self.target.stop(kill=how != "stop")
        assert not (errors := self.target.errors()), errors
        await self.target.start(self.text(file))
        self.expected.restart(file, Range(began_s, self.target.now()))
        await self.target.heat(self.celsius)
        self.cookies = []
        self.spread_trouble()

    def spread_trouble(self):
        """Transfers may fail on any chip, even one that has only now been added."""
        for panel in self.expected.running:
            panel.in_trouble |= self.links_fail

    async def until_status(self, panel, key, allowed):
        async def complain():
            found = (await self.target.status(panel.table.name))[key]
            return found not in allowed and f"{panel.table.name}: {key} is {found}, not {allowed}"

        await self.oracles.until(complain)

    async def timed(self, action):
        """The times between which something took effect."""
        began_s = self.target.now()
        await action
        return Range(began_s, self.target.now())

    def text(self, file):
        return text_of(file, self.target.thermometer, self.target.idle_times_s)

    def note(self, *arguments):
        """Add to the record of this step, unless it is one that repeats itself."""
        if len(self.record[-1]) < 300:
            self.record[-1] += " " + " ".join(map(str, arguments))
