"""Members that earlier releases gave wledd's classes. wledd itself uses none of them."""

import time
from typing import Any

from wledd.base.events import next_tick_s
from wledd.core._succession import lineup_of, predecessors
from wledd.core.memory import Memory
from wledd.policy.fade import FRAME_S

__all__ = [
    "OldBacklight",
    "OldCaps",
    "OldDerating",
    "OldFlashLimit",
    "OldFrameClock",
    "OldScale",
    "OldStateStore",
    "OldSupervisor",
    "OldThisBoot",
    "OldWatchers",
]


def _read_out(field: str) -> Any:
    return property(lambda self: getattr(self.status, field), doc=f"Deprecated: `status.{field}`.")


class OldBacklight:
    actual_brightness = _read_out("actual_brightness")
    current_ma = _read_out("current_milliamps")
    dark_reason = _read_out("dark_reason")
    faults = _read_out("faults")
    health = _read_out("health")
    in_force = _read_out("in_force")
    peak_ma = _read_out("peak_milliamps")

    @property
    def limit(self: Any) -> Any:
        """Deprecated: `status.limit` and `status.limit_reason`."""
        return self.caps.limit

    @property
    def follows_panel(self: Any) -> Any:
        """Deprecated: `settings.follows_panel`."""
        return self.settings.follows_panel

    @property
    def panel_duty(self: Any) -> Any:
        """Deprecated: `scale.panel_duty`."""
        return self.scale.panel_duty

    def take_over(self: Any, old: Any) -> None:
        """Deprecated: pass `memory` instead."""
        self.memory.dark |= old.memory.dark & {"power"}
        self.supervisor.take_over(old.supervisor)
        self._derating.take_over(old._derating)


class OldCaps:
    @property
    def guard(self: Any) -> Any:
        """Deprecated: `protective_limit`."""
        return self.protective_limit

    @property
    def limit(self: Any) -> Any:
        """Deprecated: `lowest`."""
        return self.lowest[:2]

    def until(self: Any, reason: str) -> Any:
        """Deprecated: `lowest.until`."""
        return max((cap.until for cap in self.values() if cap.reason == reason), default=0.0)


class OldFlashLimit:
    def count(self: Any, now_s: float, only_shown: bool = False) -> None:
        """Deprecated: what a chip shows is counted when it reports."""
        for chip in () if only_shown else self._chips:
            chip.count_sent(now_s)

    def went_dark(self: Any, index: int) -> None:
        """Deprecated: the chip's own event is heard."""
        if self._chips:
            self._chips[index]._on_went_dark()

    def admits_fade(self: Any, last: Any, now_s: float) -> bool:
        """Deprecated: `admit` each frame."""
        pairs = zip(self._chips, last, strict=False)
        times_s = (c.allowed_from_s(f, last[0].brightness, self._most, now_s) for c, f in pairs)
        return not self.holding and all(allowed_s <= now_s for allowed_s in times_s)

    def faded(self: Any) -> None:
        """Deprecated: `admit` each frame."""
        for chip in self._chips:
            if frame := chip._chip.runner.wanted:
                self.level = frame.brightness
                chip.note_sent(frame, self.level, self._loop.time())


class OldFrameClock:
    @property
    def brisk(self: Any) -> Any:
        """Deprecated: `every_frame_differs`."""
        return self.every_frame_differs

    @brisk.setter
    def brisk(self: Any, brisk: bool) -> None:
        self.every_frame_differs = brisk

    def unannounced(self, now_s: float, end_s: float) -> list[float]:
        """Deprecated: the times of the frames from now until the next one that is announced."""
        first_s, last_s = next_tick_s(now_s, FRAME_S), next_tick_s(now_s, 12 * FRAME_S)
        count = round((last_s - first_s) / FRAME_S) if last_s < end_s else 0
        return [first_s + frame * FRAME_S for frame in range(count)]


class OldScale:
    @property
    def by_width(self: Any) -> bool:
        """Deprecated: `dimming` answers what depends on the mode."""
        return bool(self.settings.strobe and self.settings.strobe.dimming == "width")


class OldDerating:
    def take_over(self: Any, old: Any) -> None:
        """Deprecated: pass `memory`, and call `resume`."""
        self._memory.derated = old._memory.derated or self._memory.derated
        self.resume()


class OldSupervisor:
    @property
    def next_flash_s(self: Any) -> Any:
        """Deprecated: `Memory.next_flash_s`."""
        return self._memory.next_flash_s

    @next_flash_s.setter
    def next_flash_s(self: Any, when_s: float) -> None:
        self._memory.next_flash_s = when_s

    def show(self: Any, outputs: Any, brightness: float) -> None:
        """Deprecated: `send` what `decide` returns."""
        from wledd.core.decision import share_out

        self.send(share_out(outputs, brightness, self.chips, self._together))

    def take_over(self: Any, old: Any) -> None:
        """Deprecated: pass `memory` instead."""
        self.next_flash_s = max(self.next_flash_s, old.next_flash_s)
        earlier = {(chip.settings.model, chip.settings.place): chip for chip in old.chips}
        for chip in self.chips:
            if predecessor := earlier.get((chip.settings.model, chip.settings.place)):
                chip.take_over(predecessor)


class OldThisBoot:
    def recall(self: Any, name: str, settings: Any) -> Any:
        """Deprecated: `CarryOver.memory_for`. This takes the backlight to be alone on its board."""
        earlier = predecessors(name, lineup_of({name: settings}), self.lineup)
        memory = Memory.inherited([*map(self.memory, earlier)], settings.chip)
        self.add_flashes(memory, settings, time.monotonic())
        return memory


class OldStateStore:
    def restore(self: Any, backlight: Any) -> None:
        """Deprecated: `CarryOver.restore_choices`. This takes the backlight to be alone too."""
        now = lineup_of({backlight.name: backlight.settings})
        for name in predecessors(backlight.name, now, self.lineup)[:1]:
            self.saved[name].restore(backlight)


class OldWatchers:
    def start(self: Any, backlight: Any, stack: Any) -> None:
        """Deprecated: `prepare`, and call what it returns."""
        self.prepare(backlight.name, backlight.settings, stack)(backlight)
