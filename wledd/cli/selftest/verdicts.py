"""From what was seen to the lines of the report. It changes nothing."""

from collections.abc import Iterator

from wledd.chips._inferences import Doubt, Mistake
from wledd.cli.selftest.levels import Level, varying_bits
from wledd.cli.selftest.panel import Panel
from wledd.cli.selftest.report import Check, failed, passed, untested
from wledd.cli.selftest.trial import Evidence
from wledd.cli.selftest.witness import Change, Sight

__all__ = ["Verdicts"]

_FEWEST_RISES = 4
_MOST_UNSURE = 0.25
_FAULTS = {
    "led-open": "a dead string: its LEDs or connector are open, or `strings` names an unused pin",
    "led-short": "LEDs in a string are shorted",
    "led-ground": "an LED pin is shorted to ground",
    "reset": "a chip lost its settings",
    "bus-error": "a transfer failed",
}
_OFF_FAILURES = {
    Sight.STAYS_LIT: "the light follows the level, but stays on when off: the enable is stuck",
    Sight.STAYS_PARTLY_LIT: "some light stays on when off: an enable is stuck, or a string leaks",
    Sight.NEVER_LIT: "the panel gives no light: a dead string, no supply, or an enable stuck off",
}


class Verdicts:
    def __init__(self, panel: Panel, found: Evidence) -> None:
        self._panel, self._found = panel, found
        self._readable = [label for label, chip in panel.chips.items() if chip.readable]
        self._wrong = self._against(None)
        self._fits = sorted({each.cause for each in self._mistakes() if not self._against(each)})

    def checks(self) -> list[Check]:
        found, rise = self._found, self._rise()
        checks = [self._read_back(), self._faults(), self._off_and_on(), rise]
        if rise.result == "pass":
            checks += self._fine_print()
        if found.cap:
            checks.append(untested("higher levels", found.cap, not found.cap_by_design))
        if "strings" in found.answers or (not found.answers and not self._readable):
            checks.append(self._strings())
        checks += [self._inference(doubt, rise) for doubt in found.doubts.doubts]
        checks += self._latch()
        beyond = (found.doubts.beyond_reach(chip) for chip in self._panel.chips.values())
        for claim in dict.fromkeys(claim for each in beyond for claim in each):
            checks.append(untested("inference", f"beyond this test: {claim}"))
        if found.stopped and not any(found.stopped in check.detail for check in checks):
            checks.append(untested("the rest", found.stopped, essential=True))
        return checks

    def _read_back(self) -> Check:
        name, panel = "read-back", self._panel
        if panel.offline:
            return failed(
                name,
                "a chip is offline: it has no supply or bus, its enable is stuck, or it does not "
                "hold its settings; wledd's log says which",
            )
        if wrong := panel.wrong_registers:
            told = (
                f"{label} register {register:#04x} reads {value:#04x}, not {expected:#04x}"
                for (label, register), (value, expected) in wrong.items()
            )
            return failed(name, "; ".join(told))
        if not self._readable:
            return untested(name, "the chip cannot be read")
        if not panel.read_back:
            return untested(name, self._found.stopped or "no read succeeded", essential=True)
        whose = " and ".join(self._readable)
        return passed(name, f"{whose} held what was written, at {len(panel.read_back)} levels")

    def _faults(self) -> Check:
        if faults := sorted(self._panel.faults):
            told = (f"{name} ({_FAULTS[name]})" if name in _FAULTS else name for name in faults)
            return failed("faults", "; ".join(told))
        if len(self._readable) < len(self._panel.chips):
            return untested("faults", "the chip does not report them")
        if not self._panel.read_back:
            return untested("faults", self._found.stopped or "no read succeeded", essential=True)
        return passed("faults", "none while lit")

    def _off_and_on(self) -> Check:
        name, sight = "off and on", self._found.sight
        if sight is Sight.GOES_DARK:
            return passed(name, "the light went off, and came back")
        if sight in _OFF_FAILURES:
            return failed(name, _OFF_FAILURES[sight])
        return untested(name, self._why_unseen(), essential=True)

    def _why_unseen(self) -> str:
        found = self._found
        if found.sight is Sight.NO_CHANGE and any(f.startswith("led") for f in self._panel.faults):
            return "the sensor saw no light, which the fault may explain"
        if found.sight is Sight.NO_CHANGE and self._readable:
            return "the sensor cannot see the panel, unless the LEDs ignore the chip: aim it again"
        if found.sight is Sight.NO_CHANGE:
            return (
                "the sensor cannot see the panel, or the panel gives no light, as with a dead "
                "string: look at it, and aim the sensor again"
            )
        if found.sight is Sight.UNSURE:
            return "the witness could not tell: shade the panel from the room, and try again"
        if found.sight is Sight.NEVER_LIT:
            return "the panel gives no light"
        return found.stopped or "no witness: give --sensor, or run it at a terminal"

    def _rise(self) -> Check:
        name, found = "light rises", self._found
        signs = [change.sign for change in found.changes]
        if self._wrong:
            first = next((each for each in self._wrong if each.sign), self._wrong[0])
            where = f"from brightness {first.low.brightness} to {first.high.brightness}"
            if not first.sign and 1 in signs and 1 not in signs[found.changes.index(first) :]:
                detail = (
                    f"it rose up to brightness {first.low.brightness} and no further: the sensor "
                    "is saturated, or the converter is at its limit; move the sensor back"
                )
                return untested(name, detail, essential=True)
            cause = f", as when {' or '.join(self._fits)}" if 0 < len(self._fits) < 3 else ""
            if not any(signs):
                where, cause = "at any level", cause if len(self._fits) == 1 else ""
            return failed(name, f"it {'fell' if first.sign else 'did not change'} {where}{cause}")
        if not found.swept:
            return untested(name, self._why_unseen(), essential=True)
        if not signs:
            return untested(name, "there is only one level", essential=bool(found.cap))
        if signs.count(1) < min(_FEWEST_RISES, len(signs)) or (
            signs.count(None) > _MOST_UNSURE * len(signs)
        ):
            detail = f"the witness was sure of only {signs.count(1)} of {len(signs)} steps"
            return untested(name, detail, essential=True)
        return passed(name, f"it rose at {signs.count(1)} steps and fell at none, {self._extent()}")

    def _extent(self) -> str:
        found, coding = self._found, self._found.doubts.coding
        if len(found.shown) == len(found.levels):
            return f"over all {len(found.levels)} levels"
        extent = f"over a spread of {len(found.shown)} of the {len(found.levels)} levels"
        bits = coding and varying_bits(found.levels, coding.word)
        if coding and bits and bits == varying_bits(found.shown, coding.word):
            return f"{extent}, chosen to set and clear every bit of the code that the scale moves"
        return extent

    def _fine_print(self) -> Iterator[Check]:
        found, coding = self._found, self._found.doubts.coding
        if unseen := sum(change.sign != 1 for change in found.changes):
            detail = f"{unseen} of the {len(found.changes)} steps could not be told apart"
            yield untested("small steps", detail)
        if not coding:
            return
        bits = varying_bits(found.levels, coding.word)
        sound = [b for b in bits if all(self._against(coding.stuck(b, value)) for value in (0, 1))]
        if sound:
            yield passed("bits", f"seen to work: {', '.join(map(str, sound))}")
        if rest := [str(bit) for bit in bits if bit not in sound]:
            yield untested("bits", f"too fine for the witness or the scale: {', '.join(rest)}")

    def _strings(self) -> Check:
        match self._found.answers.get("strings"):
            case True:
                return passed("strings", "the panel is evenly lit")
            case False:
                return failed("strings", "a part of the panel is dark: a dead string")
        return untested("strings", "only a person can tell whether every one is lit")

    def _inference(self, doubt: Doubt, rise: Check) -> Check:
        name, answer = doubt.name, self._found.answers.get(doubt.name)
        if answer is not None:
            return passed(name, doubt.claim) if answer else failed(name, doubt.remedy)
        if doubt.otherwise is None:
            return untested(name, f"only a person can tell whether {doubt.claim}")
        if rise.result == "fail" and self._fits == [doubt.otherwise.cause]:
            return failed(name, doubt.otherwise.cause)
        if rise.result == "pass" and self._against(doubt.otherwise):
            return passed(name, doubt.claim)
        return untested(name, f"the light did not show whether {doubt.claim}")

    def _latch(self) -> Iterator[Check]:
        name, latch, latches = "latching write", self._found.doubts.latch, self._found.latches
        if not latch:
            return
        if latches is None:
            yield untested(name, "the light did not show whether the low bits wait for the high")
        elif latches:
            yield passed(name, f"the low bits wait for the high, so {latch.key} may be true")
        elif latch.relied_on:
            yield failed(name, f"the low bits act at once: set {latch.key} = false")
        else:
            yield passed(
                name, f"the low bits act at once, as wledd allows for: keep {latch.key} false"
            )

    def _mistakes(self) -> list[Mistake]:
        doubts = self._found.doubts
        mistakes = [doubt.otherwise for doubt in doubts.doubts if doubt.otherwise]
        if coding := doubts.coding:
            bits = varying_bits(self._found.levels, coding.word)
            mistakes += [coding.stuck(bit, value) for bit in bits for value in (0, 1)]
        return mistakes

    def _against(self, mistake: Mistake | None) -> list[Change]:
        """What was seen that speaks against a mistake, or with None, against a sound chip."""

        def light(level: Level) -> float:
            return mistake.light(level.code) * level.duty if mistake else level.light

        levels = self._found.levels
        full = max(map(light, levels[:1] + levels[-1:]), default=0)
        return [change for change in self._found.changes if change.contradicts(light, full)]
