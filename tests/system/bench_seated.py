"""The guest's part of `make bench`: a seated user's call to wledd, beside the same to logind."""

import sys

from tests.system.guest import output

CLIENT = """
import asyncio, statistics, time
from wledd.bus import NAME, ROOT, connect

async def main():
    bus = await connect("system")
    session = "/org/freedesktop/login1/session/auto"
    calls = {
        "wledd": lambda n: bus.ask(
            NAME, ROOT + "/panel", NAME + ".SetBrightness", "uu", [n * 4, 0]),
        "logind": lambda n: bus.ask(
            "org.freedesktop.login1", session, "org.freedesktop.login1.Session.SetBrightness",
            "ssu", ["backlight", "ordinary", n]),
    }
    times = {name: [] for name in calls}
    for _ in range(4):
        for name, call in calls.items():
            await asyncio.sleep(2)
            for n in range(50):
                started = time.perf_counter()
                await call(n % 2 * 200 + 10)
                times[name].append(time.perf_counter() - started)
                await asyncio.sleep(0.1)
    print(*map(statistics.median, times.values()))

asyncio.run(main())
"""


def test_seated_call(daemon, board, ordinary_backlight):
    daemon.start(board.panel_config())
    medians = output(sys.executable, "-c", CLIENT, user="seated")
    assert daemon.get("Brightness") == 840
    print(f"\nseated medians {medians}")
