"""Puts the daemon's answers into words, and into JSON."""

import re
import time
from collections.abc import Iterable
from typing import Any

Record = dict[str, Any]

_DARK_BECAUSE = {
    "shutdown": "the system is shutting down",
    "sleep": "the system is going to sleep",
    "power": "it is switched off; `wledctl on` switches it on",
    "lid": "the lid is shut; if it is not, run `wledctl wake`",
    "presence": "the proximity sensor sees nobody; if it is wrong, run `wledctl wake`",
    "display": "the screen is blanked",
    "refresh-rate": "the panel would strobe below 50 Hz, or past max_duty; choose another mode",
    "schedule": "the schedule says so",
    "idle": "it is idle, until input or `wledctl wake`",
}


def print_json(data: object) -> None:
    print(_json(data))


def _json(data: object) -> str:
    import json

    return json.dumps(data)


def record(name: str, properties: Record) -> Record:
    """A backlight's properties, under their snake_case names."""
    values = {re.sub(r"(?<=.)(?=[A-Z])", "_", key).lower(): v for key, v in properties.items()}
    top = values["max_brightness"]
    # Enough digits that setting this percentage again gives the same brightness.
    percent = round(100 * values["brightness"] / top, max(0, len(str(top - 1)) - 2))
    return {"name": name, "percent": percent, **values}


def headline(state: Record) -> str:
    reason, in_force = state.get("dark_reason", ""), state.get("in_force", True)
    notes = [
        f"dark ({reason})" if reason not in ("", "power") else "on" if state["power"] else "off"
    ]
    if reason and not in_force:
        notes = [f"meant to be {notes[0]} but MAY BE LIT"]
    elif state.get("fading_out"):
        notes = [f"fading to {notes[0]}"]
    if state["auto"]:
        notes.append("auto")
    if scaled_by := state.get("scaled_by"):
        notes.append(f"light scaled to {state['scaled_to']:.0%} by {scaled_by}")
    if state["limit_reason"] and not (in_force and _limit_only_scales(state)):
        limit = f"{state['limit']} by {state['limit_reason']}"
        notes.append(f"limited to {limit}" if in_force else f"limit of {limit} NOT IN FORCE")
    elif not (reason or in_force):
        notes.append("current limit NOT IN FORCE")
    if state.get("flash_cause"):
        notes.append(f"flashing held back ({state['flash_cause']})")
    if state.get("unsafe"):
        notes.append("UNSAFE board")
    notes += [state["health"], *_with_eyes(state)]
    if state.get("calibration_error"):
        notes.append("not calibrated")
    level = f"{state['brightness']}/{state['max_brightness']} ({state['percent']:g}%)"
    return f"{state['name']}: {level}, {', '.join(notes)}"


def _limit_only_scales(state: Record) -> bool:
    return state["limit_reason"] == state.get("scaled_by") and not state.get("limit_by_client")


def _with_eyes(state: Record) -> list[str]:
    """The active faults, each with its eyes if it has any, as "led-open (right eye)"."""
    found = [each.split(": ") for each in state.get("eye_faults", ())]
    told = []
    for fault in state["faults"]:
        eyes = sorted({eye for eye, name in found if name == fault})
        where = "both eyes" if len(eyes) > 1 else f"{eyes[0]} eye" if eyes else ""
        told.append(f"{fault} ({where})" if where else fault)
    return told


def _eye_of_each_chip(chips: list[str], eyes: list[str] | None) -> dict[str, str]:
    """A daemon of an earlier release, not yet restarted by an upgrade, has no `Eyes`."""
    return dict(zip(chips, eyes or [""] * len(chips), strict=True))


def _titled(chip: str, eye: str) -> str:
    return f"{chip} ({eye} eye)" if eye else chip


def why_dark(state: Record) -> str:
    # The rest of the status says more of a fault, or of a dark level, than that one word.
    if (reason := str(state.get("dark_reason", ""))) not in ("", "fault", "zero"):
        return _DARK_BECAUSE.get(reason, reason) + _until(state.get("dark_until"))
    if state["health"] == "offline":
        return "a chip cannot be reached; the log says why"
    if state["peak_milliamps"] and reason != "fault":
        return ""
    if state["faults"] and reason != "zero":
        return f"{', '.join(_with_eyes(state))}; mend that, and run `wledctl faults --clear`"
    if reason == "fault":
        return "a chip has failed, and will be tried again"
    lowest_lit = max(state.get("lowest_lit", 0), 1)
    if state["brightness"] < lowest_lit:
        return f"its brightness is {state['brightness']}"
    if state["limit"] < lowest_lit:
        return f"it is limited to {state['limit']} by {state['limit_reason']}"
    return ""


def _until(seconds: float | None) -> str:
    if not seconds:
        return ""
    pattern = "%H:%M" if seconds - time.time() < 86_000 else "%a %H:%M"
    return f", until {time.strftime(pattern, time.localtime(seconds))}"


def _held_down(state: Record) -> str:
    if state.get("dark_reason") and (why := why_dark(state)):
        return f"dark: {why}"
    if not (reason := state["limit_reason"]):
        return ""
    idle = reason == "idle" and not state.get("limit_by_client")
    ends = ", until input" if idle else _until(state.get("limit_until"))
    return f"to {state['limit']} by {reason}{ends}" if ends else ""


def watch_json(state: Record) -> str:
    """With the keys that waybar reads."""
    percentage = round(state["percent"])
    style = state["health"] if state["power"] else "off"
    extra = {"text": f"{percentage}%", "percentage": percentage, "class": style}
    return _json(state | extra | {"tooltip": headline(state)})


def watch_absent(as_json: bool) -> str:
    words = "wledd is not running"
    return _json({"text": "", "class": "stopped", "tooltip": words}) if as_json else words


