"""Who may do what. Anyone may read."""

import asyncio
import grp
import os
import pwd
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple, TypeVar

from dbus_next.constants import MessageType
from dbus_next.errors import DBusError
from dbus_next.message import Message
from dbus_next.signature import Variant

from wledd.dbus.connection import Bus, owner_rule

_K = TypeVar("_K")
_V = TypeVar("_V")

# How long an answer stands for the connection that it was given about.
POLKIT_TRUSTED_S = 2.0
# polkit announces new logins and rules, but a rule may also read the clock.
_UNTIL_CHANGED_S = 300.0
_MOST_CALLERS = 1024
_POLKIT = "org.freedesktop.PolicyKit1"
_AUTHORITY = f"{_POLKIT}.Authority"
_PASSWORD_PATIENCE_S = 120.0


class Right(Enum):
    """The values are polkit actions."""

    READ = ""
    SET = "org.wledd.backlight1.set"
    ADMINISTER = "org.wledd.backlight1.administer"


class Verdict(Enum):
    YES = auto()
    NO = auto()
    NEEDS_PASSWORD = auto()
    GONE = auto()
    """The caller left the bus before it could be known."""


class _Caller(NamedTuple):
    uid: int | None
    groups: tuple[int, ...]

    @property
    def administrator(self) -> bool:
        # Whoever runs the daemon could as well send it a signal.
        return self.uid in (0, os.getuid())

    @property
    def in_video(self) -> bool:
        with suppress(KeyError):
            return grp.getgrnam("video").gr_gid in self.groups
        return False


class Access:
    """For one connection to the bus, which never gives a unique name out twice."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._loop = asyncio.get_running_loop()
        self._callers: dict[str, tuple[_Caller, bool]] = {}
        """With whether each may set without asking polkit."""

        self._answers: dict[str | _Caller, tuple[bool, float]] = {}
        """About setting, by connection. A plain yes is also kept by user, as logind would."""

        self._hears_changes = False

    async def follow_polkit(self) -> None:
        """Once changes are heard, a key press need not wait for polkit each time."""
        self._bus.add_message_handler(self._on_signal)
        changed = f"type='signal',sender='{_POLKIT}',interface='{_AUTHORITY}',member='Changed'"
        with suppress(DBusError):
            for rule in (changed, owner_rule(_POLKIT)):
                await self._bus.ask_broker("AddMatch", "s", rule)
            self._hears_changes = True

    def known(self, sender: str, right: Right) -> bool | None:
        """The verdict, or None if someone must be asked."""
        if right is Right.READ:
            return True
        if sender not in self._callers:
            return None
        caller, may_set = self._callers[sender]
        if right is not Right.SET:
            return caller.administrator or None
        answers = (self._answers.get(key) for key in (sender, caller))
        now_s = self._loop.time()
        return may_set or next((a[0] for a in answers if a and now_s < a[1]), None)

    async def check(self, sender: str, right: Right, interactive: bool) -> bool:
        return await self.verdict(sender, right, interactive) is Verdict.YES

    async def verdict(self, sender: str, right: Right, interactive: bool) -> Verdict:
        if sender not in self._callers:
            try:
                caller = await self._identify(sender)
            except DBusError:
                return Verdict.YES if self._bus.is_private else Verdict.GONE
            _keep(self._callers, sender, (caller, caller.administrator or caller.in_video))
        caller = self._callers[sender][0]
        if (known := self.known(sender, right)) is not None:
            return Verdict.YES if known else Verdict.NO
        # A change that is announced meanwhile puts a new table in place of this one.
        answers = self._answers
        verdict, lasting = await self._ask_polkit(sender, right, interactive=False)
        if verdict is Verdict.NEEDS_PASSWORD and interactive:
            verdict, _ = await self._ask_polkit(sender, right, interactive=True)
        if right is Right.SET and verdict in (Verdict.YES, Verdict.NO):
            now_s = self._loop.time()
            _keep(answers, sender, (verdict is Verdict.YES, now_s + POLKIT_TRUSTED_S))
            if lasting and self._hears_changes and caller.uid is not None:
                _keep(answers, caller, (True, now_s + _UNTIL_CHANGED_S))
        return verdict

    def _on_signal(self, message: Message) -> None:
        # A forged one can do no more than make wledd ask again.
        if message.message_type is MessageType.SIGNAL and (
            message.interface == _AUTHORITY or message.body[:1] == [_POLKIT]
        ):
            self._answers = {}

    async def _identify(self, sender: str) -> _Caller:
        credentials = await self._bus.ask_broker("GetConnectionCredentials", "s", sender)
        if "UnixUserID" not in credentials:
            return _Caller(None, ())
        uid, groups = credentials["UnixUserID"].value, []
        if "UnixGroupIDs" in credentials:
            groups = credentials["UnixGroupIDs"].value
        else:
            with suppress(KeyError):
                user = pwd.getpwuid(uid)
                groups = os.getgrouplist(user.pw_name, user.pw_gid)
        return _Caller(uid, tuple(groups))

    async def _ask_polkit(
        self, sender: str, right: Right, interactive: bool
    ) -> tuple[Verdict, bool]:
        """With whether it is a yes that rests on no password."""
        subject = ["system-bus-name", {"name": Variant("s", sender)}]
        try:
            allowed, challenged, details = await self._bus.fetch(
                _POLKIT,
                "/org/freedesktop/PolicyKit1/Authority",
                f"{_AUTHORITY}.CheckAuthorization",
                "(sa{sv})sa{ss}us",
                [subject, right.value, {}, int(interactive), ""],
                timeout_s=_PASSWORD_PATIENCE_S,
            )
        except DBusError:
            return (Verdict.NO if await self._is_there(sender) else Verdict.GONE), False
        if allowed:
            return Verdict.YES, "polkit.temporary_authorization_id" not in details
        return (Verdict.NEEDS_PASSWORD if challenged else Verdict.NO), False

    async def _is_there(self, sender: str) -> bool:
        with suppress(DBusError):
            return bool(await self._bus.ask_broker("NameHasOwner", "s", sender))
        return False


def _keep(table: dict[_K, _V], key: _K, value: _V) -> None:
    if len(table) >= _MOST_CALLERS:
        del table[next(iter(table))]
    table[key] = value
