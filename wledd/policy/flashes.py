"""Counts the flashes of one light: each rise of a tenth of full light, after a fall of as much."""

import math
from dataclasses import dataclass, field

__all__ = ["BARELY", "SURE_SWING", "WINDOW_S", "Flashes"]

# Next to no light, from a chip that is on.
BARELY = 1e-9

# A second, and the time that a chip may take to show what it was sent.
WINDOW_S = 1.05
# A hair under a tenth, since no current is known exactly.
_SWING = 0.098
_NEARLY = _SWING - 1e-6
# For the same reason a rise below this may not be a flash yet.
_WHOLE_SWING = 0.11
# A rise of this much is a flash beyond doubt.
SURE_SWING = 0.15
_MOST_KEPT = 30
_RECORD_STEP = 0.02
_RECORD_STEP_S = 0.125


@dataclass
class Flashes:
    """The recent flashes of one light. Light is in any unit, and `full` is full light in it."""

    times_s: list[float] = field(default_factory=list)
    """When each flash showed, oldest first."""

    fallen: bool = False
    """Whether the light has fallen by a tenth since the last flash, so that a rise is the next."""

    peak: float = 0.0
    """The most light since the last flash."""

    trough: float = -math.inf
    """The least light since that fall."""

    _last: float = field(default=math.inf, init=False, repr=False, compare=False)
    """The light before the present one."""

    def see(self, light: float, full: float, now_s: float, lag_s: float = 0.0) -> None:
        """Count the light that is shown from now on. A rise may take `lag_s` more to show."""
        rises, self._last = light > self._last, light
        if self._completes(light, full):
            self.times_s = [*self.times_s[1 - _MOST_KEPT :], now_s + lag_s]
            self.fallen, self.peak = False, light
        elif light > self.peak:
            # The fall before it may never have shown, and then only now is this rise a flash.
            self.peak = light
            self.may_show_at(now_s + lag_s)
        elif self.fallen:
            self.trough = min(self.trough, light)
        elif rises:
            # The peak may have been too brief to see, and then only now is the light up.
            self.may_show_at(now_s + lag_s)
        elif self.peak - light >= _SWING * full:
            # A fall. If the last flash's ramp was still under way, the light may never have got a
            # tenth above the old trough. The eye would then go on measuring from there, so keep it.
            under_way = now_s < max(self.times_s, default=now_s)
            unfinished = under_way and self.trough < light < self.trough + _WHOLE_SWING * full
            # Even so, only a further rise may complete it, and never this fall.
            self.trough = max(self.trough, light - _NEARLY * full) if unfinished else light
            self.fallen = True

    def pass_by(self, most: float, light: float, full: float, now_s: float, lag_s: float) -> None:
        """See a light, with up to `most` on the way to it, and count the worse of both cases.

        If `most` showed, it was a flash now. If it did not, the rise from the old trough is not a
        flash yet, and a small further rise could make it one. So that trough is kept.
        """
        unfinished = self.fallen and light < self.trough + _WHOLE_SWING * full
        rising_from = self.trough if unfinished else light
        for seen in most, light:
            self.see(seen, full, now_s, lag_s)
        if self.fallen and most > light:
            self.trough = max(min(self.trough, rising_from), BARELY)

    def see_blink(self, light: float, full: float, now_s: float) -> None:
        """Count a burst of light that is a flash whatever came before, and ends at `light`."""
        self.doubt(light)
        self.see(max(light, self.trough) + full, full, now_s)
        self.see(light, full, now_s)

    def may_show_at(self, when_s: float) -> None:
        """The newest flash may be whole only then. Not if the light has gone out since."""
        if not (self.fallen and self.trough == 0):
            self.postpone(when_s)

    def postpone(self, when_s: float, newest: int = 1) -> None:
        """The newest flashes were counted before they showed, and may have shown this late."""
        late_s = [max(each, when_s) for each in self.times_s[-newest:]]
        self.times_s = self.times_s[:-newest] + late_s

    def doubt(self, light: float) -> None:
        """What was shown before this light is not known, and may have been brighter."""
        if not self.fallen:
            self.fallen, self.trough = True, light

    def record(self, full: float) -> tuple[list[float], float | None]:
        """What `resume` needs, rounded to the safe side so that a fade seldom changes it.

        The newest flash, which a rising fade dates anew at each frame, is rounded to later. The
        trough is rounded down.
        """
        newest_s = [math.ceil(each / _RECORD_STEP_S) * _RECORD_STEP_S for each in self.times_s[-1:]]
        step = _RECORD_STEP * full
        return self.times_s[:-1] + newest_s, self.trough // step * step if self.fallen else None

    def resume(self, times_s: list[float], trough: float | None, full: float) -> None:
        """Go on from a `record`. The peak is not in it, so it is taken to be full light."""
        self.times_s = [*map(float, times_s)]
        self.fallen = trough is not None
        self.peak = full
        self.trough = -math.inf if trough is None else float(trough)

    def allowed_from_s(self, light: float, full: float, most: int) -> float:
        """When this light may first be shown, with at most so many flashes in any second."""
        return self.room_from_s(most) if self._completes(light, full) else -math.inf

    def room_from_s(self, most: int) -> float:
        """When one more flash may be shown, with at most so many in any second."""
        return self.times_s[-most] + WINDOW_S if len(self.times_s) >= most else -math.inf

    def _completes(self, light: float, full: float) -> bool:
        return self.fallen and light - self.trough >= _SWING * full
