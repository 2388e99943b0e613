"""Puts chip models and file-backed sensors in the place of the board, for `--simulate`."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from wledd.base._lux import MOST_LUX, zero_if_dark
from wledd.base.errors import UsageError
from wledd.chips.settings import ChipSettings
from wledd.config import Config
from wledd.core.backlight import Backlight
from wledd.core.refusals import InvalidRequest, Unsupported
from wledd.core.registry import Registry
from wledd.core.worker import Submit
from wledd.daemon.platform import Platform, Stop
from wledd.daemon.sim_screen import MODES_HZ, SimScreen, put
from wledd.daemon.sim_touch import SimTouch
from wledd.dbus.connection import ROOT, SIMULATOR
from wledd.frontends.dbus.access import Right
from wledd.frontends.dbus.interface import Interface, Method
from wledd.frontends.dbus.server import Server
from wledd.host.wall_clock import WallClock
from wledd.links.base import Hardware
from wledd.settings.backlight import BacklightSettings
from wledd.settings.screen import PresenceSettings
from wledd.sim.board import ChipModel, SimBoard
from wledd.sim.panel_sensor import PanelSensor


def wiring(chip: ChipSettings, backlight: BacklightSettings) -> dict[str, Any]:
    """A chip's table as plain data, which is all that a model may know of it."""
    strobe = backlight.strobe and backlight.strobe.model_dump() | {
        "watched": bool(backlight.display)
    }
    return chip.model_dump() | {
        "strobe": strobe,
        "max_flashes_per_s": backlight.max_flashes_per_s,
        "full_light_ma": backlight.full_light_ma(chip),
    }


