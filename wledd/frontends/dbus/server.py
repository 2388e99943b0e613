"""Serves interface tables on the bus: dispatch, permissions, and the standard interfaces."""

import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable
from inspect import iscoroutine
from typing import Any

from dbus_next.constants import MessageFlag, MessageType
from dbus_next.errors import DBusError
from dbus_next.introspection import Node
from dbus_next.message import Message
from dbus_next.signature import Variant

from wledd.core.refusals import InvalidRequest, NotNow, Refusal, Unsupported
from wledd.dbus.connection import ERROR, NAME, OBJECT_MANAGER, PROPERTIES, ROOT, Bus
from wledd.frontends.dbus.access import Access, Right, Verdict
from wledd.frontends.dbus.interface import Interface, Method, Property, signature_of

log = logging.getLogger(__name__)

Spawn = Callable[[Any], None]

_ERROR_NAMES = {
    InvalidRequest: "InvalidArgs",
    Unsupported: "NotSupported",
    NotNow: "LimitsExceeded",
}
_DENIALS = {
    Right.SET: "only root, the video group and the active local login may do that",
    Right.ADMINISTER: "only an administrator may do that; try sudo",
}
_CURE = "wait for the reply: use busctl or wledctl, or give dbus-send --print-reply"
_LOG_EVERY_S = 60.0
_MOST_WAITING = 10_000
_INTROSPECTABLE = "org.freedesktop.DBus.Introspectable"
_PEER = "org.freedesktop.DBus.Peer"
_OBJECT_SIGNALS = {
    "InterfacesAdded": "object_path:o interfaces_and_properties:a{sa{sv}}",
    "InterfacesRemoved": "object_path:o interfaces:as",
}


def _error(name: str, text: str) -> DBusError:
    return DBusError(ERROR + name, text)


