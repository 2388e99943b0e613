"""The wledctl commands that go through the daemon."""

import asyncio
import re
from argparse import Namespace
from contextlib import suppress
from typing import Any, NamedTuple

from wledd.cli import display
from wledd.cli.client import Client, NotRunning
from wledd.errors import Failure, UsageError

_RETRY_S = 1.0


class Level(NamedTuple):
    amount: float
    percent: bool
    direction: int
    """1 or -1 for a change, and 0 for a level."""

    @classmethod
    def parse(cls, text: str) -> "Level":
        found = re.fullmatch(r"([+-]?)([0-9]{1,9}(?:\.[0-9]+(?=%))?)(%?)([+-]?)", text)
        if not found or (found[1] and found[4]):
            hint = "write a point, not a decimal comma; " if "," in text else ""
            raise UsageError(f"{text!r} is not a level; {hint}try 400, 40%, +5% or 5%-")
        level = cls(float(found[2]), bool(found[3]), {"": 0, "+": 1, "-": -1}[found[1] or found[4]])
        if level.percent and level.amount > 100:
            raise UsageError(f"{text}: allowed: 0% to 100%")
        return level

    def on_scale(self, top: int) -> int:
        value = round(self.amount * top / 100) if self.percent else int(self.amount)
        # Only 0 becomes 0: a small change must not vanish, nor a dim level turn into off.
        return max(value, int(self.amount > 0))


def control(arguments: Namespace) -> None:
    if arguments.command == "set":
        arguments.level = Level.parse(arguments.level)
        if arguments.level.direction and arguments.fade is not None:
            raise UsageError("--fade goes with a level, not with a change")
    asyncio.run(_watch(arguments) if arguments.command == "watch" else _once(arguments))


async def _once(arguments: Namespace) -> None:
    client = await Client.open(arguments.bus)
    names = client.choose(arguments.device)
    if not await _show(client, names, arguments):
        await _act(client, names[0], arguments)
        if arguments.json:
            display.print_json(display.record(names[0], await client.properties(names[0])))


async def _show(client: Client, names: list[str], arguments: Namespace) -> bool:
    """Carry out a command that prints something; return False for any other."""
    first = names[0]
    data: Any
    match arguments.command:
        case "status":
            data = [display.record(name, await client.properties(name)) for name in names]
            text = "\n\n".join(map(display.status, data))
        case "get":
            data = display.record(first, await client.properties(first))
            text = f"{data['percent']:g}%" if arguments.percent else str(data["brightness"])
        case "strobe" if arguments.rate_hz is None:
            data = display.record(first, await client.properties(first))
            text = display.strobe(data)
        case "balance" if arguments.balance is None:
            data = display.record(first, await client.properties(first))
            text = f"{data['balance']:g}"
        case "faults":
            data = [await _faults(client, name, arguments.clear) for name in names]
            text = "\n".join(map(display.faults, data))
        case "dump":
            data = display.register_rows(await client.call(first, "DumpRegisters"))
            text = display.registers(data)
        case "sim" if arguments.action == "status":
            data = [
                c
                for c in display.simulated_chips(await client.simulator("GetChips"))
                if c["backlight"] in names
            ]
            text = "\n".join(map(display.simulated_chip, data))
        case _:
            return False
    if arguments.json:
        display.print_json(data)
    else:
        print(text)
    return True


async def _faults(client: Client, name: str, clear: bool) -> dict[str, Any]:
    if clear:
        await client.call(name, "ClearFaults")
    return display.fault_record(
        name, await client.properties(name), await client.call(name, "GetFaultLog")
    )


async def _act(client: Client, name: str, arguments: Namespace) -> None:
    match arguments.command:
        case "set":
            await _set(client, name, arguments.level, arguments.fade)
        case "up" | "down":
            await client.call(
                name, "Step", "i", arguments.steps * (1 if arguments.command == "up" else -1)
            )
        case "on" | "off":
            await client.set(name, "Power", "b", arguments.command == "on")
        case "auto" if arguments.mode == "reset":
            await client.call(name, "ResetAutoCurve")
        case "auto":
            await client.set(name, "Auto", "b", arguments.mode == "on")
        case "flash":
            await client.call(name, "Flash", "du", arguments.milliamps, arguments.ms)
        case "strobe":
            pulse_us = arguments.pulse_us
            if pulse_us is None:
                pulse_us = (await client.properties(name))["StrobePulse"]
            await client.call(name, "SetStrobe", "du", arguments.rate_hz, pulse_us)
        case "balance":
            await client.set(name, "Balance", "d", arguments.balance)
        case "reload":
            await client.reload()
            # The name may have gone with the old board file.
            arguments.json &= name in await client.list_backlights()
        case "sim":
            await _simulate(client, name, arguments)


async def _set(client: Client, name: str, level: Level, fade_ms: int | None) -> None:
    value = level.on_scale((await client.properties(name))["MaxBrightness"] if level.percent else 0)
    if level.direction:
        await client.call(name, "Adjust", "i", level.direction * value)
    elif fade_ms is None:
        await client.set(name, "Brightness", "u", value)
    else:
        await client.call(name, "SetBrightness", "uu", value, fade_ms)


async def _simulate(client: Client, name: str, arguments: Namespace) -> None:
    call = client.simulator
    match arguments.action:
        case "fault":
            await call(
                "InjectFault", "sssb", name, arguments.chip, arguments.fault, not arguments.once
            )
        case "clear":
            await call("ClearFault", "sss", name, arguments.chip, arguments.fault)
        case "power-loss":
            await call("PowerLoss", "ss", name, arguments.chip)
        case "bus":
            await call("SetBusPresent", "ssb", name, arguments.chip, arguments.state == "back")
        case "light":
            await call("SetLight", "d", arguments.lux)
        case "heat":
            await call("SetTemperature", "d", arguments.celsius)
        case "battery":
            await call("SetBattery", "db", arguments.percent, not arguments.charging)


async def _watch(arguments: Namespace) -> None:
    """Outlives the daemon and the bus, since a status bar starts it only once."""
    client = await Client.open(arguments.bus)
    client.choose(arguments.device)
    printed: dict[str, str] = {}
    while True:
        with suppress(NotRunning):
            await _print_changes(client, arguments, printed)
        client.bus.close()
        _print_absence(arguments, printed)
        while not client.bus.connected:
            await asyncio.sleep(_RETRY_S)
            with suppress(Failure):
                client = await Client.open(arguments.bus)


async def _print_changes(client: Client, arguments: Namespace, printed: dict[str, str]) -> None:
    news = asyncio.Event()
    await client.subscribe(news)
    closed = asyncio.create_task(client.bus.closed())
    closed.add_done_callback(lambda _: news.set())
    while not closed.done():
        news.clear()
        try:
            await client.list_backlights()
            for name in client.choose(arguments.device):
                state = display.record(name, await client.properties(name))
                line = display.watch_json(state) if arguments.json else display.headline(state)
                if printed.get(name) != line:
                    printed[name] = line
                    print(line, flush=True)
        except NotRunning:
            _print_absence(arguments, printed)
        except Failure:
            pass  # A reload may have taken the backlight away, and may bring it back.
        await news.wait()


def _print_absence(arguments: Namespace, printed: dict[str, str]) -> None:
    if printed:
        printed.clear()
        print(display.watch_absent(arguments.json), flush=True)
