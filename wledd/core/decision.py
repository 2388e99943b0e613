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
    brightness: float
    """Where the fade is now, under the floor and the caps."""

    dark_reason: str
    guard: float
    """The lowest cap that protects the hardware, as far as it has faded in."""

    final_guard: float
    at_once: bool


class _Chip(Protocol):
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
    unsure = [index for index, chip in enumerate(chips) if chip.state is not State.READY]
    # A chip in trouble cannot be trusted to follow a fade down to its cap.
    guard = wish.final_guard if unsure else wish.guard
    outputs, seen = scale.outputs(wish.brightness, guard), scale.combined(wish.brightness, guard)
    if not (unsure or wish.at_once):
        return [Frame(output, seen) for output in outputs]
    too_bright = [
        i for i in unsure if scale.exceeds(i, chips[i].most_ma, guard, chips[i].most_duty)
    ]
    if wish.at_once or too_bright:
        outputs = [out._replace(at_once=out.code is not None) for out in outputs]
    # A limit that cannot be sent is enforced by darkness, as is one that never has been.
    lost = [i for i in unsure if chips[i].state is State.OFFLINE and chips[i].can_cut]
    cut = [i for i in lost if i in too_bright or chips[i].most_ma is None]
    return share_out(outputs, seen, chips, scale.settings.chips_go_together, cut)


def share_out(
    outputs: Sequence[Output],
    brightness: float,
    chips: Sequence[_Chip],
    together: bool,
    cut: Collection[int] = (),
) -> list[Frame] | None:
    """Hold back the chips that may not be lit, for their own sake or for a partner's."""
    held = [chip.state in KEPT_DARK or index in cut for index, chip in enumerate(chips)]
    wanted = [output.code is not None for output in outputs]
    if together:
        if any(held) or any(chip.state is State.OFFLINE for chip in chips):
            # An eye that balance has trimmed to nothing must come back too, for the other's sake.
            held, wanted = [True] * len(chips), [any(wanted)] * len(chips)
        elif any(chip.state is State.STARTING for chip in chips):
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
