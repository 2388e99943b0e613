"""Every reason to be dark. A new one is a line here, and a watcher that calls `set_dark`."""

from typing import NamedTuple

__all__ = ["DARK_REASONS", "REASONS", "Reason"]


class Reason(NamedTuple):
    """What is special about one reason to be dark."""

    unattended: bool = False
    """wledd will not be there to hold a line, so the chips must stay off by themselves."""

    by_sensor: bool = False
    """A sensor can stick, so `Wake` overrides this until the sensor next changes."""

    screen_off: bool = False
    """The panel driver has switched off, and with it any chip that it powers."""


REASONS = {
    "shutdown": Reason(unattended=True),
    "sleep": Reason(unattended=True, screen_off=True),
    "power": Reason(),
    "lid": Reason(by_sensor=True),
    "presence": Reason(by_sensor=True),
    "display": Reason(screen_off=True),
    "refresh-rate": Reason(),
    "schedule": Reason(),
    "idle": Reason(),
}

DARK_REASONS = tuple(REASONS)
"""Any one keeps a backlight dark. The first that holds is the one reported."""
