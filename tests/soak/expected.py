"""What the manual says that each panel shows, given what was asked. It imports nothing of wledd.

Where the manual leaves room, as in rounding or in what was saved before a kill, it keeps a range.
"""

import math
from dataclasses import dataclass

from tests.soak.board_file import IDLE_DIM_SHARE, Scale
from tests.soak.levels import (
    Range,
    converted,
    full_ma,
    highest_level,
    is_dark,
    light_share,
    lit_levels,
)

AWAKE, DIMMED, ASLEEP = range(3)
IDLE_DIM_FOLLOWS_S = 5.2


@dataclass
class Cap:
    """A hold or a dim."""

    levels: Range
    reason: str
    asked: Range
    asked_on: Scale

    def convert(self, old, new):
        """It may be converted from the scale that it was asked on, or from the last one."""
        self.levels = converted(self.levels, old, new) | converted(self.asked, self.asked_on, new)
        if self.levels.high == 0 and old.floor and old != new:
            # It showed the floor, so it may count as lit.
            self.levels = Range(0, 1)


class Idleness:
    """How far the idle times have run."""

    def __init__(self, times_s, now_s):
        self._times_s = (0, *times_s)
        self._since_s = Range.of(now_s)
        self.seen = AWAKE
        """The stage that wledd has said it reached. Only a sign of someone may undo that."""

        self.may_be_undimmed = False
        """`GoIdle` darkens without dimming, which shows in a hold at a share of the level."""

    def rouse(self, during_s):
        self._since_s = during_s
        self.seen = AWAKE

    def may_rouse(self, by_s):
        self.rouse(Range(self._since_s.low, max(by_s, self._since_s.high)))

    def run_out(self):
        self._since_s = Range.of(-math.inf)
        self.seen = ASLEEP
        self.may_be_undimmed = True

    @property
    def unsure_until_s(self):
        return self._since_s.high

    def forget(self, now_s):
        self.rouse(Range(-math.inf, now_s))

    def carry_over(self, now_s):
        """A reload or a restart keeps the stage, and may begin the wait for the next afresh."""
        latest_s = max(self._since_s.high, now_s - self._times_s[self.seen])
        self._since_s = Range(self._since_s.low, latest_s)

    def see(self, stage, asked_at_s):
        if asked_at_s > self._since_s.high:
            self.seen = max(self.seen, stage)

    def stages(self, during_s):
        least = self._stage_after(during_s.low - self._since_s.high)
        most = self._stage_after(during_s.high - self._since_s.low)
        return Range(min(max(least, self.seen), most), most)

    def _stage_after(self, seconds):
        return sum(seconds >= time_s for time_s in self._times_s[1:])


