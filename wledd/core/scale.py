"""From a brightness to what each chip must show. Pure arithmetic."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from wledd.chips.levels import OFF, Output, Pulses
from wledd.core.curve import Formula, Listed
from wledd.core.refusals import InvalidRequest, Unsupported
from wledd.policy.luminance import Luminance
from wledd.settings.backlight import BacklightSettings

# A limit this little above full scale is taken as the top. One further above is a margin.
_FULL_SCALE_SLACK = 1.02


class Timing(NamedTuple):
    rate_hz: float
    pulse_us: int

    @property
    def period_ns(self) -> int:
        # Rounded up, so that the duty is never above the one that was checked.
        return math.ceil(1e9 / self.rate_hz)

    @property
    def duty(self) -> float:
        return self.pulse_us * 1000 / self.period_ns


class Refresh(NamedTuple):
    """What the display shows. Each rate is 0 while it is unknown."""

    rate_hz: float = 0.0
    fastest_hz: float = 0.0


class Scale:
    def __init__(self, settings: BacklightSettings) -> None:
        self.settings = settings
        self.ladders = [chip.ladder() for chip in settings.chip]
        self.curve = self._curve()
        tables = [chip.nits or settings.nits for chip in settings.chip]
        self.luminances = [Luminance(table) for table in tables if table]
        """For each chip, or for none."""

        strobe = settings.strobe
        self.by_width = strobe is not None and strobe.dimming == "width"
        self.board_timing = Timing(strobe.rate_hz, strobe.widest_us) if strobe else None
        self.claim = self.board_timing
        """The timing that a client has given, or else the board's."""

        self._refresh = Refresh()
        self._retime()
        self._eyes = [chip.eye for chip in settings.chip]
        if self._eyes in ([None, None], ["left", None], [None, "right"]):
            self._eyes = ["left", "right"]
        elif self._eyes in (["right", None], [None, "left"]):
            self._eyes = ["right", "left"]
        self._by_amplitude = {"left", "right"} <= set(self._eyes)
        self.balance = 0.0

    @property
    def balance(self) -> float:
        """From -1, left only, to 1, right only."""
        return self._balance

    @balance.setter
    def balance(self, balance: float) -> None:
        self._balance = balance
        trims = {"left": min(1, 1 - balance), "right": min(1, 1 + balance)}
        self._width_trims = (1, 1) if self._by_amplitude else tuple(trims.values())
        self._trims = [trims[eye] if eye and self._by_amplitude else 1 for eye in self._eyes]

    @property
    def can_balance(self) -> bool:
        return self._by_amplitude or all(chip.pulses_each_eye for chip in self.settings.chip)

    def _curve(self) -> Formula | Listed:
        curve, top = self.settings.curve, self.settings.max_brightness
        if isinstance(curve, tuple):
            return Listed(curve)
        if curve != "chip-steps":
            return Formula(curve, top)
        # A scale may be longer than the board allows, since software relies on its length.
        steps_ma = [*map(self.ladders[0].current_ma, self.ladders[0].codes[:top])]
        return Listed([0, *steps_ma, *steps_ma[-1:] * (top - len(steps_ma))])

    def share(self, brightness: float) -> float:
        return self.curve.share(brightness)

    def brightness_of(self, share: float) -> float:
        return self.curve.brightness_of(share)

    def level_at(self, percent: float) -> int:
        return self.curve.level_at(percent)

    def percent_at(self, brightness: float) -> float:
        return self.curve.percent_at(brightness)

    @property
    def panel_duty(self) -> float:
        """The duty that the panel is said to run; 0 if it does not make the pulses."""
        return self.claim.duty if self.claim and self.settings.follows_panel else 0

    @property
    def timing(self) -> Timing | None:
        """The timing that is taken to run. Setting it makes a claim."""
        return self._timing

    @timing.setter
    def timing(self, claim: Timing | None) -> None:
        self.claim = claim
        self._retime()

    @property
    def refresh(self) -> Refresh:
        return self._refresh

    @refresh.setter
    def refresh(self, refresh: Refresh) -> None:
        self._refresh = refresh
        self._retime()

    def _retime(self) -> None:
        settings, strobe = self.settings, self.settings.strobe
        self._timing, worst_duty = self._timing_and_worst_duty()
        duty = strobe.max_duty if strobe and self.by_width else self._timing and self._timing.duty
        self._full_ma = []
        for chip, ladder in zip(settings.chip, self.ladders, strict=True):
            top_ma = min(chip.max_current_ma, ladder.full_scale_ma * _FULL_SCALE_SLACK)
            if settings.curve == "chip-steps":
                top_ma = ladder.current_ma(ladder.codes[: settings.max_brightness][-1])
            asked_ma = strobe.max_average_current_ma / duty if strobe and duty else top_ma
            self._full_ma.append(min(asked_ma, top_ma) if self.by_width else asked_ma)
        chips = zip(settings.chip, self._full_ma, strict=True)
        share, self.peak_limit_reason = min(
            (min(chip.max_current_ma / full_ma for chip, full_ma in chips), "peak-current"),
            (duty / worst_duty if duty and worst_duty else math.inf, "refresh-rate"),
        )
        self._top_share = min(share, 1.0)
        self._peak_limit = settings.max_brightness if share >= 1 else self.brightness_of(share)

    def _timing_and_worst_duty(self) -> tuple[Timing | None, float | None]:
        """The worst duty is the longest that may begin before wledd learns of it."""
        strobe, display = self.settings.strobe, self.settings.display
        claim, board, (rate_hz, fastest_hz) = self.claim, self.board_timing, self._refresh
        if not (strobe and display and claim and board and strobe.source == "panel"):
            return claim, None
        if self.by_width:
            rate_hz = rate_hz or board.rate_hz
            return Timing(rate_hz, max(1, int(strobe.max_duty * 1e6 / rate_hz))), None
        # Nobody can check a claim, so it may dim the light but never brighten it.
        pulse_us = max(claim.pulse_us, board.pulse_us)
        timing = Timing(rate_hz or max(claim.rate_hz, board.rate_hz), pulse_us)
        if not (fastest_hz or display.max_refresh_hz):
            return timing, max(strobe.max_duty, timing.duty)
        announced_hz = 0 if claim == board else claim.rate_hz
        fastest_hz = max(fastest_hz, display.max_refresh_hz or 0, announced_hz, timing.rate_hz)
        return timing, Timing(fastest_hz, pulse_us).duty

    def full_ma(self, chip: int) -> float:
        """The amplitude that full brightness asks of a chip. A strobe may ask more than it has."""
        return self._full_ma[chip]

    def peak_limit(self) -> float:
        """The brightness at which a chip reaches the highest amplitude that it may have."""
        return self._peak_limit

    def combined(self, brightness: float, guard: float) -> float:
        """The brightness that is seen under a protective cap."""
        if self.by_width:
            return self.brightness_of(self.share(brightness) * self.share(guard))
        return min(brightness, guard)

    def exceeds(
        self, chip: int, amplitude_ma: float | None, brightness: float, duty: float = 0.0
    ) -> bool:
        """Whether an amplitude is more than a brightness gets. None stands for full brightness."""
        if amplitude_ma is None:
            return brightness < math.floor(self.peak_limit())
        if self._timing and not self.settings.follows_panel:
            # The host's pulses keep their old duty until the chip can be reached.
            amplitude_ma *= max(1, duty / self._timing.duty)
        ladder, full_ma = self.ladders[chip], self._full_ma[chip]
        code = ladder.nearest(self.share(brightness) * full_ma, full_ma)
        return amplitude_ma > (0 if self.settings.is_dark(brightness) else ladder.current_ma(code))

    def outputs(self, brightness: float, guard: float = math.inf) -> list[Output]:
        """`guard` is a protective cap. It acts on the amplitude, whatever brightness acts on."""
        if self.settings.is_dark(level := min(brightness, guard)):
            return [OFF] * len(self.ladders)
        if self.by_width:
            level = min(self.settings.max_brightness, guard)
        share, pulses = self.curve.share(level), None
        if timing := self._timing:
            width_ns = timing.pulse_us * 1000 * (self.share(brightness) if self.by_width else 1)
            left, right = self._width_trims
            pulses = Pulses(timing.period_ns, int(width_ns * left), int(width_ns * right))
        outputs = []
        wanted_ma = [share * full_ma for full_ma in self._full_ma]
        if len(self.luminances) > 1:
            wanted_ma = self._matched(wanted_ma, (pulses and pulses.duty) or 1)
        for chip, trim in enumerate(self._trims):
            ceiling_ma = self._full_ma[chip] * self._top_share
            code = self.ladders[chip].nearest(trim * wanted_ma[chip], ceiling_ma)
            outputs.append(Output(code, pulses) if trim else OFF)
        return outputs

    def _matched(self, amplitudes_ma: list[float], duty: float) -> list[float]:
        """Bring each panel down to the luminance of the dimmest, so that no limit is passed."""
        pairs = zip(self.luminances, amplitudes_ma, strict=True)
        nits = min(table.nits(amplitude_ma * duty) for table, amplitude_ma in pairs)
        return [table.milliamps(nits) / duty for table in self.luminances]

    def nits(self, outputs: Sequence[Output]) -> float | None:
        """Of the brightest panel. None without a table, and beyond one."""
        averages_ma = (self.average_ma(chip, output) for chip, output in enumerate(outputs))
        pairs = list(zip(self.luminances, averages_ma, strict=False))
        if not (pairs and all(table.covers(average_ma) for table, average_ma in pairs)):
            return None
        return max(table.nits(average_ma) for table, average_ma in pairs)

    def level_for_nits(self, nits: float) -> int:
        if not self.luminances:
            raise Unsupported("the board file has no nits table, so luminance is not known")

        def nits_at(level: int) -> float:
            found = self.nits(self.outputs(level, self.peak_limit()))
            return math.inf if found is None else found

        levels = range(math.floor(self.peak_limit()) + 1)
        levels = levels[: bisect_left(levels, math.inf, key=nits_at)]
        most = nits_at(levels[-1]) if levels else 0
        # A request for the figure that the table ends with must not fail by one code.
        if not (levels and 0 <= nits <= most * _FULL_SCALE_SLACK):
            raise InvalidRequest(f"{nits:g} nits: allowed: 0 to {most:.4g}")
        above = bisect_left(levels, nits, key=nits_at)
        nearby = levels[max(above - 1, 0) : above + 1]
        level = min(nearby, key=lambda level: abs(nits_at(level) - nits))
        return max(level, self.settings.lowest_lit) if nits else level

    def peak_ma(self, chip: int, output: Output) -> float:
        return 0.0 if output.code is None else self.ladders[chip].current_ma(output.code)

    def average_ma(self, chip: int, output: Output) -> float:
        return self.peak_ma(chip, output) * (output.pulses.duty if output.pulses else 1)

    def key_step(self, brightness: int, steps: int, low: int, high: int) -> int:
        """Move along the key levels, counting only those that look different from here."""
        here, levels = self.outputs(brightness), self._key_levels(low, high)
        ahead = [
            level
            for level, outputs in (levels if steps > 0 else reversed(levels))
            if (level - brightness) * steps > 0 and outputs != here
        ]
        return ahead[abs(steps) - 1] if abs(steps) <= len(ahead) else high if steps > 0 else low

    def _key_levels(self, low: int, high: int) -> list[tuple[int, list[Output]]]:
        """An even grid between two limits, less the points that a coarse chip shows alike."""
        grid = self.curve.grid(self.settings.steps)
        levels = [(low, self.outputs(low))]
        for level in (*(point for point in grid if low < point < high), high):
            if (outputs := self.outputs(level)) != levels[-1][1]:
                levels.append((level, outputs))
            elif level == high and len(levels) > 1:
                levels[-1] = (level, outputs)
        return levels

    def step(self, brightness: int, steps: int, size: int, low: int, high: int) -> int:
        """Take steps of any size. Each changes a chip's level, until it meets a limit."""
        direction = 1 if steps > 0 else -1
        end = high if steps > 0 else low
        for _ in range(abs(steps)):
            if brightness == end:
                break
            nominal = min(max(brightness + direction * size, low), high)
            brightness = self._first_change(brightness, range(nominal, end + direction, direction))
        return brightness

    def _first_change(self, origin: int, candidates: range) -> int:
        before = self.outputs(origin)
        if self.outputs(candidates[0]) != before:
            return candidates[0]
        first = bisect_left(candidates, True, key=lambda value: self.outputs(value) != before)
        return candidates[min(first, len(candidates) - 1)]
