"""The self-test against the daemon's own objects and the chip models, under a fake clock."""

import asyncio
import inspect
import math
import random
from bisect import bisect_right

import looptime
from dbus_next.errors import DBusError

from tests.rig import Rig
from wledd.base.errors import Failure
from wledd.cli.selftest.console import Console
from wledd.cli.selftest.panel import Panel
from wledd.cli.selftest.person import Person
from wledd.cli.selftest.report import Report
from wledd.cli.selftest.run import examine
from wledd.cli.selftest.sensor import Sensor
from wledd.cli.talk.remote import Remote
from wledd.core.refusals import Refusal
from wledd.dbus.session import BusSession
from wledd.frontends.dbus.api import Api


class Wire(Remote):
    """Calls the exported interfaces, with no bus between."""

    def __init__(self, bench, api):
        self._bench, self._objects = bench, api.server._objects

    def _call(self, path, method, signature="", *body):
        return self._bench.do(lambda: self._dispatch(self._objects[path], method, body))

    def _dispatch(self, interfaces, method, body):
        interface, _, member = method.rpartition(".")
        if member == "GetAll":
            return {k: (v.signature, v.value) for k, v in interfaces[body[0]].variants().items()}
        if member == "Get":
            return "", interfaces[body[0]].properties[body[1]].get()
        if member == "Set":
            return interfaces[body[0]].properties[body[1]].set(body[2][1])
        found = interfaces[interface].methods[member]
        return found.call(*[":1.1"] * found.wants_sender, *body)


class Bench(Console):
    """Stands in for the console, and keeps a history of the light for whoever watches."""

    def __init__(self, folder, text):
        super().__init__()
        self.loop = looptime.new_event_loop(noop_cycles=0)
        self.rig = self.do(lambda: Rig(folder))
        self.light = self.do(lambda: self.rig.start(text))
        self.history = [(-math.inf, 0.0)]
        self.rig.sim.after_operation = lambda operation: " read " in operation or self._note()
        session = BusSession("session")
        api = self.do(lambda: Api(session, self.rig.registry, self.rig.state, None))
        self.remote, self.said = Wire(self, api), []
        self.sleep(0.1)

    def do(self, action):
        async def run():
            try:
                result = action()
                return await result if inspect.isawaitable(result) else result
            except (Refusal, DBusError) as error:
                raise Failure(str(error)) from None

        return self.loop.run_until_complete(run())

    def close(self):
        self.do(self.rig.stop)
        for task in asyncio.all_tasks(self.loop):
            task.cancel()
        self.sleep(0.01)
        self.loop.close()

    def now(self):
        return float(self.loop.time())

    def sleep(self, seconds):
        with self._wait():
            self.do(lambda: asyncio.sleep(max(seconds, 0)))
        self._note()

    def _write(self, text):
        self.said.append(text)

    def _note(self):
        total_ma = sum(sum(model.currents_ma().values()) for model in self.rig.models)
        if total_ma != self.history[-1][1]:
            self.history.append((self.now(), total_ma))

    def ma_at(self, time_s):
        return self.history[bisect_right(self.history, (time_s, math.inf)) - 1][1]

    def run(self, read=None, answer=None):
        """The checks, as {name: "result: detail"}, with the whole under "result"."""
        panel = Panel(self.remote, self.light.name, self)
        self.choose = answer
        sensor = read and Sensor(panel, self, read, "a light sensor")
        self.report = Report(list(panel.chips.values()), simulated=True)
        self.status = examine(panel, self, sensor, answer and Person(panel, self), self.report)
        self.sleep(1.5)
        found = {"result": self.report.result}
        for check in self.report.checks:
            found.setdefault(check.name, f"{check.result}: {check.detail}")
        return found

    def sensor(
        self,
        lux_per_ma=8.0,
        room=lambda time_s: 50,
        noise=(0.1, 0.003),
        count=0.25,
        period_s=0.1,
        delay_s=0.0,
        most=math.inf,
        sticks=0.0,
        seed=0,
    ):
        """An integrating sensor that runs free. It shares nothing with the simulator's."""
        phase_s, last = random.Random(seed).uniform(0, period_s), [0.0]

        def read():
            cycle = (self.now() - delay_s - phase_s) // period_s
            times_s = [phase_s + (cycle - part / 8) * period_s for part in range(8)]
            lux = sum(room(t) + lux_per_ma * self.ma_at(t) for t in times_s) / 8
            lux = random.Random(f"{seed} {cycle}").gauss(lux, noise[0] + noise[1] * lux)
            if abs(lux - last[0]) > sticks * last[0]:
                last[0] = lux
            return min(max(round(last[0] / count) * count, 0), most)

        return read

    def viewer(self, even=True):
        """Answers as a person would who notices a change of a tenth."""
        asked_s = [self.now()]

        def answer(question, *choices):
            self.sleep(1)
            levels = [ma for time_s, ma in self.history if time_s >= asked_s[0]]
            now_ma, before_ma = self.history[-1][1], self.ma_at(self.now() - 1.2)
            asked_s[0] = self.now()
            if "brighter" in choices:
                if abs(now_ma - before_ma) <= 0.1 * max(now_ma, before_ma):
                    return "same"
                return "brighter" if now_ma > before_ma else "dimmer"
            if "dark" in choices:
                return "dark" if 0 in levels else "lit"
            if "dip" in question:
                return "yes" if min(levels, default=now_ma) < now_ma / 2 else "no"
            return "yes" if now_ma and (even or question != "Your answer?") else "no"

        return answer
