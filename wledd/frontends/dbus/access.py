"""Who may do what. Anyone may read."""

import asyncio
import grp
import os
import pwd
from contextlib import suppress
from enum import Enum
from typing import NamedTuple

from dbus_next.errors import DBusError
from dbus_next.signature import Variant

from wledd.bus import Bus

# A login that stops being the active one loses its right this soon.
POLKIT_TRUSTED_S = 2.0
_MOST_CALLERS = 1024
_POLKIT = "org.freedesktop.PolicyKit1"
_PASSWORD_PATIENCE_S = 120.0


class Right(Enum):
    """The values are polkit actions."""

    READ = ""
    SET = "org.wledd.backlight1.set"
    ADMINISTER = "org.wledd.backlight1.administer"


class _Caller(NamedTuple):
    administrator: bool
    in_video: bool


class Access:
    """For one connection to the bus, which never gives a unique name out twice."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._loop = asyncio.get_running_loop()
        self._callers: dict[str, _Caller] = {}
        self._answers: dict[str, tuple[bool, float]] = {}

    def known(self, sender: str, right: Right) -> bool | None:
        """The verdict, or None if someone must be asked."""
        if right is Right.READ:
            return True
        if not (caller := self._callers.get(sender)):
            return None
        if caller.administrator or (right is Right.SET and caller.in_video):
            return True
        if right is Right.SET and (answer := self._answers.get(sender)):
            allowed, until_s = answer
            return allowed if self._loop.time() < until_s else None
        return None

    async def check(self, sender: str, right: Right, interactive: bool) -> bool:
        try:
            if sender not in self._callers:
                self._remember(sender, await self._identify(sender))
        except DBusError:
            return False
        if (verdict := self.known(sender, right)) is not None:
            return verdict
        allowed = await self._ask_polkit(sender, right, interactive)
        if right is Right.SET and sender in self._callers:
            self._answers[sender] = (allowed, self._loop.time() + POLKIT_TRUSTED_S)
        return allowed

    def _remember(self, sender: str, caller: _Caller) -> None:
        if len(self._callers) >= _MOST_CALLERS:
            oldest = next(iter(self._callers))
            del self._callers[oldest]
            self._answers.pop(oldest, None)
        self._callers[sender] = caller

    async def _identify(self, sender: str) -> _Caller:
        credentials = await self._bus.ask_broker("GetConnectionCredentials", "s", sender)
        if "UnixUserID" not in credentials:
            return _Caller(administrator=False, in_video=False)
        uid = credentials["UnixUserID"].value
        # Whoever runs the daemon could as well send it a signal.
        if uid in (0, os.getuid()):
            return _Caller(administrator=True, in_video=True)
        in_video = False
        with suppress(KeyError):
            if "UnixGroupIDs" in credentials:
                groups = credentials["UnixGroupIDs"].value
            else:
                user = pwd.getpwuid(uid)
                groups = os.getgrouplist(user.pw_name, user.pw_gid)
            in_video = grp.getgrnam("video").gr_gid in groups
        return _Caller(administrator=False, in_video=in_video)

    async def _ask_polkit(self, sender: str, right: Right, interactive: bool) -> bool:
        subject = ["system-bus-name", {"name": Variant("s", sender)}]
        try:
            answer = await self._bus.fetch(
                _POLKIT,
                "/org/freedesktop/PolicyKit1/Authority",
                f"{_POLKIT}.Authority.CheckAuthorization",
                "(sa{sv})sa{ss}us",
                [subject, right.value, {}, int(interactive), ""],
                timeout_s=_PASSWORD_PATIENCE_S,
            )
        except DBusError:
            return False
        return bool(answer[0])