class Simulation(Platform):
    """The simulated platform, and the D-Bus interface that steers it."""

    def __init__(self, registry: Registry, runtime_dir: Path, trace: bool) -> None:
        super().__init__(trace)
        self.board = SimBoard()
        self.panel_sensors: dict[str, PanelSensor] = defaultdict(PanelSensor)
        self._registry = registry
        self._folder = runtime_dir.absolute() / "sim"
        self._simulated_sensors: set[str] = set()
        self._put("light", 100)
        self._put("temperature", 30_000)
        self._put("battery/capacity", 100)
        self._put("battery/status", "Full")
        self.screen = SimScreen(self._folder)
        self.screen.changed.listen(self._play_panels)
        self.screen.switched.listen(lambda on: self.board.set_screen(on))
        self.screens = self.screen.screens
        self.touches: list[SimTouch] = []
        registry.replaced.listen(self._on_replaced)

    def prepare(self, backlight: BacklightSettings, stack: ExitStack) -> None:
        """Make the simulated screen's files too."""
        super().prepare(backlight, stack)
        self.screen.fit(backlight)
        if backlight.mirror and backlight.strobe and backlight.strobe.dimming == "width":
            self.screen.prepare_panel_driver(backlight.mirror, stack)

    def switch(self, settings: PresenceSettings, on_away: Callable[[bool], None]) -> Stop:
        return self.screen.switch(on_away)

    def input(
        self, pattern: str, on_input: Callable[[], None], on_devices: Callable[[], None]
    ) -> SimTouch:
        return SimTouch(on_input, self.touches)

    def touch(self) -> None:
        if not self.touches:
            raise Unsupported("the board file has no idle table, and no period that a touch lifts")
        for touch in self.touches:
            touch.on_input()

    def clock(self, on_change: Callable[[], None]) -> WallClock:
        return WallClock(on_change, seen=None)

    def mirror(self, backlight: Backlight, name: str, submit: Submit | None) -> Stop:
        """A placeholder drives nothing, so the real one serves. A real panel is left alone."""
        if submit:
            return self.screen.panel_driver(backlight, name, submit)
        return super().mirror(backlight, name, submit)

    def sensor(self, kind: str, name: str) -> str:
        """A path is the user's own file, and is read as ever."""
        if name.startswith("/"):
            return name
        self._simulated_sensors.add(kind)
        return str(self._folder / kind)

    def record(self, config: Config, vcd: Path | None) -> Callable[[], None]:
        """Write the single-wire lines to a file, until the returned function is called."""
        if vcd is None:
            return lambda: None
        try:
            from wledd.sim.vcd import VcdRecorder
        except ModuleNotFoundError:
            raise UsageError("--vcd needs pyvcd, which Debian lacks: pip install pyvcd") from None

        chips = (chip for backlight in config.backlights.values() for chip in backlight.chip)
        lines = [chip.bus for chip in chips if not chip.readable and chip.bus.startswith("/")]
        if not lines:
            raise UsageError("--vcd records single-wire lines, and this board has none")
        try:
            recorder = self.board.on_edges = VcdRecorder(vcd, lines)
        except OSError as error:
            raise UsageError(f"cannot write {vcd}: {error.strerror}") from None
        return recorder.close

    def export(self, server: Server) -> None:
        which = "backlight:s chip:s"
        methods = {
            "InjectFault": Method(self._inject, Right.SET, f"{which} fault:s lasting:b"),
            "ClearFault": Method(self._clear, Right.SET, f"{which} fault:s"),
            "PowerLoss": Method(self._power_loss, Right.SET, which),
            "SetBusPresent": Method(self._set_bus_present, Right.SET, f"{which} present:b"),
            "SetLight": Method(self._set_light, Right.SET, "lux:d"),
            "SetTemperature": Method(self._set_temperature, Right.SET, "celsius:d"),
            "SetBattery": Method(self._set_battery, Right.SET, "percent:d discharging:b"),
            "SetDisplay": Method(self._set_display, Right.SET, "on:b"),
            "SetRefreshRate": Method(self._set_refresh_rate, Right.SET, "rate_hz:d"),
            "SetPresent": Method(self._set_present, Right.SET, "present:b"),
            "GetPanelLight": Method(self._panel_light, Right.READ, "backlight:s", "lux:d"),
            "Touch": Method(self.touch, Right.SET),
            "GetUnavoidable": Method(self._unavoidable, Right.READ, output="chips:a(ssas)"),
            "GetChips": Method(self._describe, Right.READ, output="chips:a(ssa(udd)as)"),
        }
        server.export(ROOT, Interface(SIMULATOR, methods))

    def _hardware(self, title: str, chip: ChipSettings, backlight: BacklightSettings) -> Hardware:
        # `prepare` has made the files, so only a caller that skips it has any to write.
        with suppress(OSError):
            self.screen.fit(backlight)
        return self.board.attach_for_driver(title, wiring(chip, backlight))

    def _on_replaced(self, name: str, backlight: Backlight | None) -> None:
        if backlight is None:
            self.panel_sensors.pop(name, None)
        elif backlight.settings.follows_panel:
            backlight.chosen.listen(self._play_panels)
            self._play_panels()

    def _play_panels(self) -> None:
        """Stand in for the display controllers that make the pulses."""
        for name, backlight in self._registry.backlights.items():
            by_host = self.screen.host_set_width(backlight.settings)
            for label in (
                backlight.settings.chip_labels() if backlight.settings.follows_panel else ()
            ):
                if model := self.board.chips.get(f"{name}/{label}"):
                    model.set_external_pwm(self.screen.duty(backlight), by_host)

    def _title(self, backlight: str, chip: str) -> str:
        """The name of a chip's model. `chip` is a label, an eye, or nothing for the first."""
        if backlight not in self._registry.backlights:
            raise InvalidRequest(f"backlights: {', '.join(self._registry.backlights)}")
        settings = self._registry.backlights[backlight].settings
        for label, eye in zip(settings.chip_labels(), settings._eyes, strict=True):
            if chip in ("", label, eye):
                return f"{backlight}/{label}"
        raise InvalidRequest(f"{backlight} has these chips: {', '.join(settings._chip_titles())}")

    def _model(self, backlight: str, chip: str) -> ChipModel:
        return self.board.chips[self._title(backlight, chip)]

    def _inject(self, backlight: str, chip: str, fault: str, lasting: bool) -> None:
        try:
            self._model(backlight, chip).inject(fault, lasting)
        except ValueError as error:
            raise InvalidRequest(str(error)) from None

    def _clear(self, backlight: str, chip: str, fault: str) -> None:
        try:
            self._model(backlight, chip).clear(fault or None)
        except ValueError as error:
            raise InvalidRequest(str(error)) from None

    def _power_loss(self, backlight: str, chip: str) -> None:
        self._model(backlight, chip).power_loss()

    def _set_bus_present(self, backlight: str, chip: str, present: bool) -> None:
        self.board.set_bus_present(self._title(backlight, chip), present)

    def _set_light(self, lux: float) -> None:
        self._require("light", zero_if_dark(lux), 0, MOST_LUX)
        self._put("light", lux)

    def _set_temperature(self, celsius: float) -> None:
        self._require("temperature", celsius, -60, 200)
        self._put("temperature", round(celsius * 1000))

    def _set_battery(self, percent: float, discharging: bool) -> None:
        self._require("battery", percent, 0, 100)
        self._put("battery/capacity", percent)
        self._put("battery/status", "Discharging" if discharging else "Charging")

    def _require(self, kind: str, value: float, low: float, high: float) -> None:
        if kind not in self._simulated_sensors:
            raise Unsupported(f"the board file has no {kind} sensor that goes by a name")
        if not low <= value <= high:
            raise InvalidRequest(f"{kind} {value:g}: allowed: {low:g} to {high:.0f}")

    def _put(self, name: str, value: object) -> None:
        put(self._folder / name, value)

    def _set_display(self, on: bool) -> None:
        self._require_table("display")
        self.screen.set_on(on)

    def _set_refresh_rate(self, rate_hz: float) -> None:
        self._require_table("display")
        modes_hz = sorted({*self.screen.modes_hz, *self.screen.custom_modes_hz})
        if rate_hz not in modes_hz:
            offered = ", ".join(f"{hz:g}" for hz in modes_hz)
            why = "; its pulses would pass max_duty at that rate" if rate_hz in MODES_HZ else ""
            raise InvalidRequest(
                f"{rate_hz:g} Hz: the simulated panel offers {offered}{why}; "
                "display.max_refresh_hz adds a mode"
            )
        self.screen.set_rate(rate_hz)

    def _set_present(self, present: bool) -> None:
        self._require_table("presence")
        self.screen.set_present(present)

    def _require_table(self, table: str) -> None:
        if not any(getattr(each.settings, table) for each in self._registry.backlights.values()):
            raise Unsupported(f"the board file has no {table} table")

    def _panel_light(self, backlight: str) -> float:
        self._title(backlight, "")
        labels = self._registry.backlights[backlight].settings.chip_labels()
        return self.panel_sensors[backlight].read(self._model(backlight, each) for each in labels)

    def _unavoidable(self) -> list[list[Any]]:
        return [
            [name, label, list(self._model(name, label).unavoidable)]
            for name, backlight in self._registry.backlights.items()
            for label in backlight.settings.chip_labels()
        ]

    def _describe(self) -> list[list[Any]]:
        rows = []
        for name, backlight in self._registry.backlights.items():
            for label in backlight.settings.chip_labels():
                model = self._model(name, label)
                peaks = model.peaks_ma()
                strings = [[n, float(ma), float(peaks[n])] for n, ma in model.currents_ma().items()]
                rows.append([name, label, strings, list(model.violations)])
        return rows
