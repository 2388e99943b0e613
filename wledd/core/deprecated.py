"""Members that earlier releases gave the core's classes. wledd itself uses none of them."""

from typing import Any

__all__ = ["OldBacklight", "OldDerating", "OldSupervisor"]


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
