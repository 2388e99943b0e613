"""The mix on the rig: a fake clock and no threads, so a board and a seed repeat a run exactly."""

import asyncio
import gc
import weakref

from tests.rig import Rig
from tests.soak.target import Fitted, Target
from wledd.base.errors import UsageError
from wledd.dbus.session import BusSession
from wledd.frontends.dbus.holds import Holds
from wledd.links.base import TransferError

_CLIENT = ":1.1"


class OnRig(Target):
    idle_times_s = (4, 8)
    saved_within_s = 2.2
    cannot = frozenset({"write_file", "reload_blocked"})

    def __init__(self, folder, case):
        super().__init__(folder)
        self.folder = folder
        # The longest fade, and the longest that the flash limit holds a rise back. An MP3318's
        # ramp, of 2,047 steps, adds to that wait, and then takes its own time.
        ramp_s = 2047e-6 * case.chips[0].get("ramp_us_per_step", 0)
        self.patience_s = 2.5 + 2 * ramp_s
        self._rig = Rig(folder)
        vars(self._rig.sim).update(case.quirks)
        self._fitted = Fitted()
        self._rig.sim.attach = self._fitted.recording(self._rig.sim.attach)
        self._errors = []
        self._rig.loop.set_exception_handler(lambda loop, context: self._errors.append(context))
        self._backlights = weakref.WeakSet()
        self._running = False
        self._thermometer = folder / "temp"
        self._thermometer.write_text("30000")
        self.thermometer = str(self._thermometer)

    async def start(self, text):
        await self._rig.start(text)
        self._running = True
        self._session = BusSession("session")
        self._holds = Holds(self._session, self._rig.registry)

    async def stop(self, kill):
        self._running = False
        await (self._rig.kill() if kill else self._rig.stop())

    async def close(self):
        if self._running:
            await self.stop(kill=True)
        await self.wait(0.001)

    async def reload(self, text, way):
        try:
            await self._rig.reload(text)
        except UsageError:
            return False
        self._backlights.update(self._rig.registry.backlights.values())
        return True

    async def reload_at_once(self, texts, ways):
        assert all(await asyncio.gather(*map(self.reload, texts, ways)))

    async def call(self, name, member, *arguments):
        """What the D-Bus method of this name does."""
        light, holds = self._rig.registry.backlights[name], self._holds
        test = holds.test_of(light, _CLIENT)
        cause = "selftest" if test else "dbus"
        result = {
            "SetBrightness": lambda level, fade_ms: light.set_brightness(level, cause, fade_ms),
            "BeginTest": lambda: holds.begin_test(light, _CLIENT),
            "EndTest": lambda: holds.end_test(light, _CLIENT),
            "TryAmplitude": lambda share: test.lower_amplitude(share),
            "Hold": lambda *rest: holds.hold(light, _CLIENT, *rest),
            "Dim": lambda *rest: holds.dim(light, _CLIENT, *rest),
            "Release": lambda cookie: holds.release(_CLIENT, cookie),
            "KeepAwake": lambda: holds.keep_awake(light, _CLIENT),
            "DimTo": light.dim,
            "Undim": lambda: light.dim(None),
            "Wake": light.wake,
            "Step": lambda steps: light.step(steps, "dbus"),
            "SetPower": lambda on, fade_ms: light.set_power(on, "dbus", fade_ms),
            "FadeToIdle": light._go_idle,
        }[member](*arguments)
        await self.wait(0.001)
        return result

    async def set(self, name, key, value):
        light = self._rig.registry.backlights[name]
        {
            "Power": lambda on: light.set_power(on, "dbus"),
            "Auto": light.set_auto,
            "Balance": light.set_balance,
        }[key](value)
        await self.wait(0.001)

    async def leave(self):
        self._session.closed.emit()

    async def clear_faults(self, name):
        self._rig.registry.backlights[name].clear_faults()

    async def touch(self):
        self._rig.simulation.touch()

    async def heat(self, celsius):
        self._thermometer.write_text(str(celsius * 1000))

    async def show_screen(self, on):
        self._rig.screen.set_on(on)

    async def inject(self, table, fault, lasting):
        self._model(table).inject(fault, lasting)

    async def brown_out(self, table):
        self._model(table).power_loss()

    async def lose_bus(self, table):
        self._rig.sim.circuit.set_bus_present(self._model(table).wiring.place.bus, False)

    async def repair(self, table):
        self._rig.sim.circuit.set_bus_present(self._model(table).wiring.place.bus, True)
        self._model(table).clear()
        # A poll must take the last news of the fault, or it would come after the clearing.
        await self.wait(0.3)

    def fail_transfers(self, after, times, took_effect):
        """Fail some operations, either before they reach the chip or after."""
        outcomes = iter([False] * after + [True] * times)

        def hook(operation):
            if next(outcomes, False):
                raise TransferError("injected")

        self._rig.sim.after_operation = hook if took_effect else None
        self._rig.fail = (lambda operation: None) if took_effect else hook

    def errors(self):
        return self._errors

    async def chips(self):
        return self._fitted.chips()

    async def names(self):
        return list(self._rig.registry.backlights)

    async def status(self, name):
        status = self._rig.registry.backlights[name].status
        return {key.title().replace("_", ""): value for key, value in status._asdict().items()}

    async def history(self, name):
        return self._rig.registry.backlights[name].memory.timeline.entries

    async def footprint(self):
        self._backlights.update(self._rig.registry.backlights.values())
        gc.collect()
        return {"backlights in memory": len(self._backlights)}

    def _model(self, table):
        return self._fitted.models[table.places[0]]
