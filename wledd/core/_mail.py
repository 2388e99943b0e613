"""What passes between the event loop and a chip's bus: frames one way, and reports the other."""

from typing import NamedTuple, Protocol

from wledd.chips.levels import Output


class Frame(NamedTuple):
    """What one chip is to show."""

    output: Output
    brightness: float
    """The brightness that the output stands for."""

    awaited: bool = False
    """The chip is off only until it or its partner works again.

    Such a chip is woken to find that out, even if it lights for a moment as it wakes.
    """


class Report(NamedTuple):
    """How a piece of work on a chip ended."""

    error: str | None
    """Why the chip is offline, if it is."""

    shown: Frame | None
    """The frame that the chip holds, or None if that is not known."""

    faults: set[str]
    """Seen by a poll of the running chip."""

    old_faults: set[str]
    """Latched at some earlier time, and so no reason to act now."""

    polled: bool
    """The work was a poll of a connected chip, and the chip answered."""

    blinked: bool = False
    """The chip lights as it wakes, and was woken in vain."""

    went_dark: bool = False
    """The light fell unasked, or may have. It returns only once the loop has taken this report."""

    woke_lit: bool = False
    """The chip lights as it wakes, and was woken though its frame is off."""


class Mailbox(Protocol):
    """The part of a `ChipRunner` that the bus's thread sees. That class describes each field."""

    shown: Frame | None
    found: Output | None
    darkened_for: list[str]

    @property
    def wanted(self) -> Frame | None: ...
    @property
    def report_levels(self) -> bool: ...
    @property
    def report_clean_polls(self) -> bool: ...
