"""Switches the backlights off when logind announces sleep or shutdown."""

import asyncio
import logging
import os
from contextlib import suppress

from dbus_next.errors import DBusError

from wledd.core.registry import Registry
from wledd.dbus.connection import ERROR, Bus, owner_rule
from wledd.dbus.session import BusSession

log = logging.getLogger(__name__)

_LOGIND = "org.freedesktop.login1"
_PATH = "/org/freedesktop/login1"
_MANAGER = f"{_LOGIND}.Manager"
_RULE = f"type='signal',sender='{_LOGIND}',interface='{_MANAGER}',member='PrepareFor{{}}'"
# logind waits five seconds by default.
_PATIENCE_S = 3.0


class SleepGuard:
    def __init__(self, session: BusSession, registry: Registry) -> None:
        self._session, self._registry = session, registry
        self._inhibitor: int | None = None
        self._asleep = self._halting = False
        session.opened.listen(lambda bus: session.spawn(self._subscribe(bus)))
        session.on_signal("PrepareForSleep", self._on_prepare)
        session.on_signal("PrepareForShutdown", self.set_halting)
        session.on_signal("NameOwnerChanged", self._on_owner)
        registry.replaced.listen(lambda name, new: self._apply())

    def set_halting(self, halting: bool) -> None:
        """No inhibitor is needed for this, since stopping waits for the chips."""
        self._halting = halting
        self._apply()

    async def _subscribe(self, bus: Bus) -> None:
        # If the bus went away during sleep, so did the news of waking.
        self._set_asleep(False)
        with suppress(DBusError):
            for event in ("Sleep", "Shutdown"):
                await bus.ask_broker("AddMatch", "s", _RULE.format(event))
            await bus.ask_broker("AddMatch", "s", owner_rule(_LOGIND))
        await self._inhibit()

    def _on_owner(self, name: str, old_owner: str, new_owner: str) -> None:
        if name == _LOGIND and new_owner:
            self._on_prepare(False)

    def _on_prepare(self, sleeping: bool) -> None:
        self._set_asleep(sleeping)
        self._session.spawn(self._release_when_dark() if sleeping else self._inhibit())

    def _set_asleep(self, asleep: bool) -> None:
        self._asleep = asleep
        self._apply()

    def _apply(self) -> None:
        for backlight in self._registry.backlights.values():
            backlight.set_dark("shutdown", self._halting)
            backlight.set_asleep(self._asleep)

    async def _release_when_dark(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                for backlight in list(self._registry.backlights.values()):
                    await backlight.supervisor.settled()
        if self._asleep:
            self._hold(None)

    async def _inhibit(self) -> None:
        if not (bus := self._session.bus):
            return
        why = ["sleep", "wledd", "Switching the backlights off", "delay"]
        try:
            reply = await bus.ask(_LOGIND, _PATH, f"{_MANAGER}.Inhibit", "ssss", why)
        except DBusError as error:
            if error.type != ERROR + "ServiceUnknown":
                log.warning("logind will not wait for the backlights before sleep: %s", error.text)
            return
        self._hold(reply.unix_fds.pop(reply.body[0]))
        for unwanted in reply.unix_fds:
            os.close(unwanted)
        if self._asleep:
            await self._release_when_dark()

    def _hold(self, inhibitor: int | None) -> None:
        if self._inhibitor is not None:
            os.close(self._inhibitor)
        self._inhibitor = inhibitor
