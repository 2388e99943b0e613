"""Turns a command into D-Bus calls. These are all that the broker can make wledd do."""

from wledd.base.errors import Failure
from wledd.cli._mqtt._commands import Command, SetAuto, SetLight, Wake
from wledd.cli._mqtt._entities import Properties
from wledd.cli.talk.client import Client, _Unsupported


async def obey(client: Client, name: str, command: Command, last_lit_level: int) -> None:
    """Carry out a command. A Failure says what was refused, or what was done instead."""
    match command:
        case SetAuto(on):
            await client.set(name, "Auto", "b", on)
        case Wake():
            await client.call(name, "Wake")
        case SetLight(on, level, fade_ms):
            now = await client.properties(name)
            if on and not now["DarkReason"]:
                # Renews a night's time awake. It is first, since its own fade would hurry another.
                await client.call(name, "Wake")
            if on and level is None and now["Brightness"] < now["LowestLit"]:
                level = last_lit_level
            if level is not None:
                # First, so that a dark panel does not light at its old level.
                await _set_level(client, name, max(level, now["LowestLit"]), fade_ms)
            if on:
                await _switch_on(client, name, fade_ms)
            else:
                await _switch_off(client, name, now, fade_ms)


async def _set_level(client: Client, name: str, level: int, fade_ms: int | None) -> None:
    if fade_ms is None:
        await client.set(name, "Brightness", "u", level)
    else:
        await client.call(name, "SetBrightness", "uu", level, fade_ms)


async def _switch_on(client: Client, name: str, fade_ms: int | None) -> None:
    await client.call(name, "SetPower", "bu", True, fade_ms or 0)
    reason = (await client.properties(name))["DarkReason"]
    if reason == "schedule":
        # Only here, since Wake would override a lid too.
        await client.call(name, "Wake")
    elif reason:
        raise Failure(f"it is switched on, but stays dark: {reason}")


async def _switch_off(client: Client, name: str, now: Properties, fade_ms: int | None) -> None:
    if now["DarkReason"] and not now["FadingOut"]:
        # There is nothing to fade, though a level that came with this may just have woken it.
        fade_ms = None
    if not now["HasIdle"]:
        await client.call(name, "SetPower", "bu", False, fade_ms or 0)
        return
    try:
        if fade_ms:
            await client.call(name, "FadeToIdle", "u", fade_ms)
        else:
            await client.call(name, "GoIdle")
    except _Unsupported as error:
        await client.call(name, "SetPower", "bu", False, fade_ms or 0)
        raise Failure(f"switched off, so a touch will not light it ({error})") from None