def strobe(state: Record) -> str:
    if not state["strobe_rate"]:
        return "not strobed"
    duty = state["strobe_rate"] * state["strobe_pulse"] / 1e6
    return f"{state['strobe_rate']:g} Hz, {state['strobe_pulse']} µs ({duty:.1%} duty)"


def _fault_words(active: list[str], known: bool) -> str:
    if known:
        return ", ".join(active) or "none"
    return ", ".join([*active, "unknown (a chip cannot be read)"])


def _actual(state: Record) -> str:
    if state["health"] == "offline":
        most = state["current_milliamps"]
        held = f" and may still carry {most:.3f} mA" if most > 0 else " and may be lit" * (most < 0)
        return f"unknown: a chip cannot be reached{held}; the log says why"
    current_ma = state["current_milliamps"]
    current = f"{current_ma:.3f} mA a string" if current_ma >= 0 else "current unknown"
    text = f"{state['actual_brightness']}, {current}"
    if state.get("nits", -1) >= 0:
        text += f", {state['nits']:.4g} nits"
    return text


def status(state: Record) -> str:
    eyes = _eye_of_each_chip(state["chips"], state.get("eyes"))
    rows = {
        "actual": _actual(state),
        "chips": ", ".join(_titled(*each) for each in eyes.items()),
        "faults": _fault_words(_with_eyes(state), state["faults_known"]),
    }
    if state.get("scaled_by"):
        rows["scaled"] = (
            f"{state['scaled_by']} does not cap the level, but scales the light to "
            f"{state['scaled_to']:.0%} at every level"
        )
    if held := _held_down(state):
        rows["held"] = held
    if state.get("kept_awake"):
        rows["awake"] = "for as long as a client asks"
    if state.get("follows"):
        rows["follows"] = state["follows"]
    if state["strobe_rate"]:
        rows["strobe"] = f"{strobe(state)}, peak {state['peak_milliamps']:.2f} mA"
    if state.get("refresh_rate"):
        rows["display"] = f"{state['refresh_rate']:g} Hz"
    if state["balance"]:
        rows["balance"] = f"{state['balance']:g}"
    if state["lux"] >= 0:
        rows["light"] = f"{state['lux']:g} lux"
    if state["failed_sensors"]:
        rows["sensors"] = f"cannot read {', '.join(state['failed_sensors'])}"
    if state.get("calibration_error"):
        rows["unit"] = f"the calibration is not used: {state['calibration_error']}"
    elif state.get("calibrated"):
        rows["unit"] = "calibrated"
    if state.get("testing"):
        rows["test"] = "a self-test is running"
    lines = [f"  {key:8} {value}" for key, value in rows.items()]
    return "\n".join([headline(state), *lines, *(f"  {line}" for line in state.get("unsafe", ()))])


def fault_record(name: str, properties: Record, log: list[list[Any]]) -> Record:
    keys = ("chip", "name", "count", "first_usec", "last_usec", "active", "lasting")
    eyes = _eye_of_each_chip(properties.get("Chips", []), properties.get("Eyes"))
    return {
        "name": name,
        "faults": properties["Faults"],
        "eye_faults": properties.get("EyeFaults", []),
        "faults_known": properties["FaultsKnown"],
        "log": [dict(zip(keys, row, strict=True), eye=eyes.get(row[0], "")) for row in log],
    }


def faults(state: Record) -> str:
    def clock(usec: int) -> str:
        return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(usec / 1e6))

    lines = [
        f"{state['name']}: active faults: {_fault_words(_with_eyes(state), state['faults_known'])}"
    ]
    lines += [
        f"  {_titled(entry['chip'], entry.get('eye', ''))} {entry['name']}: "
        f"{'active' if entry['active'] else 'cleared'}, "
        f"{'lasting' if entry['lasting'] else 'passing'}, {entry['count']}×, "
        f"first {clock(entry['first_usec'])}, last {clock(entry['last_usec'])}"
        for entry in state["log"]
    ]
    return "\n".join(lines)


def register_rows(rows: list[list[Any]]) -> list[Record]:
    keys = ("chip", "register", "value", "expected", "fields", "expected_fields")
    return [dict(zip(keys, row, strict=True)) for row in rows]


def registers(rows: list[Record]) -> str:
    lines, chip = [], None
    for row in rows:
        if row["chip"] != chip:
            chip = row["chip"]
            lines += [chip, "  reg   read  expected"]
        lines.append(
            f"  {row['register']:#04x}  {row['value']:#04x}  "
            f"{row['expected']:#04x}  {row['fields']}"
        )
        if row["value"] != row["expected"]:
            lines.append(f"  ^ DIFFERS, wanted {row['expected_fields']}")
    return "\n".join(lines)


def simulated_chips(rows: list[list[Any]], unavoidable: Iterable[Any] = ()) -> list[Record]:
    blameless = {(backlight, chip): sentences for backlight, chip, sentences in unavoidable}
    return [
        {
            "backlight": backlight,
            "chip": chip,
            "strings": [
                {"string": n, "average_ma": mean, "peak_ma": peak} for n, mean, peak in strings
            ],
            "violations": violations,
            "unavoidable": blameless.get((backlight, chip), []),
        }
        for backlight, chip, strings, violations in rows
    ]


def simulated_chip(chip: Record) -> str:
    lines = [f"{chip['backlight']}: {chip['chip']}"]
    lines += [
        f"  string {s['string']}: {s['average_ma']:.3f} mA, peak {s['peak_ma']:.3f} mA"
        for s in chip["strings"]
    ]
    lines += [f"  unavoidable: {sentence}" for sentence in chip.get("unavoidable", ())]
    return "\n".join(lines + [f"  BROKEN RULE: {rule}" for rule in chip["violations"]])
