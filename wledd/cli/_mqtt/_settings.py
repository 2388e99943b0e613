"""Checks the command line, and reads the files that it names."""

import argparse
import hmac
import os
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from wledd.base.errors import UsageError
from wledd.base.text import printable, read_text

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MACHINE_ID_FILES = (Path("/etc/machine-id"), Path("/var/lib/dbus/machine-id"))
_CREDENTIAL = "password"
_MOST_FIELD_BYTES = 65535  # MQTT gives a user's name and a password 16 bits of length.
_PASSWORD_IN_SIGHT = (
    "anyone on this machine can read a command line, so it may not hold a password; "
    "use --password-file, or a systemd credential"
)


@dataclass(frozen=True)
class Broker:
    """Where the broker is, and how to log in."""

    host: str
    port: int
    tls: ssl.SSLContext | None
    user: str | None
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


@dataclass(frozen=True)
class Settings:
    """All that the command line says."""

    broker: Broker
    machine: str
    """Tells this machine from the others on the broker."""

    discovery_prefix: str
    bus: str | None


def read_settings(arguments: argparse.Namespace) -> Settings:
    if arguments.password is not None:
        raise UsageError(_PASSWORD_IN_SIGHT)
    broker = _broker(arguments.broker, arguments.ca_file, arguments.password_file)
    if arguments.id is not None and not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", arguments.id):
        raise UsageError(f"--id {arguments.id!r}: allowed: 1 to 64 of A-Z, a-z, 0-9, _ and -")
    prefix = arguments.discovery_prefix
    if not (re.fullmatch(r"[^/+#$]{1,64}(/[^/+#]{1,64}){0,7}", prefix) and prefix.isprintable()):
        raise UsageError(
            f"--discovery-prefix {prefix!r}: give a topic with no wildcard, such as homeassistant"
        )
    return Settings(broker, arguments.id or _machine(), prefix, arguments.bus)


def _broker(address: str, ca_file: str | None, password_file: str | None) -> Broker:
    scheme, user, host, port = _split(address)
    if ca_file is not None and scheme != "mqtts":
        raise UsageError("--ca-file needs an address that starts with mqtts://")
    password = _password(password_file)
    if password is not None and user is None:
        raise UsageError(f"a password needs a user; give the address as {scheme}://USER@HOST")
    return Broker(host, port, _tls(ca_file) if scheme == "mqtts" else None, user, password)


def _split(address: str) -> tuple[str, str | None, str, int]:
    """Return the scheme, user, host and port. No error repeats what may hold a password."""
    # Not by urlsplit, which takes a password with a / or a # in it for a port and a path.
    if ":" in re.sub(r"^\w+://", "", address).rpartition("@")[0]:
        raise UsageError(_PASSWORD_IN_SIGHT)
    form = "give the broker's address as mqtt://HOST:PORT or mqtts://USER@HOST:PORT"
    try:
        url = urlsplit(address)
        host, user = url.hostname or "", unquote(url.username or "", errors="strict")
        host.encode("idna")
    except ValueError:
        raise UsageError(f"the host or the user is not valid; {form}") from None
    if url.scheme not in _PORTS or not host:
        raise UsageError(form)
    if url.path not in ("", "/") or url.query or url.fragment:
        raise UsageError(f"nothing may follow the port; {form}")
    if " " in host or not (host + user).isprintable() or len(user.encode()) > _MOST_FIELD_BYTES:
        raise UsageError(f"the host or the user is not valid; {form}")
    with suppress(ValueError):
        if url.port != 0:
            return url.scheme, user or None, host, url.port or _PORTS[url.scheme]
    raise UsageError(f"the port must be 1 to 65535; {form}")


def _password(file: str | None) -> str | None:
    """Read the file, or else the systemd credential if there is one."""
    if file is None:
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        file = f"{folder}/{_CREDENTIAL}"
        if not folder or not os.path.lexists(file):
            return None
    password = read_text(Path(file), 2**20).rstrip("\n")
    if not password or "\n" in password or len(password.encode()) > _MOST_FIELD_BYTES:
        raise UsageError(f"{printable(file)}: it must hold the password alone, on one line")
    return password


def _tls(ca_file: str | None) -> ssl.SSLContext:
    """Check the broker's certificate and its name, by this CA or else by the system's."""
    # From Python 3.13, create_default_context() would refuse the usual home-made CA for having
    # no key usage.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if ca_file is None:
            context.load_default_certs()
        else:
            context.load_verify_locations(ca_file)
    except ssl.SSLError:
        raise UsageError(f"--ca-file {ca_file}: it holds no certificate in PEM form") from None
    except OSError as error:
        raise UsageError(f"--ca-file {ca_file}: cannot read it: {error.strerror}") from None
    return context


def _machine() -> str:
    """A keyed hash of the machine's ID, which machine-id(5) says to keep off the network."""
    for path in _MACHINE_ID_FILES:
        with suppress(OSError):
            if re.fullmatch(rb"[0-9a-f]{32}", secret := path.read_bytes().strip()):
                return hmac.new(secret, b"wledd-mqtt", "sha256").hexdigest()[:12]
    raise UsageError("this machine has no /etc/machine-id; name it with --id, as in --id kitchen")
