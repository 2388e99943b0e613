"""D-Bus interfaces as tables.

dbus-next's own service classes do not tell a method or a setter who is calling, so they cannot
check permissions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from dbus_next.signature import Variant

from wledd.frontends.dbus.access import Right


def _pairs(arguments: str) -> list[list[str]]:
    return [argument.split(":") for argument in arguments.split()]


def signature_of(arguments: str) -> str:
    """The signature of arguments written as "value:u fade_ms:u"."""
    return "".join(kind for _, kind in _pairs(arguments))


@dataclass
class Method:
    call: Callable[..., Any]
    right: Right
    inputs: str = ""
    output: str = ""
    wants_sender: bool = False

    def __post_init__(self) -> None:
        self.in_signature, self.out_signature = signature_of(self.inputs), signature_of(self.output)


@dataclass
class Property:
    signature: str
    get: Callable[[], Any]
    set: Callable[[Any], None] | None = None


@dataclass
class Interface:
    name: str
    methods: dict[str, Method] = field(default_factory=dict)
    properties: dict[str, Property] = field(default_factory=dict)
    signals: dict[str, str] = field(default_factory=dict)
    read_all: Callable[[], Iterable[Any]] | None = None
    """Gives every property's value, in order and as of one moment."""

    def values(self) -> dict[str, Any]:
        values = self.read_all() if self.read_all else (p.get() for p in self.properties.values())
        return dict(zip(self.properties, values, strict=True))

    def variants(self) -> dict[str, Variant]:
        return {
            name: Variant(self.properties[name].signature, v) for name, v in self.values().items()
        }

    def xml(self) -> str:
        def arguments(written: str, direction: str = "") -> str:
            extra = f' direction="{direction}"' if direction else ""
            return "".join(f'<arg name="{n}" type="{t}"{extra}/>' for n, t in _pairs(written))

        members = []
        for name, method in self.methods.items():
            both = arguments(method.inputs, "in") + arguments(method.output, "out")
            members.append(f'<method name="{name}">{both}</method>')
        for name, written in self.signals.items():
            members.append(f'<signal name="{name}">{arguments(written)}</signal>')
        for name, each in self.properties.items():
            access = "readwrite" if each.set else "read"
            members.append(f'<property name="{name}" type="{each.signature}" access="{access}"/>')
        return "\n  ".join([f'<interface name="{self.name}">', *members]) + "\n</interface>"
