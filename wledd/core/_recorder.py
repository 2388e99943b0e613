"""Watches a backlight, and writes what happens into its timeline, its counters and the journal."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple

from wledd.base._log_limit import LimitedLog
from wledd.core import readings
from wledd.core._causes import Cause
from wledd.core._timeline import NO_CAP, Entry
from wledd.core.backlight import Backlight
from wledd.core.request import Request
from wledd.core.status import Status
from wledd.settings.backlight import BacklightSettings

log = logging.getLogger(__name__)

# A held key or a client's fade is a run of steps that are small, and close together.
_SMALL_STEP = 0.1
_RUN_GAP_S = 1.0
# A sensor is read every few seconds, and a derating lifts at much that rate.
_CAP_RUN_GAP_S = 5.0
_CAP_MESSAGE_BURST = 6


class _CapSeen(NamedTuple):
    """A cap, in the words of its entry in the history."""

    level: int
    cause: str
    detail: str = ""
    protective: bool = False


class Recorder:
    """Records one backlight's history, and counts its chips' use.

    It only listens, so nothing that it does can change the light.
    `on_news` is called whenever there is something new to save.
    """

    def __init__(self, light: Backlight, cause: str, on_news: Callable[[], None]) -> None:
        """`cause` says why this backlight is new: "start" or "reload"."""
        self.light = light
        self._on_news = on_news
        self._loop = asyncio.get_running_loop()
        self._lifetimes = [light.memory.history(chip).lifetime for chip in light.settings.chip]
        self._journal = LimitedLog(log, {"WLEDD_BACKLIGHT": light.name}, _CAP_MESSAGE_BURST)
        self._run_ends_s = -math.inf
        """Until when a small step may continue the last entry."""

        # As last recorded. What holds at the start is therefore recorded as a change.
        self._caps: dict[Hashable, _CapSeen] = {}
        self._dark: set[str] = set()
        self._dark_without_a_reason = ""
        self._balance = 0.0
        self._auto = False

        level = light.brightness
        self._add("start", cause, level, level, _calibration_in_words(light.settings))
        for title, chip in zip(light.settings._chip_titles(), light.supervisor.chips, strict=True):
            for fault in chip.faults.active:
                self._add("fault", fault, False, True, title)
        self._stops = [
            light.changed.listen(self._look),
            light.asked.listen(self._on_request),
            light.fault_changed.listen(self._on_fault),
            light.feed.listen(self._on_status),
        ]

    def close(self) -> None:
        """Stop listening, and stop counting."""
        for stop in self._stops:
            stop()
        for lifetime in self._lifetimes:
            lifetime.carry(0, self._loop.time())
        self._journal.flush()

    def _on_request(self, request: Request) -> None:
        before, after = request.previous, request.brightness
        if before != after:
            small = request.stepped or self._is_small(before, after)
            gap_s = _RUN_GAP_S + request.fade_ms / 1000
            self._add("level", request.cause, before, after, run_gap_s=gap_s if small else 0)

    def _on_fault(self, label: str, fault: str, came: bool) -> None:
        settings = self.light.settings
        chip = settings.chip_labels().index(label)
        if came:
            self._lifetimes[chip].faults[fault] += 1
        self._add("fault", fault, not came, came, settings._chip_titles()[chip])

    def _on_status(self, status: Status) -> None:
        """Record "fault" and "zero", which the status shows only while there is no other reason."""
        old, new = self._dark_without_a_reason, status.dark_reason
        if old != new and not self.light.memory.standing:
            self._dark_without_a_reason = new
            if old:
                self._add("dark", old, True, False)
            if new:
                self._add("dark", new, False, True)

    def _look(self) -> None:
        """Compare the backlight with what was last recorded, and record each difference."""
        light = self.light
        self._count()
        self._look_at_caps()
        self._look_at_darkness()
        if (balance := light.scale.balance) != self._balance:
            gap_s = _RUN_GAP_S if abs(balance - self._balance) <= _SMALL_STEP else 0
            self._add("balance", "balance", self._balance, balance, run_gap_s=gap_s)
            self._balance = balance
        if light.auto != self._auto:
            self._add("auto", "auto", self._auto, light.auto)
            self._auto = light.auto

    def _count(self) -> None:
        """Tell each chip's counters of the current that it now carries."""
        light = self.light
        for index, lifetime in enumerate(self._lifetimes):
            chip = light.supervisor.chips[index]
            reading = readings._of_chip(light.scale, index, chip)
            ma = 0 if chip._has_stopped_itself else reading.average_ma
            if ma != lifetime.ma:
                lifetime.carry(ma, self._loop.time())
                self._on_news()

    def _look_at_darkness(self) -> None:
        light = self.light
        old, self._dark = self._dark, light.memory.standing
        for reason in sorted(old ^ self._dark):
            detail = "wake" if reason in light.memory.overridden else ""
            detail = light._power_cause if reason == "power" else detail
            self._add("dark", reason, reason in old, reason not in old, detail)

    def _look_at_caps(self) -> None:
        old, self._caps = self._caps, self._caps_now()
        for holder in old | self._caps:
            before, after = old.get(holder), self._caps.get(holder)
            if before != after and (cap := after or before):
                levels = [each.level if each else NO_CAP for each in (before, after)]
                gap_s = _CAP_RUN_GAP_S if before and after and self._is_small(*levels) else 0
                self._add("cap", cap.cause, levels[0], levels[1], cap.detail, gap_s)
                if cap.protective and cap.cause != Cause.SELFTEST:
                    self._tell_journal(cap, lifted=after is None)

    def _caps_now(self) -> dict[Hashable, _CapSeen]:
        light = self.light
        caps, scale = light.caps, light.scale
        seen: dict[Hashable, _CapSeen] = {}
        for holder, cap in caps.items():
            if holder in light.memory.holds:
                seen[holder] = _CapSeen(caps.level(cap), "hold", cap.reason)
            else:
                detail = "" if caps.bounds_level(cap) else "scales"
                seen[holder] = _CapSeen(caps.level(cap), cap.reason, detail, cap.protective)
        if scale.peak_level < light.settings.max_brightness:
            seen[scale] = _CapSeen(scale.peak_level, scale.peak_limit_reason)
        return seen

    def _tell_journal(self, cap: _CapSeen, lifted: bool) -> None:
        light = self.light
        if lifted:
            self._journal.say(logging.INFO, f"{light.name}: no longer limited by {cap.cause}")
            return
        effect = f"limited to {cap.level} of {light.settings.max_brightness}"
        if cap.detail:
            effect = f"the light is scaled to {light.scale.share(cap.level):.0%}"
        self._journal.say(logging.WARNING, f"{light.name}: {effect} by {cap.cause}")

    def _is_small(self, before: int, after: int) -> bool:
        return abs(after - before) <= max(_SMALL_STEP * self.light.settings.max_brightness, 1)

    def _add(
        self,
        kind: str,
        cause: str,
        before: float,
        after: float,
        detail: str = "",
        run_gap_s: float = 0,
    ) -> None:
        """With `run_gap_s`, it is a small step, and the next may follow within that time."""
        now_usec, now_s = int(time.time() * 1e6), self._loop.time()
        entry = Entry(now_usec, now_usec, kind, str(cause), detail, float(before), float(after))
        timeline = self.light.memory.timeline
        if run_gap_s and now_s < self._run_ends_s:
            timeline.continue_or_add(entry)
        else:
            timeline.add(entry)
        self._run_ends_s = now_s + run_gap_s
        self._on_news()


def _calibration_in_words(settings: BacklightSettings) -> str:
    """What it leaves of the full current, or why it is not used. Nothing, if the board has none."""
    calibration = settings._calibrated
    if not calibration.tables:
        return calibration.problem and f"the calibration is {calibration.problem}, and not used"
    full_ma = settings.full_light_ma(settings.chip[0])
    shares = calibration.shares(full_ma, full_ma)
    kept = f"{shares['left']:.0%} left and {shares['right']:.0%} right"
    return f"the calibration keeps {kept if calibration.by_eye else format(shares[None], '.0%')}"
