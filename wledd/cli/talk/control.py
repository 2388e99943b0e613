"""The wledctl commands that go through the daemon."""

import sys
from argparse import Namespace
from typing import Any

from wledd.base.errors import Failure, UsageError
from wledd.cli import parsers
from wledd.cli.talk import _history, display
from wledd.cli.talk._meter import hold_current
from wledd.cli.talk.levels import Level as Level
from wledd.cli.talk.levels import dim, set_level, undim
from wledd.cli.talk.remote import NotRunning, Remote, chosen

_ABOUT_EVERY_BACKLIGHT = ("status", "faults", "history")


def control(arguments: Namespace) -> int | None:
    devices = parsers.devices(arguments)
    if getattr(arguments, "level", None) is not None:
        arguments.level = Level.parse(arguments.level)
        if arguments.level.direction and getattr(arguments, "fade", None) is not None:
            raise UsageError("--fade goes with a level, not with a change")
    if arguments.command == "watch":
        from wledd.cli.talk.watch import watch

        watch(arguments.bus, devices, arguments.json)
        return None
    remote = Remote.open(arguments.bus)
    names = chosen(devices, remote.names)
    if arguments.command == "reload":
        remote.reload()
        # A name may have gone with the old board file.
        names = [name for name in names if name in remote.list_backlights()]
    listing = arguments.command in _ABOUT_EVERY_BACKLIGHT or _is_sim_status(arguments)
    several = getattr(arguments, "all", False) or len(devices) > 1
    names = names if listing or several else names[:1]
    _for_each(remote, names, arguments, several)
    if arguments.command == "keep-awake":
        from wledd.cli.talk._staying_awake import keep_holding
        from wledd.cli.talk.keep_awake import run_to_its_end

        # So that what it printed comes before what the command prints.
        sys.stdout.flush()
        keep_holding(remote, arguments.bus, names)
        return run_to_its_end(arguments.program)
    return None


def _is_sim_status(arguments: Namespace) -> bool:
    return bool(arguments.command == "sim" and arguments.action == "status")


def _for_each(remote: Remote, names: list[str], arguments: Namespace, several: bool) -> None:
    """One backlight's refusal does not keep the command from the others."""
    shown: list[tuple[str, Any, str | None]] = []
    failures: list[Failure] = []
    for name in names:
        try:
            _act(remote, name, arguments)
        except NotRunning:
            raise
        except Failure as error:
            failures.append(type(error)(f"{name}: {error}") if len(names) > 1 else error)
            if arguments.command != "faults":
                continue
        if arguments.command in ("on", "wake", "keep-awake"):
            _say_if_dark(remote, name)
        shown.append((name, *_show(remote, name, arguments)))
    _print(shown, arguments, several)
    if failures:
        raise type(failures[0])("\n".join(map(str, failures)))


def _say_if_dark(remote: Remote, name: str) -> None:
    if why := display.why_dark(display.record(name, remote.properties(name))):
        print(f"wledctl: {name} is still dark: {why}", file=sys.stderr)


def _print(shown: list[tuple[str, Any, str | None]], arguments: Namespace, several: bool) -> None:
    command = arguments.command
    if not shown:
        return
    if arguments.json and (command == "dump" or _is_sim_status(arguments)):
        named = [{"backlight": name} if several else {} for name, _, _ in shown]
        display.print_json(
            [n | row for n, each in zip(named, shown, strict=True) for row in each[1]]
        )
    elif arguments.json:
        data = [data for _, data, _ in shown]
        display.print_json(data if several or command in _ABOUT_EVERY_BACKLIGHT else data[0])
    elif shown[0][2] is not None:
        prefix = several and command in ("get", "set", "strobe", "balance", "dump")
        texts = (f"{name}: {text}" if prefix else str(text) for name, _, text in shown)
        print(*texts, sep="\n\n" if command == "status" else "\n")


