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
