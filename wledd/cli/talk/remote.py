"""Calls to a running wledd that block. A key press pays for every import, and this needs few."""

from __future__ import annotations

import os

from jeepney import (
    DBusAddress,
    HeaderFields,
    MatchRule,
    MessageFlag,
    MessageType,
    message_bus,
    new_method_call,
)
from jeepney.io.blocking import open_dbus_connection

from wledd.base.errors import Failure, UsageError
from wledd.dbus.names import (
    BACKLIGHT,
    ERROR,
    MANAGER,
    NAME,
    PROPERTIES,
    ROOT,
    SIMULATOR,
    object_path,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence
    from typing import Any

__all__ = ["NotRunning", "Remote", "buses_to_try", "chosen", "explained", "unreachable"]

_TIMEOUT_S = 25.0
_SYSTEM_BUS = "unix:path=/var/run/dbus/system_bus_socket"


class NotRunning(Failure):
    pass


def buses_to_try(which: str | None) -> list[str]:
    """With no bus named, the system's and then the session's, where a simulation may be."""
    if which:
        return [which]
    return ["system", "session"] if "DBUS_SESSION_BUS_ADDRESS" in os.environ else ["system"]


def _how_to_start() -> str:
    from wledd.base._init_system import how_to

    return f"{how_to('start')}, or try it without a board: `wledd --simulate`"


def unreachable(cause: object) -> NotRunning:
    return NotRunning(f"no wledd to talk to: {cause}; {_how_to_start()}")


def explained(error_name: str, text: str, method: str) -> Failure:
    kind = error_name.removeprefix(ERROR)
    if kind in ("ServiceUnknown", "NameHasNoOwner", "Disconnected"):
        return NotRunning(f"wledd is not running; {_how_to_start()}")
    if kind == "UnknownInterface" and method.startswith(SIMULATOR):
        return Failure("this wledd drives real hardware; `sim` needs `wledd --simulate`")
    return (UsageError if kind == "InvalidArgs" else Failure)(text)


def chosen(asked: Sequence[str], names: list[str]) -> list[str]:
    for name in asked:
        if name not in names:
            raise UsageError(f"no backlight is named {name!r}; there is: {', '.join(names)}")
    return list(dict.fromkeys(asked)) or names


class Remote:
    def __init__(self, which: str) -> None:
        self._connection = _connect(which)
        self.names: list[str] = []

    @classmethod
    def open(cls, which: str | None) -> Remote:
        failures = []
        for candidate in buses_to_try(which):
            try:
                remote = cls(candidate)
                remote.list_backlights()
            except NotRunning as error:
                failures.append(error)
            else:
                return remote
        raise failures[0]

    def list_backlights(self) -> list[str]:
        self.names = list(self._call(ROOT, f"{PROPERTIES}.Get", "ss", MANAGER, "Backlights")[1])
        return self.names

    def properties(self, name: str) -> dict[str, Any]:
        variants = self._call(object_path(name), f"{PROPERTIES}.GetAll", "s", BACKLIGHT)
        return {key: value for key, (_, value) in variants.items()}

    def get(self, name: str, key: str) -> Any:
        return self._call(object_path(name), f"{PROPERTIES}.Get", "ss", BACKLIGHT, key)[1]

    def set(self, name: str, key: str, signature: str, value: Any) -> None:
        self._call(
            object_path(name), f"{PROPERTIES}.Set", "ssv", BACKLIGHT, key, (signature, value)
        )

    def call(self, name: str, member: str, signature: str = "", *body: Any) -> Any:
        return self._call(object_path(name), f"{BACKLIGHT}.{member}", signature, *body)

    def reload(self) -> None:
        self._call(ROOT, f"{MANAGER}.Reload")

    def _version(self) -> str:
        return str(self._call(ROOT, f"{PROPERTIES}.Get", "ss", MANAGER, "Version")[1])

    def _board(self) -> str:
        return str(self._call(ROOT, f"{MANAGER}.GetBoard"))

    def _starts_and_stops(self) -> Iterator[None]:
        """Yield now, and whenever wledd starts or stops. Raise when the bus goes."""
        owner = MatchRule(type="signal", sender=message_bus.bus_name, member="NameOwnerChanged")
        owner.add_arg_condition(0, NAME)
        try:
            with self._connection.filter(owner) as news:
                self._connection.send_and_get_reply(message_bus.AddMatch(owner))
                while True:
                    yield
                    self._connection.recv_until_filtered(news)
        except OSError:
            raise explained("Disconnected", "", "") from None

    def simulator(self, member: str, signature: str = "", *body: Any) -> Any:
        return self._call(ROOT, f"{SIMULATOR}.{member}", signature, *body)

    def _call(self, path: str, method: str, signature: str = "", *body: Any) -> Any:
        interface, _, member = method.rpartition(".")
        call = new_method_call(DBusAddress(path, NAME, interface), member, signature or None, body)
        call.header.flags |= MessageFlag.allow_interactive_authorization
        try:
            reply = self._connection.send_and_get_reply(call, timeout=_TIMEOUT_S)
        except TimeoutError:
            raise Failure(f"{NAME} did not answer") from None
        except UnicodeEncodeError:
            raise UsageError("an argument is not valid UTF-8") from None
        except OSError:
            raise explained("Disconnected", "", method) from None
        if reply.header.message_type is MessageType.error:
            name = reply.header.fields[HeaderFields.error_name]
            raise explained(name, str(reply.body[0]) if reply.body else name, method)
        return reply.body[0] if reply.body else None


def _connect(which: str) -> Any:
    standard = which in ("system", "session")
    title = f"the {which} bus" if standard else f"the bus at {which}"
    variable = f"DBUS_{which.upper()}_BUS_ADDRESS"
    address = os.environ.get(variable, _SYSTEM_BUS * (which == "system")) if standard else which
    if address.startswith("unix:") and ("path=" in address or "abstract=" in address):
        try:
            return open_dbus_connection(address, auth_timeout=_TIMEOUT_S)
        except (TimeoutError, ConnectionResetError, BrokenPipeError) as error:
            raise unreachable(f"cannot join {title}: {str(error) or 'no answer'}") from None
        except OSError as error:
            raise unreachable(f"cannot reach {title}: {error.strerror or error}") from None
        except (ValueError, RuntimeError) as error:
            raise unreachable(f"cannot join {title}: {error}") from None
    if standard:
        raise unreachable(f"cannot find {title}: {variable} is unset or wrong")
    raise UsageError(
        f"--bus {which}: not a socket's address; give system, session or unix:path=FILE"
    )
