"""The course of a self-test: what is shown, and in which order. `verdicts` judges it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from wledd.chips._inferences import Doubts
from wledd.cli.selftest.console import Console
from wledd.cli.selftest.levels import Level, spread
from wledd.cli.selftest.panel import Obstacle, Panel, cap_name
from wledd.cli.selftest.person import Person
from wledd.cli.selftest.witness import Change, Sight, Witness

__all__ = ["Evidence", "Trial"]

# Enough to name the cause. A chip that misreads levels may be over its limit at any of them.
_MOST_FALLS = 3
_BLIND = (Sight.NO_CHANGE, Sight.UNSURE, Sight.NEVER_LIT)
_CAPS_BY_DESIGN = ("peak-current", "refresh-rate")


@dataclass
class Evidence:
    doubts: Doubts = field(default_factory=Doubts)
    levels: list[Level] = field(default_factory=list)
    """All that there are."""

    shown: list[Level] = field(default_factory=list)
    cap: str = ""
    cap_by_design: bool = False
    witness: Witness | None = None
    sight: Sight | None = None
    changes: list[Change] = field(default_factory=list)
    swept: bool = False
    latches: bool | None = None
    answers: dict[str, bool | None] = field(default_factory=dict)
    """A person's, by the name of the doubt."""

    stopped: str = ""


class Trial:
    def __init__(
        self, panel: Panel, console: Console, sensor: Witness | None, person: Person | None
    ) -> None:
        self.evidence = Evidence()
        self._panel, self._console, self._person = panel, console, person
        self._witnesses = [witness for witness in (sensor, person) if witness]

    def run(self) -> None:
        """Whatever ends it, `evidence` holds what was found until then."""
        found, panel = self.evidence, self._panel
        found.doubts = self._doubts()
        panel.borrow()
        levels = found.levels = panel.levels()
        found.doubts = self._doubts()
        if reason := panel.cap_reason:
            limit, top = panel.state["Limit"], panel.state["MaxBrightness"]
            found.cap = f"capped at {limit} of {top} by {cap_name(reason)}"
            found.cap_by_design = reason in _CAPS_BY_DESIGN
        if not levels:
            raise Obstacle(f"the backlight is {found.cap}, which is dark")
        plan = spread(levels, found.doubts.coding.word if found.doubts.coding else int)

        for found.witness in self._witnesses:
            self._console.progress(f"Off and on, as seen by {found.witness.title}")
            found.sight = found.witness.off_and_on(plan[0], plan[-1])
            if found.sight not in _BLIND:
                self._sweep(found.witness, plan)
                self._try_latch(found.witness)
                self._ask()
                return
        if any(chip.readable for chip in panel.chips.values()):
            for number, level in enumerate(plan, 1):
                self._console.progress(f"Reading back level {number} of {len(plan)}")
                panel.show(level)
        panel.check()

    def _doubts(self) -> Doubts:
        """Light cannot be traced to one of several chips, unless they are of one kind."""
        chips = self._panel.chips.values()
        alike = len({(chip.model, *chip.inferences()) for chip in chips}) == 1
        return self._panel.chip._doubts() if alike else Doubts()

    def _sweep(self, witness: Witness, plan: Sequence[Level]) -> None:
        found = self.evidence
        found.shown = witness.choose(plan)
        anchor = found.shown[0]
        for number, level in enumerate(found.shown[1:], 2):
            self._console.progress(f"Level {number} of {len(found.shown)}")
            change = witness.compare(anchor, level)
            found.changes.append(change)
            if [each.sign for each in found.changes].count(-1) >= _MOST_FALLS:
                return
            # Steps that are too small to see add up, until they are not.
            if change.sign != 0 or change.contradicts(lambda at: at.light, plan[-1].light):
                anchor = level
        found.swept = True

    def _try_latch(self, witness: Witness) -> None:
        """At a level whose light is mostly in its low bits, if the witness can see them go."""
        found, latch = self.evidence, self.evidence.doubts.latch
        if not latch or any(change.sign == -1 for change in found.changes):
            return
        level = max(found.levels, key=lambda at: (at.code & latch.low_bits) ** 2 / max(at.code, 1))
        cleared = level.code & ~latch.low_bits
        # The dip would be deeper than the step from here.
        control = next(at for at in found.levels if at.code >= cleared)
        if control.code == level.code:
            return
        self._console.progress("The latching write")
        if witness.compare(control, level).sign == 1:
            dips = witness.dips_unlatched(level)
            # Only the finding that would loosen a safeguard needs a second look.
            if dips or (dips is False and witness.dips_unlatched(level) is False):
                found.latches = not dips

    def _ask(self) -> None:
        found, person = self.evidence, self._person
        if not person or any(change.sign == -1 for change in found.changes):
            return
        middle = min(found.levels, key=lambda at: abs(at.light - found.levels[-1].light / 2))
        questions = {
            doubt.name: (found.levels[0] if doubt.when_dimmest else middle, doubt.question)
            for doubt in found.doubts.doubts
            if doubt.question
        }
        if not questions and not self._panel.state["FaultsKnown"]:
            questions["strings"] = (middle, "Is the panel evenly lit, with no dark part?")
        for name, (level, question) in questions.items():
            found.answers[name] = person.agrees(level, question)
