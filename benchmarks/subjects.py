"""The programs that are measured. Each prints CLOCK_MONOTONIC when its event happens."""

# The real daemon on chip models, with a probe before each I2C write.
DAEMON = """
import os, sys, time
from wledd.cli.wledd import main
from wledd.sim.board import SimBoard

def probe(operation, wanted=os.environ["BENCH_PROBE"]):
    if wanted in operation:
        os.write(1, b"%.7f\\n" % time.monotonic())

def init(self, plain=SimBoard.__init__):
    plain(self)
    self.before_operation, self.i2c_hz = probe, float(os.environ["BENCH_I2C_HZ"]) or None

SimBoard.__init__ = init
if os.environ.get("BENCH_PLAIN_MEMORY"):
    from wledd.sim.i2c_chip import I2cChip
    I2cChip.write = lambda chip, register, value: chip._registers.update({register: value})
sys.exit(main())
"""

EMPTY_METHOD = """
import asyncio, sys
from dbus_next.aio import MessageBus
from dbus_next.service import ServiceInterface, method

class Empty(ServiceInterface):
    @method()
    def Nothing(self):
        pass

async def main():
    bus = await MessageBus(sys.argv[1]).connect()
    bus.export("/", Empty("org.example.Empty"))
    await bus.request_name("org.example.Empty")
    print(0, flush=True)
    await bus.wait_for_disconnect()

asyncio.run(main())
"""

BARE_INOTIFY = """
import asyncio, os, sys, time
from wledd.base.inotify import CLOSE_WRITE, Inotify

def notice():
    for _ in inotify.events():
        os.write(1, b"%.7f\\n" % time.monotonic())

inotify, loop = Inotify(), asyncio.new_event_loop()
inotify.watch(sys.argv[1], CLOSE_WRITE)
loop.add_reader(inotify.fd, notice)
print(0, flush=True)
loop.run_forever()
"""

# Each write takes as long as its 29 bits at 100 kHz.
BARE_FADE = """
import asyncio, queue, threading, time

def serve():
    while True:
        for write in jobs.get():
            time.sleep(29 / 100_000)

def tick(when_s):
    jobs.put((0x18, 0x19))
    loop.call_at(when_s + 1 / 60, tick, when_s + 1 / 60)

jobs, loop = queue.SimpleQueue(), asyncio.new_event_loop()
threading.Thread(target=serve, daemon=True).start()
tick(loop.time())
print(0, flush=True)
loop.run_forever()
"""

IMPORTS_AND_ONE_MODEL = """
import typing
vars(typing).setdefault("no_type_check_decorator", lambda decorator: decorator)
import dbus_next.aio, pydantic, smbus2, time

class Model(pydantic.BaseModel):
    level: int

Model(level=1)
print(time.monotonic(), flush=True)
time.sleep(60)
"""
