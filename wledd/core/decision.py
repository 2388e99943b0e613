"""The one place that decides what each chip should show. Pure."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

from wledd.chips.levels import OFF, PARKED, Output
from wledd.core.life import KEPT_DARK, UNPROVEN, State
from wledd.core.reasons import REASONS
from wledd.core.runner import Frame
from wledd.core.scale import Scale

__all__ = ["Wish", "decide", "share_out"]


class Wish(NamedTuple):
    """What a backlight should show at this moment, if all its chips were well."""

    brightness: float
    """Where the fade is now, under the floor and the caps."""

    dark_reason: str
    guard: float
    """The protective limit on the amplitude, as far as it has faded in."""

    final_guard: float
    """Where that limit is heading."""

    at_once: bool
    """Whether the chips must skip their own ramp."""

    waits_for_all: bool = True
    """Whether chips that go together are left as they are until each has been reached."""


class _Chip(Protocol):
    """What is read of a `Chip`, whose docstrings say what each means."""

    @property
    def state(self) -> State: ...
    @property
    def lit(self) -> bool: ...
    @property
    def can_cut(self) -> bool: ...
    @property
    def most_ma(self) -> float | None: ...
    @property
    def most_duty(self) -> float: ...


def decide(scale: Scale, wish: Wish, chips: Sequence[_Chip]) -> list[Frame] | None:
    """A frame for each chip, or None to leave them all as they are for now."""
    if wish.dark_reason:
        off = PARKED if REASONS[wish.dark_reason].unattended else OFF
        return [Frame(off, wish.brightness)] * len(chips)
    troubled = {index: chip for index, chip in enumerate(chips) if chip.state is not State.READY}
    # A chip in trouble cannot be trusted to follow a fade down to its cap.
    limit = wish.final_guard if troubled else wish.guard
    outputs = scale.outputs(wish.brightness, limit)
    seen = scale.combined(wish.brightness, limit)
    if not (troubled or wish.at_once):
        return [Frame(output, seen) for output in outputs]
    too_bright = [
        index
        for index, chip in troubled.items()
        if scale.exceeds(index, chip.most_ma, limit, chip.most_duty)
    ]
    if wish.at_once or too_bright:
        outputs = [output._replace(at_once=output.code is not None) for output in outputs]
    # A limit that cannot be sent is enforced by darkness, as is one that never has been.
    cut = [
        index
        for index, chip in troubled.items()
        if chip.state is State.OFFLINE and chip.can_cut
        if index in too_bright or chip.most_ma is None
    ]
    return share_out(
        outputs, seen, chips, scale.settings.chips_go_together, cut, wish.waits_for_all
    )


def share_out(
    outputs: Sequence[Output],
    brightness: float,
    chips: Sequence[_Chip],
    together: bool,
    cut: Collection[int] = (),
    waits_for_all: bool = True,
) -> list[Frame] | None:
    """Give each chip its output, or darkness if it may not be lit, for its own sake or a partner's.

    `together` says that no chip is lit without the others. Those in `cut` are kept dark.
    """
    held = [chip.state in KEPT_DARK or index in cut for index, chip in enumerate(chips)]
    wanted = [output.code is not None for output in outputs]
    if together:
        if any(held) or any(chip.state is State.OFFLINE for chip in chips):
            # An eye that balance has trimmed to nothing must come back too, for the other's sake.
            wanted = [any(wanted)] * len(chips)
            held = [True] * len(chips)
        elif waits_for_all and any(chip.state is State.STARTING for chip in chips):
            return None
        elif any(chip.state in UNPROVEN and on for chip, on in zip(chips, wanted, strict=True)):
            # A chip that has failed goes first. If it fails again, the other eye sees no flash.
            held = [not (chip.state in UNPROVEN or chip.lit) for chip in chips]
    return [
        Frame(OFF, brightness, awaited=on and chip.state not in KEPT_DARK)
        if back
        else Frame(output, brightness)
        for chip, output, on, back in zip(chips, outputs, wanted, held, strict=True)
    ]
