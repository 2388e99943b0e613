"""What users do: requests, holds, dims, idleness, and reloads and restarts with edited files.

The same steps drive the rig on a fake clock, and the real daemon. They depend on the board and the
seed alone, but with real threads their timing differs from run to run.
"""

import math
import random

from tests.core.abuse import BOARDS, HEAT
from tests.soak.automations import Automations
from tests.soak.board_file import Editor, outline
from tests.soak.expected import ASLEEP, AWAKE, Expected
from tests.soak.field import Field
from tests.soak.levels import Range, level_of, lit_levels
from tests.soak.oracles import FlashWatch, Oracles
from tests.soak.target import WIDTH_STEPS
from tests.soak.user import User

STEPS = 50
# A client's text must decide nothing, so most of these are words that wledd itself uses.
REASONS = ("mirror", "mirror", "auto", "thermal", "idle", "dim", "power", "follows", "a film")
_FAULTS = {
    "mp3314a": ("led-open", "led-ground", "over-current", "over-temperature"),
    "mp3318": ("led-open", "output-short", "over-current", "over-temperature"),
    "mp3309c": ("led-open", "output-short", "over-temperature"),
    "mp3312l": ("led-open", "over-temperature"),
    "mp3022": ("led-open", "over-temperature"),
}
# The screen is looked at every 0.27 s.
_SCREEN_SEEN_S = 1.0
# The cap climbs back in twenty steps a minute.
_DERATED_FOR_S = 3.0


