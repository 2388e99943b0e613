"""What clients hold: a cap, or the light awake. Each ends when its client leaves the bus."""

from contextlib import suppress
from itertools import count
from typing import NamedTuple

from dbus_next.errors import DBusError

from wledd.core.backlight import Backlight, Cap, checked_fade
from wledd.core.refusals import InvalidRequest, NotNow
from wledd.core.registry import Registry
from wledd.dbus.connection import owner_rule
from wledd.dbus.session import BusSession

_MOST_EACH = 16
_MOST = 256
_LONGEST_REASON = 64


class _Hold(NamedTuple):
    sender: str
    backlight: str
    share: float | None
    """Of the scale, which a reload may change. None keeps it awake instead."""

    reason: str


class Holds:
    def __init__(self, session: BusSession, registry: Registry) -> None:
        self._session, self._registry = session, registry
        self._holds: dict[int, _Hold] = {}
        self._cookies = count(1)
        session.on_signal("NameOwnerChanged", self._on_owner)
        session.closed.listen(self._drop_all)
        registry.replaced.listen(self._carry_over)

    def hold(self, backlight: Backlight, sender: str, limit: int, reason: str, fade_ms: int) -> int:
        checked_fade(fade_ms)
        if limit > backlight.settings.max_brightness:
            raise InvalidRequest(
                f"limit {limit}: allowed: 0 to {backlight.settings.max_brightness}"
            )
        if not (0 < len(reason) <= _LONGEST_REASON and reason.isprintable()):
            raise InvalidRequest(f"a reason is 1 to {_LONGEST_REASON} printable characters")
        share = limit / backlight.settings.max_brightness
        return self._add(_Hold(sender, backlight.name, share, reason), backlight, fade_ms)

    def keep_awake(self, backlight: Backlight, sender: str) -> None:
        if (hold := _Hold(sender, backlight.name, None, "")) not in self._holds.values():
            self._add(hold, backlight, 0)

    def _add(self, hold: _Hold, backlight: Backlight, fade_ms: int) -> int:
        held = len(self._cookies_of(hold.sender))
        if held >= _MOST_EACH or len(self._holds) >= _MOST:
            raise NotNow(f"too many holds: {_MOST_EACH} for a client, and {_MOST} in all")
        if not held:
            self._session.spawn(self._watch(hold.sender))
        self._holds[cookie := next(self._cookies)] = hold
        self._apply(cookie, backlight, fade_ms)
        return cookie

    def dim(
        self, backlight: Backlight, sender: str, factor: float, reason: str, fade_ms: int
    ) -> int:
        if not 0 <= factor <= 1:
            raise InvalidRequest(f"factor {factor}: allowed: 0 to 1")
        return self.hold(backlight, sender, backlight.dimmed_level(factor, None), reason, fade_ms)

    def release(self, sender: str, cookie: int) -> None:
        if cookie not in self._cookies_of(sender):
            raise InvalidRequest(f"this connection has no hold {cookie}")
        name = self._holds.pop(cookie).backlight
        if backlight := self._registry.backlights.get(name):
            # Whoever ends an idle dim is back, and waiting.
            backlight.set_cap(cookie, None, backlight.settings.fade_ms)
            backlight.keep_awake(cookie, False)
        if not self._cookies_of(sender):
            self._session.spawn(self._ask("RemoveMatch", owner_rule(sender)))

    def _on_owner(self, name: str, old_owner: str, new_owner: str) -> None:
        if not new_owner:
            self._drop_all(name)

    def _cookies_of(self, sender: str | None) -> list[int]:
        return [cookie for cookie, hold in self._holds.items() if sender in (hold.sender, None)]

    def _drop_all(self, sender: str | None = None) -> None:
        for cookie in self._cookies_of(sender):
            self.release(self._holds[cookie].sender, cookie)

    def _carry_over(self, name: str, backlight: Backlight | None) -> None:
        for cookie, hold in self._holds.items():
            if backlight and hold.backlight == name:
                self._apply(cookie, backlight, 0)

    def _apply(self, cookie: int, backlight: Backlight, fade_ms: int) -> None:
        hold = self._holds[cookie]
        if hold.share is None:
            backlight.keep_awake(cookie, True)
            return
        limit = max(round(hold.share * backlight.settings.max_brightness), int(hold.share > 0))
        backlight.set_cap(cookie, Cap(limit, hold.reason, held=True), fade_ms)

    async def _watch(self, sender: str) -> None:
        await self._ask("AddMatch", owner_rule(sender))
        # It may have left before the rule was in place.
        with suppress(DBusError):
            if (bus := self._session.bus) and not await bus.ask_broker("NameHasOwner", "s", sender):
                self._drop_all(sender)

    async def _ask(self, member: str, rule: str) -> None:
        if bus := self._session.bus:
            with suppress(DBusError):
                await bus.ask_broker(member, "s", rule)