def _show(remote: Remote, name: str, arguments: Namespace) -> tuple[Any, str | None]:
    """What a command prints about a backlight: as data, and as text if it has any."""

    def state() -> display.Record:
        return display.record(name, remote.properties(name))

    data: Any
    match arguments.command:
        case "status":
            return (data := state()), display.status(data)
        case "get":
            data = state()
            return data, f"{data['percent']:g}%" if arguments.percent else str(data["brightness"])
        case "set" if arguments.level.milliamps:
            data = state()
            data["milliamps"] = dict(remote.call(name, "GetCurrents", "u", data["brightness"]))
            return data, ", ".join(f"{k} {ma:.4g} mA" for k, ma in data["milliamps"].items())
        case "strobe" if arguments.rate_hz is None:
            return (data := state()), display.strobe(data)
        case "balance" if arguments.balance is None:
            return (data := state()), f"{data['balance']:g}"
        case "faults":
            log = remote.call(name, "GetFaultLog")
            data = display.fault_record(name, remote.properties(name), log)
            return data, display.faults(data)
        case "history":
            data = {
                "name": name,
                "history": _history.entries(remote.call(name, "GetHistory")),
                "counters": _history.counters(remote.call(name, "GetCounters")),
            }
            return data, _history.text(data)
        case "dump":
            data = display.register_rows(remote.call(name, "DumpRegisters"))
            return data, display.registers(data)
        case "sim" if arguments.action == "status":
            rows = (remote.simulator(member) for member in ("GetChips", "GetUnavoidable"))
            data = [chip for chip in display.simulated_chips(*rows) if chip["backlight"] == name]
            return data, "\n".join(map(display.simulated_chip, data))
    return (state() if arguments.json else None), None


def _act(remote: Remote, name: str, arguments: Namespace) -> None:
    fade_ms = getattr(arguments, "fade", None)
    match arguments.command:
        case "set" if arguments.level.milliamps:
            hold_current(remote, name, arguments.level.amount, fade_ms)
        case "set":
            set_level(remote, name, arguments.level, fade_ms)
        case "up" | "down":
            remote.call(name, "Step", "i", arguments.steps * (-1) ** (arguments.command == "down"))
        case "on" | "off" if fade_ms is None:
            remote.set(name, "Power", "b", arguments.command == "on")
        case "on" | "off":
            remote.call(name, "SetPower", "bu", arguments.command == "on", fade_ms)
        case "idle":
            remote.call(name, "FadeToIdle", "u", fade_ms or 0)
        case "dim":
            dim(remote, name, arguments.level)
        case "undim":
            undim(remote, name)
        case "wake":
            remote.call(name, "Wake")
        case "keep-awake":
            remote.call(name, "KeepAwake")
        case "auto" if arguments.mode == "reset":
            remote.call(name, "ResetAutoCurve")
        case "auto":
            remote.set(name, "Auto", "b", arguments.mode == "on")
        case "faults" if arguments.clear:
            remote.call(name, "ClearFaults")
        case "flash":
            remote.call(name, "Flash", "du", arguments.milliamps, arguments.ms)
        case "strobe" if arguments.rate_hz is not None:
            pulse_us = arguments.pulse_us
            pulse_us = remote.get(name, "StrobePulse") if pulse_us is None else pulse_us
            remote.call(name, "SetStrobe", "du", arguments.rate_hz, pulse_us)
        case "balance" if arguments.balance is not None:
            remote.set(name, "Balance", "d", arguments.balance)
        case "sim":
            _simulate(remote, name, arguments)


def _simulate(remote: Remote, name: str, arguments: Namespace) -> None:
    call = remote.simulator
    match arguments.action:
        case "fault":
            call("InjectFault", "sssb", name, arguments.chip, arguments.fault, not arguments.once)
        case "clear":
            call("ClearFault", "sss", name, arguments.chip, arguments.fault)
        case "power-loss":
            call("PowerLoss", "ss", name, arguments.chip)
        case "bus":
            call("SetBusPresent", "ssb", name, arguments.chip, arguments.state == "back")
        case "light":
            call("SetLight", "d", arguments.lux)
        case "heat":
            call("SetTemperature", "d", arguments.celsius)
        case "battery":
            call("SetBattery", "db", arguments.percent, not arguments.charging)
        case "screen":
            call("SetDisplay", "b", arguments.state == "on")
        case "mode":
            call("SetRefreshRate", "d", arguments.rate_hz)
        case "presence":
            call("SetPresent", "b", arguments.state == "back")
        case "touch":
            call("Touch")
