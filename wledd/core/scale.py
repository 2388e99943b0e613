"""From a brightness to what each chip must show. Pure arithmetic."""

import math
from bisect import bisect_left
from typing import NamedTuple

from wledd.chips.levels import OFF, Output, Pulses
from wledd.core.settings import BacklightSettings
from wledd.policy.curves import position_of_share, share_of_current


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


class Scale:
    def __init__(self, settings: BacklightSettings) -> None:
        self.settings = settings
        self.ladders = [chip.ladder() for chip in settings.chip]
        strobe = settings.strobe
        self.board_timing = Timing(strobe.rate_hz, strobe.pulse_us) if strobe else None
        self.timing = self.board_timing
        self.balance = 0.0
        """From -1, left only, to 1, right only."""

        self._eyes = [chip.eye for chip in settings.chip]
        if self._eyes in ([None, None], ["left", None], [None, "right"]):
            self._eyes = ["left", "right"]
        elif self._eyes in (["right", None], [None, "left"]):
            self._eyes = ["right", "left"]
        self._by_amplitude = {"left", "right"} <= set(self._eyes)

    @property
    def can_balance(self) -> bool:
        return self._by_amplitude or all(chip.pulses_each_eye for chip in self.settings.chip)

    def share(self, brightness: float) -> float:
        return share_of_current(self.settings.curve, brightness / self.settings.max_brightness)

    def brightness_of(self, share: float) -> float:
        return position_of_share(self.settings.curve, share) * self.settings.max_brightness

    def full_ma(self, chip: int) -> float:
        """The amplitude that full brightness asks of a chip. A strobe may ask more than it has."""
        if self.settings.strobe and self.timing:
            return self.settings.strobe.max_average_current_ma / self.timing.duty
        return self.settings.chip[chip].max_current_ma

    def peak_limit(self) -> float:
        """The brightness at which a chip reaches its highest amplitude."""
        chips = enumerate(self.settings.chip)
        share = min(chip.max_current_ma / self.full_ma(index) for index, chip in chips)
        return self.settings.max_brightness if share >= 1 else self.brightness_of(share)

    def outputs(self, brightness: float) -> list[Output]:
        if self.settings.is_dark(brightness):
            return [OFF] * len(self.ladders)
        share = self.share(brightness)
        trims = {"left": min(1, 1 - self.balance), "right": min(1, 1 + self.balance)}
        pulses = None
        if self.timing:
            width_ns = self.timing.pulse_us * 1000
            left, right = (1, 1) if self._by_amplitude else trims.values()
            pulses = Pulses(self.timing.period_ns, int(width_ns * left), int(width_ns * right))
        outputs = []
        for index, (ladder, eye) in enumerate(zip(self.ladders, self._eyes, strict=True)):
            trim = trims[eye] if eye and self._by_amplitude else 1
            full_ma = self.full_ma(index)
            code = ladder.nearest(share * trim * full_ma, full_ma)
            outputs.append(Output(code, pulses) if trim else OFF)
        return outputs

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
        top, count = self.settings.max_brightness, self.settings.steps
        grid = ((2 * top * index + count) // (2 * count) for index in range(count))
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