class Panel:
    """One backlight, under whatever name."""

    def __init__(self, table, idleness):
        self.table, self.idleness = table, idleness
        self.level = Range.of(table.scale.top // 2)
        self.balances = {0.0}
        self.power = True
        self.dim = None
        self.holds = {}
        self.kept_awake = False
        self.in_trouble = False
        """Its hardware has been harmed and not yet mended, so it may show anything lawful."""

        self.written_width = None
        """As a share. The pulses keep a runtime's own width, which may lie between two levels."""

        self.written_levels = None
        """The levels that may stand for that width."""

        self.blanked = False
        """A dark level was asked for, of this panel or of one tied to it. That is not saved."""

        self.last_lit = self.level
        """The level to be saved."""

        self.on_disk = lit_levels(table.scale)
        """What a kill may bring back. Until a first save, it may be another's by the name."""

        self.on_earlier_scales = []
        """A new scale is no choice, so the file may keep the level on any since the last one."""

        self.has_chosen = False
        self.balances_on_disk = {0.0}
        self.name_is_on_disk = False

    def take(self, level):
        scale = self.table.scale
        self.level = level
        if not (self.blanked or is_dark(level.high, scale)):
            self.last_lit = Range(max(level.low, lit_levels(scale).low), level.high)
            self.on_disk |= self.last_lit

    def move(self, level):
        """A new level that nobody asked for, and which need not be saved."""
        last_lit = self.last_lit
        self.take(level)
        self.last_lit |= last_lit

    def describe(self, table):
        old, new = self.table.scale, table.scale
        self.name_is_on_disk &= table.name == self.table.name
        self.table = table
        if old != new:
            self.on_earlier_scales.append((self.on_disk, old))
            self.has_chosen = False
        self.last_lit = converted(self.last_lit, old, new)
        self.on_disk = converted(self.on_disk, old, new)
        self.move(Range.of(0) if self.blanked else converted(self.level, old, new))
        for cap in self.caps:
            cap.convert(old, new)
        if self.written_levels:
            self.written_levels = converted(self.written_levels, old, new)

    def drop_caps(self):
        self.dim = None
        self.holds = {}
        self.kept_awake = False

    def cap(self, levels, reason):
        return Cap(levels, reason, levels, self.table.scale)

    @property
    def caps(self):
        return [*self.holds.values(), *([self.dim] if self.dim else [])]

    def stages(self, during_s):
        if self.kept_awake or not self.table.idles:
            return Range.of(AWAKE)
        return self.idleness.stages(during_s)

    def shown(self, stages):
        """The levels under the floor and the caps, but before heat."""
        scale = self.table.scale

        def floored(level):
            return 0 if is_dark(level, scale) else max(level, scale.floor)

        low = min([floored(self.level.low)] + [max(c.levels.low, scale.floor) for c in self.caps])
        high = min(
            [floored(self.level.high)] + [max(c.levels.high, scale.floor) for c in self.caps]
        )
        # The idle level follows the other caps slowly, so only its bounds are certain.
        least_idle = max(scale.floor, 1)
        if stages.high >= DIMMED:
            low = min(low, least_idle)
        if stages.low >= DIMMED:
            high = min(high, max(math.ceil(floored(self.level.high) * IDLE_DIM_SHARE), least_idle))
        highest = highest_level(self.table)
        return Range(min(low, math.floor(highest)), min(high, highest))

    def light_shares(self, shown, heat):
        """Of full current. Where the level is a pulse width, heat scales the amplitude instead."""
        scale = self.table.scale
        low, high = (light_share(level, scale) for level in shown)
        heat_low, heat_high = (light_share(level, scale) for level in heat)
        if not self.table.dims_by_width:
            return Range(min(low, heat_low), min(high, heat_high))
        if self.written_width is not None and shown.overlaps(self.written_levels):
            low, high = min(low, self.written_width), max(high, self.written_width)
        return Range(low * heat_low, high * heat_high)


class Expected:
    def __init__(self, idle_times_s):
        self._idle_times_s = idle_times_s
        self.file = {}
        self.panels = {}
        """Every panel that has been in a file, by its number."""

        self.switched_off = {}
        """The tables of the panels that a reload removed while their chips could be reached."""

        self._harmed = set()
        self._ever_ran = set()
        self._waiting = {}
        """The panels that left earlier, by the name that they had, until it is used again."""

        self.heat_share = 1
        self.screen_on = True
        self.dims_follow_until_s = -math.inf
        """An idle dim that a new level has not ended follows that level slowly."""

    @property
    def running(self):
        return [self.panels[number] for number in self.file]

    def group_of(self, panel):
        """The panels that `follows` ties to this one, and itself."""

        def root(each):
            return each if each.table.leader is None else self.panels[each.table.leader]

        return [each for each in self.running if root(each) is root(panel)]

    def request(self, panel, level, during_s, blanks=False):
        for each in self.group_of(panel):
            before = each.level
            each.blanked = blanks or is_dark(level.high, panel.table.scale)
            own = Range.of(0) if blanks else converted(level, panel.table.scale, each.table.scale)
            each.take(own)
            each.has_chosen = each.level != before
            each.dim = None
            if each.table.wakes_on_request:
                each.idleness.rouse(during_s)
            else:
                self.dims_follow_until_s = during_s.high + IDLE_DIM_FOLLOWS_S

    def note_saved(self):
        for panel in self.panels.values():
            panel.on_disk = panel.last_lit
            panel.balances_on_disk = set(panel.balances)
            panel.name_is_on_disk = True
            if panel.has_chosen:
                panel.on_earlier_scales.clear()

    def reload(self, file, during_s):
        if file == self.file:
            return
        before = self._tables()
        for number in self._leaving(file):
            if not self.panels[number].in_trouble:
                self.switched_off[number] = self.file[number]
        self._succeed(file, during_s)
        self._tie(before, restarted=False, now_s=during_s.high)

    def restart(self, file, during_s):
        """What was not certainly saved is in doubt, so call `note_saved` first for a clean exit."""
        before = self._tables()
        for panel in self.panels.values():
            if panel.kept_awake:
                panel.idleness.rouse(during_s)
            if panel.table.has_display and not self.screen_on:
                panel.idleness.may_rouse(during_s.high)
            panel.drop_caps()
            panel.blanked = False
            panel.level = panel.last_lit = panel.on_disk
            panel.balances = set(panel.balances_on_disk)
        for number in self._leaving(file):
            # New chips inherit by name, so after a kill they may find another's level, or none.
            panel = self.panels[number]
            new_names = [table.name for new, table in file.items() if new not in self.panels]
            if panel.table.name in new_names and not panel.name_is_on_disk:
                panel.level = panel.last_lit = lit_levels(panel.table.scale)
        # Until a rename is saved, the file may still have an earlier owner of the name.
        unsaved = {panel.table.name for panel in self.running if not panel.name_is_on_disk}
        new = [number for number in file if number not in self.panels]
        # The simulated screen is on at every start.
        self.screen_on = True
        self._succeed(file, during_s)
        for panel in (self.panels[number] for number in new if file[number].name in unsaved):
            panel.level = panel.last_lit = lit_levels(panel.table.scale)
        for panel in self.running:
            for levels, scale in panel.on_earlier_scales:
                panel.move(panel.level | converted(levels, scale, panel.table.scale))
        self._tie(before, restarted=True, now_s=during_s.high)

    def _tables(self):
        """By the panel itself, which outlives a change of chips."""
        return {
            panel: (panel.table.scale, self.panels.get(panel.table.leader))
            for panel in self.running
        }

    def _leaving(self, file):
        return [number for number in self.file if number not in file]

    def _succeed(self, file, during_s):
        """A backlight succeeds the one that had its chips, or else one that left it its name."""
        left = {self.file[number].name: number for number in self._leaving(file)}
        self._harmed |= {number for number in left.values() if self.panels[number].in_trouble}
        for number, table in file.items():
            self.switched_off.pop(number, None)
            if number in self.file:
                self._carry_over(self.panels[number], table, during_s)
            elif number in self.panels:
                self._bring_back(self.panels[number], table, during_s.high)
                self._may_inherit_by_name(self.panels[number], number)
            elif table.name in left:
                panel = self.panels[number] = self.panels.pop(left.pop(table.name))
                self._carry_over(panel, table, during_s)
                panel.on_disk = lit_levels(table.scale)
            elif (earlier := self._waiting.get(table.name)) is not None and earlier not in file:
                panel = self.panels[number] = self.panels.pop(earlier)
                self._bring_back(panel, table, during_s.high)
                panel.on_disk = lit_levels(table.scale)
            else:
                self.panels[number] = Panel(table, Idleness(self._idle_times_s, during_s.low))
                self.panels[number].idleness.rouse(during_s)
                if number in self._ever_ran:
                    # Others took its name and level, but a kill may have kept that from the disk.
                    self.panels[number].move(lit_levels(table.scale))
        self._ever_ran |= file.keys()
        for number in left.values():
            self.panels[number].drop_caps()
        # Harm stays with the chips, even if their panel has gone to others with its name.
        for number in self._harmed & file.keys():
            self.panels[number].in_trouble = True
        self._harmed -= file.keys()
        names = {table.name for table in file.values()}
        self._waiting = {
            name: number
            for name, number in (self._waiting | left).items()
            if name not in names and number not in file
        }
        self.file = file

    def _carry_over(self, panel, table, during_s):
        if not panel.table.idles:
            panel.idleness.rouse(during_s)
        panel.idleness.carry_over(during_s.high)
        panel.describe(table)

    def _may_inherit_by_name(self, panel, number):
        """Chips that left before anything was saved for them are as new as any."""
        if not panel.has_chosen and self._waiting.get(panel.table.name, number) != number:
            panel.level = panel.last_lit = panel.on_disk = lit_levels(panel.table.scale)

    def _bring_back(self, panel, table, now_s):
        panel.blanked = False
        panel.level = panel.last_lit
        panel.idleness.forget(now_s)
        panel.describe(table)

    def _tie(self, before, restarted, now_s):
        """A follower takes its leader's level, unless its own already stands for that."""
        for panel in self.running:
            if panel.table.leader is None:
                continue
            leader = self.panels[panel.table.leader]
            own, leaders = panel.table.scale, leader.table.scale
            was_tied = panel in before and before[panel][1] is leader
            same_scales = was_tied and (before[panel][0], before[leader][0]) == (own, leaders)
            if same_scales and not restarted:
                continue
            level = Range.of(0) if leader.blanked else converted(leader.level, leaders, own)
            alike = panel.blanked == leader.blanked
            if alike and converted(panel.level, own, leaders).overlaps(leader.level):
                level |= panel.level
            panel.blanked = leader.blanked
            panel.move(level)
            if not was_tied:
                # The manual does not say whether a new tie counts as a request.
                panel.idleness.may_rouse(now_s)
                if panel.dim:
                    panel.dim.levels |= Range.of(own.top)

    def heat_levels(self, panel):
        exact = round(self.heat_share * panel.table.scale.top, 6)
        return Range(max(math.floor(exact), 1), max(math.ceil(exact), 1))

    def complaint(self, panel, strings_ma, during_s):
        """What is wrong with these currents, or None. They were read at some time in `during_s`."""
        table, scale, stages = panel.table, panel.table.scale, panel.stages(during_s)
        shown, heat = panel.shown(stages), self.heat_levels(panel)
        blanked = not panel.power or (table.has_display and not self.screen_on)
        brightest_ma, dimmest_ma = max(strings_ma), min(strings_ma)
        if brightest_ma == 0:
            may_be_dark = blanked or stages.high == ASLEEP or is_dark(shown.low, scale)
            # wledd leaves a runtime's width as it is, even one of nothing.
            may_be_dark |= panel.written_width == 0 and shown.low == 0
            return None if may_be_dark else f"wrongly dark: expected level {shown}"
        if blanked or stages.low == ASLEEP or is_dark(shown.high, scale):
            return f"wrongly lit, at {brightest_ma:g} mA"

        low_ma, high_ma = (share * full_ma(table) for share in panel.light_shares(shown, heat))
        left, right = table.trims
        eyes = [(left * min(1, 1 - each), right * min(1, 1 + each)) for each in panel.balances]
        most, least = [*map(max, eyes)], [*map(min, eyes)]
        step_ma = table.case.step_ma
        for which, found_ma, allowed in (
            ("brightest", brightest_ma, Range(low_ma * min(most), high_ma * max(most))),
            ("dimmest", dimmest_ma, Range(low_ma * min(least), high_ma * max(least))),
        ):
            if not allowed.low - step_ma <= found_ma <= allowed.high + step_ma:
                return f"the {which} string has {found_ma:g} mA: expected {allowed} (level {shown})"
        return None
