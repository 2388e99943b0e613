"""`wledctl check`: what a board file will do, and whether the design holds."""

from pathlib import Path
from typing import Any

from wledd.base.errors import UsageError
from wledd.base.text import printable
from wledd.chips.design import Electrical
from wledd.chips.i2c import I2cSettings
from wledd.chips.settings import Strobe
from wledd.cli.talk.display import print_json
from wledd.config import load
from wledd.core.scale import Refresh, Scale
from wledd.settings.backlight import BacklightSettings

# Beyond this many settings of the scale, levels are counted on an even sample of them.
_MOST_COUNTED = 20_000
_MARKS = {"ok": "ok      ", "marginal": "WARNING ", "unsafe": "UNSAFE  "}


def check(path: Path, as_json: bool) -> int:
    report = [_backlight(name, settings) for name, settings in load(path).backlights.items()]
    verdicts = [f["verdict"] for b in report for chip in b["chips"] for f in chip["findings"]]
    if as_json:
        print_json(report)
    else:
        for backlight in report:
            print("\n".join(map(printable, _words(backlight))), end="\n\n")
        warnings = verdicts.count("marginal") + sum(len(b["warnings"]) for b in report)
        print(f"{printable(path)}: valid; {verdicts.count('unsafe')} unsafe, {warnings} to look at")
    return UsageError.exit_status if "unsafe" in verdicts else 0


def _backlight(name: str, settings: BacklightSettings) -> dict[str, Any]:
    scale = Scale(settings)
    if strobe := settings.strobe:
        # Only the running panel can tell its modes.
        scale.refresh = Refresh(strobe.rate_hz, strobe.rate_hz)
    top = settings.max_brightness
    lowest = max(settings.min_brightness, int(settings.zero == "off"))
    levels = [scale.outputs(b) for b in (*range(lowest, top, top // _MOST_COUNTED + 1), top)]
    start = scale.outputs(max(settings.first_brightness, lowest))
    warnings = list(settings.cautions())
    if scale.peak_limit() < top and not strobe:
        warnings.append(f"the chip's limit is step {scale.peak_level}; higher levels stay there")
    elif scale.peak_limit() < top:
        key = "max_current_ma" if scale.peak_limit_reason == "peak-current" else "max_refresh_hz"
        warnings.append(f"{key} limits brightness to {int(scale.peak_limit())} at this duty")
    if strobe and strobe.source == "panel":
        warnings += _panel_warnings(settings, strobe)
    chips = []
    for index, (label, chip) in enumerate(zip(settings.chip_labels(), settings.chip, strict=True)):
        ends = (levels[0][index], levels[-1][index])
        averages = [scale.average_ma(index, output) for output in ends]
        peaks = [scale.peak_ma(index, output) for output in ends]
        registers = []
        if isinstance(chip, I2cSettings) and (code := start[index].code):
            registers = [
                {"register": at, "value": value, "fields": chip.registers.describe(at, value)}
                for at, value in chip.running_registers(code).items()
            ]
        chips.append(
            {
                "chip": label,
                "place": chip.place,
                "average_ma": averages if chip.currents_known else None,
                "peak_ma": peaks if chip.currents_known else None,
                "chip_levels": len(scale.ladders[index].codes),
                "levels": len({level[index] for level in levels}),
                "registers": registers,
                "inferences": list(chip.inferences()),
                "unseen_faults": list(chip.unseen_faults(settings.strobe)),
                "takeover": chip.takeover,
                "findings": [finding._asdict() for finding in chip.review(settings.strobe)],
                "facts_missing": [
                    key
                    for key, value in chip.electrical or Electrical()
                    if value is None and key not in chip.unused_facts
                ],
            }
        )
    return {
        "name": name,
        "dimming": settings.strobe.dimming if settings.strobe else "amplitude",
        "first_brightness": settings.first_brightness,
        "chips": chips,
        "warnings": warnings,
    }


def _panel_warnings(settings: BacklightSettings, strobe: Strobe) -> list[str]:
    display = settings.display
    if strobe.dimming == "width":
        return []
    if not display:
        return [
            "with no display table wledd believes SetStrobe, so a mode change or a false claim "
            "can pass max_average_current_ma; add the table"
        ]
    duty = (display.max_refresh_hz or 0) * strobe.widest_us / 1e6
    return [f"at max_refresh_hz the duty is {duty:.3g}, over max_duty"] * (duty > strobe.max_duty)


def _words(backlight: dict[str, Any]) -> list[str]:
    lines = [backlight["name"]]
    if backlight["dimming"] == "width":
        lines.append("  dims by pulse width, taking the kernel device's maximum to be max_duty")
    for chip in backlight["chips"]:
        current = "unknown, so the limit holds in steps"
        if chip["average_ma"]:
            current = "{:.3f} to {:.3f} mA a string".format(*chip["average_ma"])
        if chip["peak_ma"] != chip["average_ma"]:
            current += " on average, in pulses of {:.3f} to {:.3f} mA".format(*chip["peak_ma"])
        lines += [
            f"  {chip['chip']} on {chip['place']}",
            f"    current: {current}",
            f"    levels: {chip['levels']} distinct, of the chip's {chip['chip_levels']}",
        ]
        if chip["registers"]:
            lines.append(f"    registers, lit at brightness {backlight['first_brightness']}:")
        lines += [
            f"      {r['register']:#04x} = {r['value']:#04x}  {r['fields']}"
            for r in chip["registers"]
        ]
        lines += [f"    inferred: {inference}" for inference in chip["inferences"]]
        lines += [f"    may not see {fault}" for fault in chip["unseen_faults"]]
        if chip["takeover"]:
            lines.append(f"    if it is lit when wledd starts, it {chip['takeover']}")
        for finding in chip["findings"]:
            lines.append(f"    {_MARKS[finding['verdict']]}{finding['rule']}: {finding['numbers']}")
            if finding["remedy"]:
                lines.append(f"            remedy: {finding['remedy']}")
        if chip["facts_missing"]:
            missing = ", ".join(chip["facts_missing"])
            lines.append(f"    rules that need these electrical facts were not applied: {missing}")
    return lines + [f"  {_MARKS['marginal']}{warning}" for warning in backlight["warnings"]]
