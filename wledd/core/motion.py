"""Where a backlight is on its way to a target: by software fade, or by the chips' own ramp."""

from collections.abc import Hashable

from wledd.core.scale import Scale
from wledd.policy.fade import FRAME_S, Fade

# A ramp that takes at least this share of the asked time serves as the fade.
_RAMP_FITS = 0.75


class Motion:
    """One fade to a target, under a ceiling for each cap. Pure: every method is given the time.

    If the chips' own ramp is slow enough to be the fade, they are sent the target at once, and
    `position` estimates how far they have come.
    """

    def __init__(self, scale: Scale, brightness: float) -> None:
        self._scale = scale
        self._along = scale.curve.along
        self._fade = Fade(brightness, brightness)
        self._ramp: Fade | None = None
        """The chips' ramp, while it serves as the fade. It is in the first chip's codes."""

        self.ramps = True
        """Whether the chips have their ramp switched on."""

        self.at_once = False
        """A ramp would have made a cap late, so it is given up until the next jump."""

        self._ceilings: dict[Hashable, Fade] = {}
        """Each cap comes down in its own time, however slow the fade beneath it."""

    @property
    def target(self) -> float:
        return self._fade.target

    @property
    def end_s(self) -> float:
        """When the target is reached."""
        return self._fade.end_s

    def jump(self, target: float) -> None:
        """Be at a level from now on, with no fade."""
        self._fade = Fade(target, target)
        self._ramp = None
        self.at_once = False
        self._ceilings.clear()

    def start_from(self, found: float, cap: float) -> None:
        """The chips were found at this level. A protective cap holds at once."""
        self.jump(min(found, cap))
        self.at_once = self._too_slow(found, cap, 0)

    def set_ceiling(
        self,
        holder: Hashable,
        level: float | None,
        now_s: float,
        duration_s: float,
        protective: bool = False,
    ) -> None:
        """Bring a holder's ceiling down to a level over this time, or with None remove it."""
        origin = self.position(now_s)
        late = protective and level is not None and self._too_slow(origin, level, duration_s)
        if late or (self._ramp is None and origin < self._along(self._fade, now_s)):
            # The fade must not show where it would have been without the old ceiling.
            self._fade = Fade(origin, self.target, now_s, max(0, self.end_s - now_s))
            self._ramp = None
            self.at_once |= late
        if level is None:
            self._ceilings.pop(holder, None)
        else:
            self._ceilings[holder] = Fade(max(origin, level), level, now_s, duration_s)

    def go(self, target: float, now_s: float, duration_s: float) -> None:
        """Start a fade from the present position."""
        origin = self.position(now_s)
        self._fade = Fade(origin, target, now_s, duration_s)
        self._ramp = None
        # Switching off ends a ramp at once, so a fade into the dark is made in software.
        if self._scale.settings.is_dark(target):
            return
        ramp = self._ramp_to(origin, target, now_s)
        # A ramp this slow would also trail behind software steps, so it is left to work alone.
        if ramp.duration_s > 0 and ramp.duration_s >= _RAMP_FITS * duration_s:
            self._fade = Fade(origin, target, now_s, ramp.duration_s)
            self._ramp = ramp

    def _too_slow(self, origin: float, cap: float, duration_s: float) -> bool:
        """Whether the chips' ramp would bring the light under a cap later than this."""
        settings = self._scale.settings
        rates = {chip.ramp_s_per_code for chip in settings.chip}
        if len(rates) > 1:
            # The position follows the fastest chip, so the slowest may be anywhere.
            return cap < settings.max_brightness and not self.at_once
        return cap < origin and self._ramp_to(origin, cap, 0).duration_s > duration_s + FRAME_S

    def _ramp_to(self, origin: float, target: float, now_s: float) -> Fade:
        """The ramp that the chips would make between two levels. It may take no time."""
        rates = [chip.ramp_s_per_code for chip in self._scale.settings.chip]
        if self.at_once or not self.ramps or not all(rates):
            return Fade(0, 0)
        before, after = ([o.code or 0 for o in self._scale.outputs(b)] for b in (origin, target))
        ramp_s = min(r * (abs(b - a) - 1) for r, a, b in zip(rates, before, after, strict=True))
        return Fade(before[0], after[0], now_s, ramp_s)

    def to_send(self, now_s: float) -> float:
        """The level to send: the position, or the target if the chips ramp to it themselves."""
        return self.target if self._ramp else self._under_ceilings(now_s)

    def ramping(self, now_s: float) -> bool:
        """Whether the chips' own ramp is making the fade."""
        return self._ramp is not None and now_s < self.end_s

    def position(self, now_s: float) -> float:
        """The level that shows at this time."""
        if self._ramp is None or now_s >= self.end_s or self._ramp.origin == self._ramp.target:
            return self._under_ceilings(now_s)
        current_ma = self._scale.ladders[0].current_ma(round(self._ramp.at(now_s)))
        low, high = sorted((self._fade.origin, self.target))
        return min(max(self._scale.brightness_of(current_ma / self._scale.full_ma(0)), low), high)

    def _under_ceilings(self, now_s: float) -> float:
        position = self._along(self._fade, now_s)
        if now_s >= self.end_s or not self._ceilings:
            return position
        return min([position, *(self._along(each, now_s) for each in self._ceilings.values())])
