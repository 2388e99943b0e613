"""The guest's part of `make bench`: a seated user's call to wledd, beside the same to logind."""

import sys

from tests.system.guest import output

CLIENT = """
import asyncio, statistics, subprocess, time
from wledd.dbus.connection import NAME, ROOT, connect

LOGIND = "org.freedesktop.login1"
CALLS = (
    lambda n: (NAME, ROOT + "/panel", NAME, "SetBrightness", "uu", n * 4, 0),
    lambda n: (LOGIND, "/org/freedesktop/login1/session/auto", LOGIND + ".Session",
               "SetBrightness", "ssu", "backlight", "ordinary", n),
)

async def timed(way, kept, call):
    name, path, interface, member, signature, *body = call
    bus = await connect("system") if way == "new" else kept
    started = time.perf_counter()
    if way == "busctl":
        subprocess.run(["busctl", "call", *map(str, call)], check=True)
    else:
        await bus.ask(name, path, f"{interface}.{member}", signature, body)
    taken = time.perf_counter() - started
    if bus is not kept:
        bus.close()
    return taken

async def main():
    kept = await connect("system")
    for way in "busctl", "new", "kept":
        times = [], []
        for _ in range(4):
            for call, taken in zip(CALLS, times):
                await asyncio.sleep(2)
                for n in range(30):
                    taken.append(await timed(way, kept, call(n % 2 * 200 + 10)))
                    await asyncio.sleep(0.1)
        print("medians", way, *map(statistics.median, times))

asyncio.run(main())
"""


def test_seated_call(daemon, board, ordinary_backlight):
    daemon.start(board.panel_config())
    print(f"\n{output(sys.executable, '-c', CLIENT, user='seated')}")
    assert daemon.get("Brightness") == 840
