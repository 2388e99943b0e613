"""`wledctl replay`: the daemon's policy and fades, run over a recording."""

import math
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from wledd import config as configuration
from wledd.base.errors import UsageError
from wledd.base.text import printable
from wledd.cli.bringup.plot import Plot
from wledd.core.curve import Formula, Listed
from wledd.core.scale import Scale
from wledd.policy.ambient import AmbientPolicy
from wledd.policy.fade import Fade
from wledd.recordings.traces import Trace, read_trace
from wledd.settings.backlight import BacklightSettings

# A longer gap is a pause in the recording: by its end the screen has long come to rest.
LONGEST_HOLD_S = 600.0
LIMIT_READINGS = 6_000_000
_FRAMES_PER_S = 20
# Decimal times are not exact in binary, and a row at 0.3 s must meet the reading at 3 × 0.1 s.
_SAME_TIME_S = 1e-6

Row = tuple[float, float, float]


def replay(
    trace: Path,
    config: Path,
    device: str | None,
    plot: Path | None,
    time_column: str | None,
    lux_column: str | None,
    time_unit: str | None = None,
) -> None:
    name, backlight = _choose_backlight(config, device)
    if backlight.ambient is None:
        raise UsageError(printable(f"{config}: add [backlight.{name}.ambient] to replay with it"))
    interval_s = backlight.ambient.interval_ms / 1000
    recording = read_trace(trace, time_column, lux_column, _tell, time_unit)
    _check_length(trace, recording, interval_s)
    drawing = Plot(f"{trace.name} on {name}", recording.times_s[0], recording.times_s[-1])
    if plot is not None:
        if plot.exists() and (plot.samefile(trace) or plot.samefile(config)):
            raise UsageError(printable(f"{plot}: the plot would overwrite an input"))
        _save(plot, "")  # A bad path should fail now, not after the whole replay.

    # A recording holds ambient light only, so there is no screen light to take out.
    patience_s = backlight.ambient.zero_patience_ms / 1000
    policy = AmbientPolicy(backlight.ambient.curve, zero_patience_s=patience_s)
    scale = backlight.lowest_auto_brightness, backlight.max_brightness, Scale(backlight).curve
    write = sys.stdout.write
    write("t_s,lux,percent\n")
    for time_s, lux, percent in run(recording, policy, interval_s, *scale):
        write(f"{round(time_s, 6):.15g},{lux:.10g},{percent:.6g}\n")
        if plot is not None:
            drawing.add(time_s, lux, percent)
    if plot is not None:
        _save(plot, drawing.svg())


def run(
    trace: Trace,
    policy: AmbientPolicy,
    interval_s: float,
    floor: int,
    maximum: int,
    curve: Formula | Listed | None = None,
) -> Iterator[Row]:
    """Yield (seconds, lux, percent) for each sample, and for each change between samples.

    Like the daemon, this gives the policy the newest reading at every interval.
    """
    start_s = trace.times_s[0]
    first = policy.sample(0.0, trace.lux[0])
    assert first is not None
    scale = curve or Formula("perceptual", maximum)

    def level(percent: float) -> float:
        return max(floor, scale.level_at(percent))

    def percent_at(time_s: float) -> float:
        return scale.percent_at(round(scale.along(fade, time_s)))

    fade = Fade(level(first.percent), level(first.percent), start_s)
    readings, frame, paused_s = 1, 0, 0.0
    ends_s = [*trace.times_s[1:], trace.times_s[-1]]
    for row_s, end_s, lux in zip(trace.times_s, ends_s, trace.lux, strict=True):
        shown = percent_at(row_s)
        yield row_s, lux, shown
        hold_until_s = min(end_s, row_s + LONGEST_HOLD_S)
        now_s = row_s
        while True:
            reading_s = start_s + paused_s + readings * interval_s
            is_due = reading_s < hold_until_s - _SAME_TIME_S
            if now_s < fade.end_s + 1 / _FRAMES_PER_S:
                until_s = reading_s if is_due else end_s
                frame = max(frame, math.floor((now_s - start_s) * _FRAMES_PER_S))
                until_s = min(until_s, fade.end_s + 2 / _FRAMES_PER_S) - _SAME_TIME_S
                while (frame_s := start_s + frame / _FRAMES_PER_S) < until_s:
                    frame += 1
                    if frame_s > row_s + _SAME_TIME_S and (percent := percent_at(frame_s)) != shown:
                        shown = percent
                        yield frame_s, lux, percent
            if not is_due:
                break
            move = policy.sample(readings * interval_s, lux)
            if move is not None:
                fade = fade.towards(level(move.percent), reading_s, move.fade_s)
            readings, now_s = readings + 1, reading_s
        paused_s += end_s - hold_until_s


def _tell(note: str) -> None:
    print(f"wledctl: {note}", file=sys.stderr)


def _choose_backlight(config: Path, device: str | None) -> tuple[str, BacklightSettings]:
    backlights = configuration.load(config).backlights
    if device is None:
        with_sensor = [name for name, backlight in backlights.items() if backlight.ambient]
        if len(with_sensor) > 1:
            raise UsageError(printable(f"{config}: choose with -d: {', '.join(with_sensor)}"))
        device = next(iter(with_sensor or backlights))
    if device not in backlights:
        raise UsageError(
            printable(f"{config}: no backlight {device!r}; it has {', '.join(backlights)}")
        )
    return device, backlights[device]


def _check_length(path: Path, trace: Trace, interval_s: float) -> None:
    held_s = sum(min(after - before, LONGEST_HOLD_S) for before, after in pairwise(trace.times_s))
    if held_s / interval_s > LIMIT_READINGS:
        raise UsageError(
            f"{printable(path)}: {held_s / 86400:.1f} days, read every {interval_s:g} s, is over "
            f"the limit of {LIMIT_READINGS:,} readings; split it, or if its times are not in "
            "seconds give their unit with --time-unit"
        )


def _save(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UsageError(f"{printable(path)}: cannot write it: {error.strerror}") from None