class Mix:
    """Each rule draws its arguments from `rng`, does one thing, and tells `expected` of it."""

    def __init__(self, target, board, seed, in_the_field=True):
        self.target, self.rng = target, random.Random(f"{board} {seed}")
        self.editor = Editor(self.rng)
        self.expected = Expected(target.idle_times_s)
        self.oracles = Oracles(target, self.expected)
        self.user = User(target, self.expected, self.oracles)
        self.record = self.user.record
        self._case = BOARDS[board]
        self._field = Field(self, f"{board} {seed}") if in_the_field else None
        self._automations = Automations(self, f"{board} {seed}")

    async def run(self, steps):
        file = self.editor.first_file(self._case)
        self.record.append(f"start {outline(file)}")
        self.expected.restart(file, await self.user.timed(self.target.start(self.user.text(file))))
        rules = [rule for rule in self.RULES if rule.__name__ not in self.target.cannot]
        # Always as many are drawn, so that a short run is the beginning of the long one.
        chosen = self.rng.choices(rules, k=STEPS)[:steps]
        for rule in [*chosen, Mix.mend, Mix.settle]:
            self.record.append(rule.__name__)
            await rule(self)
            await self.oracles.check_now()
            if self._field and rule is not Mix.mend:
                for more in (self._field, self._automations):
                    await more.maybe_step()
                    await self.oracles.check_now()
                await self._field.check()
        await self.target.stop(kill=False)
        assert not (errors := self.target.errors()), errors

    # Requests.

    async def request(self):
        panel = self._any_panel()
        await self.user.request(panel, self._any_level(panel), self.rng.choice([0, 0, 30, 700]))

    async def write_file(self):
        panel = self._any_panel()
        level = self._any_level(panel)
        await self.user.write(panel, Range.of(level), self.target.write_brightness, level)

    async def write_width(self):
        """As a VR runtime does, straight to the panel driver."""
        width = self.rng.choice([0, 1, WIDTH_STEPS, self.rng.randint(0, WIDTH_STEPS)])
        for panel in self.expected.running:
            if panel.table.dims_by_width:
                # A write in the middle of a fade may be overwritten before wledd has seen it.
                await self.oracles.settle()
                scale = panel.table.scale
                exact = level_of(width / WIDTH_STEPS, scale)
                least = lit_levels(scale).low if width else 0
                level = Range(max(math.floor(exact), least), max(math.ceil(exact), least))
                is_new = abs(await self.target.steady_width() - width) > 1
                write = self.target.write_width
                if is_new and await self.user.write(panel, level, write, width, blanks=not width):
                    panel.written_width = width / WIDTH_STEPS
                    panel.written_levels = level

    async def power(self):
        await self.user.power(self._any_panel(), self.rng.random() < 0.7)

    async def balance(self):
        balance = self.rng.choice([-0.5, 0.0, 0.0, 0.5])
        for panel in self.expected.running:
            await self.user.balance(panel, balance)

    # Holds and dims.

    async def hold(self):
        panel = self._any_panel()
        await self.user.hold(panel, self._any_level(panel), self.rng.choice(REASONS))

    async def hold_a_share(self):
        panel, factor = self._any_panel(), self.rng.choice([0.0, 0.001, 0.3, 1.0])
        reason = self.rng.choice(REASONS)
        self.user.note(panel.table.name, factor, reason)
        await self.oracles.settle()
        began_s = self.target.now()
        cookie = await self.target.call(panel.table.name, "Dim", factor, reason, 0)
        stages = panel.stages(Range(began_s, self.target.now()))
        undimmed = stages.high == ASLEEP and panel.idleness.may_be_undimmed
        shown = panel.shown(Range.of(AWAKE) if undimmed else stages)
        # It is a share of what is shown, which heat, a fault or a fade may be holding lower.
        least = 1 if factor else 0
        levels = Range(least, max(math.ceil(shown.high * factor), least))
        panel.holds[cookie] = panel.cap(levels, reason)
        await self.user.keep(cookie)

    async def release(self):
        if self.user.cookies:
            await self.user.release(self.rng.choice(self.user.cookies))

    async def keep_awake(self):
        panel = self._any_panel()
        self.user.note(panel.table.name)
        panel.idleness.rouse(await self.user.timed(self.target.call(panel.table.name, "KeepAwake")))
        panel.kept_awake = True

    async def leave(self):
        """The client leaves the bus, and another takes its place."""
        began_s = self.target.now()
        await self.target.leave()
        self.user.cookies = []
        for panel in self.expected.running:
            panel.holds = {}
            if panel.kept_awake:
                await self.user.until_status(panel, "KeptAwake", [False])
                panel.kept_awake = False
                panel.idleness.rouse(Range(began_s, self.target.now()))

    async def dim(self):
        panel = self._any_panel()
        await self.user.dim(panel, self._any_level(panel))

    async def undim(self):
        await self.user.dim(self._any_panel(), None)

    # Time, and the world around.

    async def wait(self):
        self.user.note(seconds := self.rng.choice([0.01, 0.1, 0.4]))
        await self.target.wait(seconds)

    async def go_idle(self):
        """Leave it alone until it dims, or goes dark."""
        self.user.note(seconds := self.rng.choice(self.target.idle_times_s))
        if any(table.idles for table in self.expected.file.values()):
            await self.target.wait(seconds)
            await self.oracles.settle()

    async def touch(self):
        if any(table.idles for table in self.expected.file.values()):
            during_s = await self.user.timed(self.target.touch())
            for panel in self.expected.running:
                panel.idleness.rouse(during_s)

    async def wake(self):
        panel = self._any_panel()
        self.user.note(panel.table.name)
        panel.idleness.rouse(await self.user.timed(self.target.call(panel.table.name, "Wake")))

    async def heat(self):
        self.user.celsius = self.rng.choice([30, *HEAT])
        self.user.note(self.user.celsius)
        await self.target.heat(self.user.celsius)
        self.expected.heat_share = HEAT[self.user.celsius]

    async def screen(self):
        self.user.note(on := self.rng.random() < 0.65)
        watchers = [panel for panel in self.expected.running if panel.table.has_display]
        if watchers and on != self.expected.screen_on:
            await self.target.show_screen(on)
            self.expected.screen_on = on
            for panel in watchers:
                panel.idleness.may_rouse(self.target.now() + _SCREEN_SEEN_S)

    async def settle(self):
        if self.rng.random() < 0.7:
            await self.mend()
        await self.oracles.settle()
        await self.oracles.home_agrees()

    # Trouble with the hardware.

    async def fault(self):
        panel = self._any_panel()
        fault = self.rng.choice(_FAULTS[panel.table.case.chips[0]["model"]])
        self.user.note(panel.table.name, fault, lasting := self.rng.random() < 0.3)
        panel.in_trouble = True
        await self.target.inject(panel.table, fault, lasting)

    async def brown_out(self):
        panel = self._any_panel()
        self.user.note(panel.table.name)
        panel.in_trouble = True
        await self.target.brown_out(panel.table)

    async def lose_bus(self):
        panel = self._any_panel()
        self.user.note(panel.table.name)
        panel.in_trouble = True
        await self.target.lose_bus(panel.table)

    async def failing_transfers(self):
        after, times = self.rng.choice([0, 1, 2, self.rng.randint(3, 30)]), self.rng.randint(1, 8)
        self.user.note(after, times, took_effect := self.rng.random() < 0.5)
        self.target.fail_transfers(after, times, took_effect)
        self.user.links_fail = True
        self.user.spread_trouble()

    async def mend(self):
        if self.user.links_fail:
            self.target.fail_transfers(0, 0, False)
            self.user.links_fail = False
        for panel in self.expected.running:
            if panel.in_trouble:
                await self.target.repair(panel.table)
                # A fault that latched unseen, as when the daemon died, needs switching off and on.
                await self.user.power(panel, not panel.power)
                await self.user.power(panel, not panel.power)
                await self.target.clear_faults(panel.table.name)
                panel.in_trouble = False

    # Reloads and restarts.

    async def reload(self):
        edit = self.editor.any_edit()
        self.user.note(edit.__name__)
        await self.user.reload(edit(self.expected.file), self.rng.choice(["Reload", "SIGHUP"]))

    async def reload_unchanged(self):
        await self.user.reload(self.expected.file, self.rng.choice(["Reload", "SIGHUP"]))

    async def reload_derated(self):
        """A chip overheats, and an edit must not lift the cap that this brings."""
        panel = self._any_panel()
        edit = self.rng.choice([self.editor.rename, self.editor.swap, self.editor.rescale])
        self.user.note(panel.table.name)
        await self.mend()
        panel.in_trouble = True
        began_s = self.target.now()
        await self.target.inject(panel.table, "over-temperature", False)
        await self.target.wait(0.3)
        # A chip that is dark, or cannot be read, tells of no fault.
        seen = (await self.target.status(panel.table.name))["LimitReason"] == "over-temperature"
        await self.user.reload(edit(self.expected.file))
        status = await self.target.status(panel.table.name)
        if seen and self.target.now() - began_s < _DERATED_FOR_S:
            derated = status["Limit"] < panel.table.scale.top and status["Health"] != "ok"
            assert derated, f"{panel.table.name}: a reload ended its derating"

    async def reload_bad_file(self):
        file = self.editor.change_limit(self.editor.rename(self.expected.file))
        assert not await self.target.reload(self.user.text(file) + "no_such_key = 1\n", "Reload")

    async def reload_blocked(self):
        """A file is in the way of a new backlight's folder. All may be applied, or nothing."""
        old = self.expected.file
        file = self.editor.change_limit(self.editor.add(old))
        self.user.note(outline(file))
        began_s = self.target.now()
        with self.target.blocking([file[number].name for number in file if number not in old]):
            self.user.note(applied := await self.target.reload(self.user.text(file), "Reload"))
        if applied:
            self.expected.reload(file, Range(began_s, self.target.now()))
        await self.oracles.check_now()
        await self.oracles.settle()
        await self.user.reload(file)

    async def reload_at_once(self):
        """Several reloads, each with a newer file. Any but the last may be skipped."""
        files = [self.expected.file]
        for _ in range(self.rng.randint(2, 5)):
            edit = self.rng.choice([self.editor.rename, self.editor.swap, self.editor.change_limit])
            files.append(edit(files[-1]))
        ways = [self.rng.choice(["Reload", "SIGHUP"]) for _ in files[2:]] + ["Reload"]
        self.user.note(ways, outline(files[-1]))
        texts = [self.user.text(file) for file in files[1:]]
        during_s = await self.user.timed(self.target.reload_at_once(texts, ways))
        for file in files[1:]:
            self.expected.reload(file, during_s)

    async def churn(self):
        """New names and new chips come and go, and must leave nothing behind."""
        first, before = self.expected.file, await self.target.footprint()
        for _ in range(3):
            await self.user.reload(self.editor.rename(self.editor.add(first)))
            await self.user.reload(first)

        async def complain():
            after = await self.target.footprint()
            return any(after[what] > before[what] for what in before) and f"{before} became {after}"

        await self.oracles.until(complain)

    async def restart(self):
        edit = self.editor.any_edit()
        file = edit(self.expected.file) if self.rng.random() < 0.6 else self.expected.file
        how = self.rng.choice(["stop", "stop", "kill", "kill once saved"])
        await self.user.restart(file, how)

    async def keep_auto(self):
        """Auto must outlast a reload or a restart. The level that it chooses is not judged."""
        panel = self.rng.choice([p for p in self.expected.running if p.table.leader is None])
        file = self.rng.choice([self.editor.rename, self.editor.swap])(self.expected.file)
        self.user.note(panel.table.name)
        await self.target.set(panel.table.name, "Auto", True)
        for each in self.expected.group_of(panel):
            each.move(Range(0, each.table.scale.top))
        if self.rng.random() < 0.7:
            await self.user.reload(file)
        else:
            await self.user.restart(file, "stop")
        name = panel.table.name
        assert (await self.target.status(name))["Auto"], f"{name}: Auto was lost"
        await self.target.set(name, "Auto", False)
        await self.user.request(panel, panel.table.scale.top // 2, 0)
        # A kill must not bring Auto back.
        await self.target.wait(self.target.saved_within_s)

    async def flicker(self):
        """Try to flash one panel, by one means or by two."""
        number = self.rng.choice([*self.expected.file, next(iter(self.expected.file))])
        panel = self.expected.panels[number]
        low, reason = self.rng.choice([0, self._any_level(panel)]), self.rng.choice(REASONS)
        ways = ["hold", "hold", "hold", "dim", "power", "level", "leader", "balance", "remove"]
        chosen = sorted(set(self.rng.choices(ways, k=self.rng.choice([1, 1, 2]))))
        every_s = self.rng.choice([0.03, 0.06])
        self.user.note(panel.table.name, chosen, low, reason, every_s)
        await self.user.request(panel, panel.table.scale.top, 0)
        watch = FlashWatch(self.target, panel.table)
        for _ in range(6):
            for way in chosen:
                async for _ in self._down_and_up(way, number, low, reason):
                    await self.target.wait(every_s)
                    # A chip in trouble flashes by itself.
                    if not panel.in_trouble:
                        await watch.look()

    async def _down_and_up(self, way, number, low, reason):
        """Yields when the light has been asked down, and again when it has been asked up."""
        panel, file = self.expected.panels[number], self.expected.file
        if way == "hold":
            cookie = await self.user.hold(panel, low, reason)
            yield
            await self.user.release(cookie)
        elif way == "dim":
            await self.user.dim(panel, low)
            yield
            await self.user.dim(panel, None)
        elif way == "power":
            await self.user.power(panel, False)
            yield
            await self.user.power(panel, True)
        elif way == "balance":
            await self.user.balance(panel, 1.0)
            yield
            await self.user.balance(panel, 0.0)
        elif way == "remove" and len(file) > 1:
            await self.user.reload(self.editor.remove(file, number))
            yield
            await self.user.reload(self.editor.bring_back(self.expected.file, number))
        else:
            asked = self.expected.group_of(panel)[-1] if way == "leader" else panel
            await self.user.request(asked, min(low, asked.table.scale.top), 0)
            yield
            await self.user.request(asked, asked.table.scale.top, 0)
        yield

    RULES = (
        *(settle,) * 8,
        *(reload,) * 6,
        *(request,) * 3,
        *(hold, dim, flicker, go_idle, restart, wait) * 2,
        *(write_file, write_width, power, balance, hold_a_share, release, keep_awake, leave, undim),
        *(touch, wake, heat, screen, fault, brown_out, lose_bus, failing_transfers),
        *(reload_unchanged, reload_bad_file, reload_blocked, reload_at_once),
        *(reload_derated, keep_auto, churn),
    )

    def _any_panel(self):
        return self.rng.choice(self.expected.running)

    def _any_level(self, panel):
        top = panel.table.scale.top
        return self.rng.choice([0, 1, top, self.rng.randint(0, top), self.rng.randint(0, top)])
