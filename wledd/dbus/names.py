"""The D-Bus names that wledd has and uses. A key press imports this, so it imports nothing."""

__all__ = [
    "BACKLIGHT",
    "BROKER",
    "BROKER_PATH",
    "ERROR",
    "MANAGER",
    "NAME",
    "OBJECT_MANAGER",
    "PROPERTIES",
    "ROOT",
    "SIMULATOR",
    "object_path",
]

NAME = "org.wledd.Backlight1"
ROOT = "/org/wledd/Backlight1"
BACKLIGHT = "org.wledd.Backlight1"
MANAGER = "org.wledd.Manager1"
SIMULATOR = "org.wledd.Simulator1"
PROPERTIES = "org.freedesktop.DBus.Properties"
OBJECT_MANAGER = "org.freedesktop.DBus.ObjectManager"
BROKER = "org.freedesktop.DBus"
BROKER_PATH = "/org/freedesktop/DBus"
ERROR = "org.freedesktop.DBus.Error."


def object_path(name: str) -> str:
    """A name that cannot stand in a path is escaped as systemd does: `a-b` becomes `a_2db`."""
    if "-" in name or "." in name:
        name = "".join(
            letter if letter.isalpha() or (letter.isdigit() and place) else f"_{ord(letter):02x}"
            for place, letter in enumerate(name)
        )
    return f"{ROOT}/{name}"