class Server:
    def __init__(self, spawn: Spawn) -> None:
        self._spawn = spawn
        self._bus: Bus | None = None
        self._waiting: dict[str, deque[Message]] = {}
        """Calls held in order, behind one whose sender is being checked."""

        self._ignored, self._ignored_logged_at_s = 0, -math.inf
        listing = Method(self._managed_objects, Right.READ, output="objects:a{oa{sa{sv}}}")
        manager = Interface(OBJECT_MANAGER, {"GetManagedObjects": listing}, signals=_OBJECT_SIGNALS)
        self._objects: dict[str, dict[str, Interface]] = {ROOT: {OBJECT_MANAGER: manager}}

    def attach(self, bus: Bus) -> None:
        self._bus, self._access, self._waiting = bus, Access(bus), {}
        bus.add_message_handler(self._on_message)
        self._spawn(self._access.follow_polkit())

    def export(self, path: str, interface: Interface) -> None:
        is_new = path not in self._objects
        self._objects.setdefault(path, {})[interface.name] = interface
        if is_new:
            self.emit(
                ROOT,
                OBJECT_MANAGER,
                "InterfacesAdded",
                path,
                {interface.name: interface.variants()},
            )

    def unexport(self, path: str) -> None:
        self.emit(ROOT, OBJECT_MANAGER, "InterfacesRemoved", path, list(self._objects.pop(path)))

    def emit(self, path: str, interface: str, member: str, *body: Any) -> None:
        signature = signature_of(self._objects[path][interface].signals[member])
        self._post(Message.new_signal(path, interface, member, signature, [*body]))

    def emit_changes(self, path: str, interface: Interface, values: dict[str, Any]) -> None:
        changed = {n: Variant(interface.properties[n].signature, v) for n, v in values.items()}
        body = [interface.name, changed, []]
        self._post(Message.new_signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", body))

    def _post(self, message: Message) -> None:
        if self._bus:
            self._bus.post(message)

    # Dispatch.

    def _on_message(self, call: Message) -> bool:
        if call.message_type is MessageType.SIGNAL and call.destination == NAME:
            self._note_ignored(call, "it came as a signal, which is dbus-send's default")
        if call.message_type is not MessageType.METHOD_CALL:
            return False
        if call.interface == _PEER and call.member == "Ping":
            return False
        if (waiting := self._waiting.get(call.sender)) is None:
            if not self._try(call):
                self._waiting[call.sender] = deque([call])
                self._spawn(self._check_in_order(call.sender))
        elif len(waiting) < _MOST_WAITING:
            waiting.append(call)
        else:
            self._refuse(call, _error("LimitsExceeded", "too many calls await a permission check"))
        return True

    async def _check_in_order(self, sender: str) -> None:
        everyone = self._waiting
        waiting = everyone[sender]
        # A new connection to the bus starts a new table, and gives the old names to others.
        while waiting and everyone is self._waiting:
            call = waiting.popleft()
            if not self._try(call):
                interactive = bool(call.flags & MessageFlag.ALLOW_INTERACTIVE_AUTHORIZATION)
                right = self._find(call)[0].right
                verdict = await self._access.verdict(sender, right, interactive)
                if verdict is Verdict.GONE:
                    self._note_ignored(call, "its caller left before wledd could learn who it was")
                elif everyone is self._waiting:
                    self._try(call, verdict)
        del everyone[sender]

    def _note_ignored(self, call: Message, why: str) -> None:
        self._ignored += 1
        if (now_s := time.monotonic()) - self._ignored_logged_at_s >= _LOG_EVERY_S:
            more = f" and {self._ignored - 1} more calls" if self._ignored > 1 else ""
            log.warning("ignored %s%s: %s; %s", call.member, more, why, _CURE)
            self._ignored, self._ignored_logged_at_s = 0, now_s

    def _try(self, call: Message, verdict: Verdict | None = None) -> bool:
        """Answer a call, unless its sender must be checked first."""
        try:
            method, arguments = self._find(call)
            if verdict is None:
                if (known := self._access.known(call.sender, method.right)) is None:
                    return False
                verdict = Verdict.YES if known else Verdict.NO
            if verdict is not Verdict.YES:
                challenged = verdict is Verdict.NEEDS_PASSWORD
                name = "InteractiveAuthorizationRequired" if challenged else "AccessDenied"
                raise _error(name, _DENIALS[method.right])
            result = method.call(*arguments)
            if iscoroutine(result):
                self._spawn(self._reply_later(call, method, result))
            else:
                self._reply(call, method, result)
        except Exception as error:
            self._refuse(call, error)
        return True

    async def _reply_later(self, call: Message, method: Method, result: Awaitable[Any]) -> None:
        try:
            self._reply(call, method, await result)
        except Exception as error:
            self._refuse(call, error)

    def _reply(self, call: Message, method: Method, result: Any) -> None:
        if not call.flags & MessageFlag.NO_REPLY_EXPECTED:
            body = [result] if method.output else []
            self._post(Message.new_method_return(call, method.out_signature, body))

    def _refuse(self, call: Message, error: Exception) -> None:
        if isinstance(error, Refusal):
            error = _error(_ERROR_NAMES[type(error)], str(error))
        elif not isinstance(error, DBusError):
            log.error("%s failed", call.member, exc_info=error)
            error = _error("Failed", "an internal error; see the daemon's log")
        if not call.flags & MessageFlag.NO_REPLY_EXPECTED:
            self._post(Message.new_error(call, error.type, error.text))

    def _find(self, call: Message) -> tuple[Method, list[Any]]:
        if call.member == "Introspect" and call.interface in (_INTROSPECTABLE, None):
            return Method(self._introspect, Right.READ, output="xml:s"), [call.path]
        if call.interface == _PEER and call.member == "GetMachineId":
            return Method(self._machine_id, Right.READ, output="id:s"), []
        if (interfaces := self._objects.get(call.path)) is None:
            raise _error("UnknownObject", f"there is nothing at {call.path}")
        if call.interface == PROPERTIES:
            return self._find_property_call(call), call.body[2:]
        for interface in self._select(interfaces, call.interface):
            if method := interface.methods.get(call.member):
                _expect(call, method.in_signature)
                return method, [call.sender, *call.body] if method.wants_sender else call.body
        raise _error("UnknownMethod", f"{call.path} has no method {call.member}")

    @staticmethod
    def _select(interfaces: dict[str, Interface], name: str | None) -> list[Interface]:
        if not name:
            return list(interfaces.values())
        if name not in interfaces:
            raise _error("UnknownInterface", f"this object has no interface {name}")
        return [interfaces[name]]

    # The standard interfaces.

    def _find_property_call(self, call: Message) -> Method:
        if not (signature := {"GetAll": "s", "Get": "ss", "Set": "ssv"}.get(call.member)):
            raise _error("UnknownMethod", f"{PROPERTIES} has no method {call.member}")
        _expect(call, signature)
        if call.member == "GetAll" and call.body[0] in (PROPERTIES, _INTROSPECTABLE, _PEER):
            return Method(dict, Right.READ, output="values:a{sv}")
        interfaces = self._select(self._objects[call.path], call.body[0])
        if call.member == "GetAll":
            values = {name: v for each in interfaces for name, v in each.variants().items()}
            return Method(lambda: values, Right.READ, output="values:a{sv}")
        name = call.body[1]
        found = next((i.properties[name] for i in interfaces if name in i.properties), None)
        if found is None:
            raise _error("UnknownProperty", f"{call.path} has no property {name}")
        if call.member == "Get":
            return Method(
                lambda: Variant(found.signature, found.get()), Right.READ, output="value:v"
            )
        return _setter(name, found, call.body[2])

    def _managed_objects(self) -> dict[str, dict[str, dict[str, Variant]]]:
        return {
            path: {name: interface.variants() for name, interface in interfaces.items()}
            for path, interfaces in self._objects.items()
            if path != ROOT
        }

    async def _machine_id(self) -> Any:
        assert self._bus
        return await self._bus.fetch("org.freedesktop.DBus", "/", f"{_PEER}.GetMachineId")

    def _introspect(self, path: str) -> str:
        from xml.etree.ElementTree import tostring

        prefix = path.rstrip("/") + "/"
        below = {p[len(prefix) :].partition("/")[0] for p in self._objects if p.startswith(prefix)}
        if not below and path not in self._objects:
            raise _error("UnknownObject", f"there is nothing at {path}")
        standard = (i for i in Node.default().interfaces if i.name != OBJECT_MANAGER)
        parts = [tostring(interface.to_xml(), "unicode") for interface in standard]
        parts += [interface.xml() for interface in self._objects.get(path, {}).values()]
        parts += [f'<node name="{name}"/>' for name in sorted(below)]
        return "\n".join(["<node>", *parts, "</node>\n"])


def _expect(call: Message, signature: str) -> None:
    if call.signature != signature:
        raise _error("InvalidArgs", f'{call.member} takes "{signature}", not "{call.signature}"')


def _setter(name: str, target: Property, value: Variant) -> Method:
    if not (store := target.set):
        raise _error("PropertyReadOnly", f"{name} is read-only")
    if value.signature != target.signature:
        raise _error("InvalidArgs", f'{name} takes "{target.signature}", not "{value.signature}"')
    return Method(lambda variant: store(variant.value), Right.SET)
