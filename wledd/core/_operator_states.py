"""The states of a chip on its bus's thread, and what moves it between them. Pure.

There are two tables, because a chip can be lost and found again while it is being held dark. Every
happening is looked up in both, and one that is not listed leaves that state as it is.
docs/chip-states.md draws them.
"""

from enum import Enum, auto


class Contact(Enum):
    """Whether the driver can be used."""

    UNCONNECTED = auto()
    """Nothing has failed, but the driver must connect before it is used."""

    CONNECTED = auto()
    UNREACHABLE = auto()
    """The last attempt failed. A poll makes another, and so does switching on or off."""

    WOKEN_IN_VAIN = auto()
    """Unreachable, and the attempt may have shown as a blink, so it is not simply repeated."""

    CLOSED = auto()


class Gate(Enum):
    """Whether the chip may be lit. Switching it off is always allowed.

    To light a chip that went dark unasked is a rise, which only the flash limit may allow. That
    runs on the event loop, so the gate is shut until the loop has heard of the fall.
    """

    OPEN = auto()
    FALL_UNREPORTED = auto()
    """Shut. The next report will say that the chip went dark."""

    FALL_UNHEARD = auto()
    """Shut. That report is on its way."""


class Happening(Enum):
    """Something that the bus's thread has done or found out."""

    ANSWERED = auto()
    """The driver has connected."""

    DROPPED = auto()
    """The driver was disconnected, so that the chip will be programmed afresh."""

    FAILED = auto()
    """The driver raised an error."""

    BLINKED = auto()
    """The same, while it woke a chip that lights as it wakes."""

    ENDED = auto()
    """The runner was closed."""

    FELL = auto()
    """The chip is, or may be, darker than the loop believes."""

    REPORTED = auto()
    """A report has been made for the loop."""

    HEARD = auto()
    """The loop has dealt with the report of the latest fall."""


_TROUBLE = {
    Happening.FAILED: Contact.UNREACHABLE,
    Happening.BLINKED: Contact.WOKEN_IN_VAIN,
    Happening.ENDED: Contact.CLOSED,
}
CONTACT: dict[Contact, dict[Happening, Contact]] = {
    Contact.UNCONNECTED: _TROUBLE | {Happening.ANSWERED: Contact.CONNECTED},
    Contact.CONNECTED: _TROUBLE | {Happening.DROPPED: Contact.UNCONNECTED},
    Contact.UNREACHABLE: _TROUBLE | {Happening.ANSWERED: Contact.CONNECTED},
    Contact.WOKEN_IN_VAIN: _TROUBLE | {Happening.ANSWERED: Contact.CONNECTED},
    Contact.CLOSED: {},
}

_FALLS = {Happening.FELL: Gate.FALL_UNREPORTED, Happening.BLINKED: Gate.FALL_UNREPORTED}
GATE: dict[Gate, dict[Happening, Gate]] = {
    Gate.OPEN: _FALLS,
    Gate.FALL_UNREPORTED: {Happening.REPORTED: Gate.FALL_UNHEARD},
    Gate.FALL_UNHEARD: _FALLS | {Happening.HEARD: Gate.OPEN},
}


def after(contact: Contact, gate: Gate, happening: Happening) -> tuple[Contact, Gate]:
    """The two states that follow these."""
    return CONTACT[contact].get(happening, contact), GATE[gate].get(happening, gate)
