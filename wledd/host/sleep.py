"""Switches the backlights off when logind announces sleep or shutdown."""

import asyncio
import logging
import os
from contextlib import suppress

from dbus_next.errors import DBusError

from wledd.base.events import Event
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
    """Keeps every backlight dark while the system sleeps or shuts down.

    While awake it holds one of logind's delay inhibitors, a file descriptor that makes sleep wait
    until it is closed. It closes that once the chips have been switched off.
    """

    def __init__(self, session: BusSession, registry: Registry) -> None:
        self.sleep_changed: Event[bool] = Event()
        """Carries True when sleep is announced, and False when it is over."""

        self._session, self._registry = session, registry
        self._inhibitor: int | None = None
        self._asleep = self._halting = False
        session.opened.listen(lambda bus: session.spawn(self._subscribe(bus)))
        session.on_signal("PrepareForSleep", self._on_prepare)
        session.on_signal("PrepareForShutdown", self.set_halting)
        session.on_signal("NameOwnerChanged", self._on_owner)
        registry.replaced.listen(lambda name, new: self._apply())

    def set_halting(self, halting: bool) -> None:
        """Darken every backlight for a shutdown, or end that if the shutdown is called off.

        This needs no inhibitor, since the daemon waits for its chips when it stops.
        """
        self._halting = halting
        self._apply()

    async def _subscribe(self, bus: Bus) -> None:
        """On each new connection to the bus, ask for logind's signals and for an inhibitor."""
        # If the bus went away during sleep, so did the news of waking.
        self._set_asleep(False)
        with suppress(DBusError):
            for event in ("Sleep", "Shutdown"):
                await bus.ask_broker("AddMatch", "s", _RULE.format(event))
            await bus.ask_broker("AddMatch", "s", owner_rule(_LOGIND))
        await self._inhibit()

    def _on_owner(self, name: str, old_owner: str, new_owner: str) -> None:
        """When logind starts or restarts, take the system to be up, and get a new inhibitor."""
        if name == _LOGIND and new_owner:
            self.set_halting(False)
            self._on_prepare(False)

    def _on_prepare(self, sleeping: bool) -> None:
        """Handle PrepareForSleep, which carries True before sleep and False after it."""
        self._set_asleep(sleeping)
        self._session.spawn(self._release_when_dark() if sleeping else self._inhibit())

    def _set_asleep(self, asleep: bool) -> None:
        if asleep != self._asleep:
            self._asleep = asleep
            self.sleep_changed.emit(asleep)
        self._apply()

    def _apply(self) -> None:
        """Tell every backlight whether the system is halting, and whether it is asleep."""
        for backlight in self._registry.backlights.values():
            backlight.set_dark("shutdown", self._halting)
            backlight.set_asleep(self._asleep)

    async def _release_when_dark(self) -> None:
        """Let sleep go ahead once the chips have done their work, or after `_PATIENCE_S`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_S):
                for backlight in list(self._registry.backlights.values()):
                    await backlight.supervisor.settled()
        if self._asleep:
            self._replace_inhibitor(None)

    async def _inhibit(self) -> None:
        """Ask logind for an inhibitor. If sleep has begun meanwhile, release it when dark."""
        if not (bus := self._session.bus):
            return
        why = ["sleep", "wledd", "Switching the backlights off", "delay"]
        try:
            reply = await bus.ask(_LOGIND, _PATH, f"{_MANAGER}.Inhibit", "ssss", why)
        except DBusError as error:
            if error.type != ERROR + "ServiceUnknown":
                log.warning("logind will not wait for the backlights before sleep: %s", error.text)
            return
        self._replace_inhibitor(reply.unix_fds.pop(reply.body[0]))
        for unwanted in reply.unix_fds:
            os.close(unwanted)
        if self._asleep:
            await self._release_when_dark()

    def _replace_inhibitor(self, inhibitor: int | None) -> None:
        """Close the inhibitor that is held, if any, and keep this one."""
        if self._inhibitor is not None:
            os.close(self._inhibitor)
        self._inhibitor = inhibitor
