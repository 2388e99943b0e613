"""One function for each measure. It yields rows: what, wledd, baseline, unit, target."""

import asyncio
import os
import re
import socket
import subprocess
import time
from statistics import median
from typing import NamedTuple

from benchmarks import subjects
from tests.boards import MP3309C, MP3318, board
from wledd.dbus.connection import NAME, ROOT

SAMPLES = 300
# Like a person: each request finds the daemon at rest.
PAUSE_S = 0.03
# Alternating between these changes both of the MP3318's level registers, and is no flash.
LEVELS = (400, 451)
FIRST_WRITE, LAST_WRITE, ENABLE = "write 0x18", "write 0x19", "write 0x10=0x0d"


class Row(NamedTuple):
    what: str
    measured: float
    baseline: float | None
    unit: str
    target: float | None
    """The most that is allowed, if anything is: a ratio to the baseline, or without one a value."""


def set_brightness(bus, value, fade_ms=0, name="panel"):
    return bus.ask(NAME, f"{ROOT}/{name}", f"{NAME}.SetBrightness", "uu", [value, fade_ms])


async def burst(bus, calls, in_flight=100):
    async def lane(first):
        for number in range(first, calls, in_flight):
            await set_brightness(bus, number % 1000)

    await asyncio.gather(*map(lane, range(in_flight)))


async def dbus(lab):
    with (
        lab.wledd(board(), FIRST_WRITE) as wledd,
        lab.python(subjects.EMPTY_METHOD, lab.bus.address) as empty,
    ):
        lab.wait_until_serving(), wledd.next_time(), empty.next_time()
        bus, ours, theirs = lab.client, [], []
        for turn in range(SAMPLES):
            await asyncio.sleep(PAUSE_S)
            sent = time.monotonic()
            await set_brightness(bus, LEVELS[turn % 2])
            ours.append(time.monotonic() - sent)
            wledd.next_time()
            await asyncio.sleep(PAUSE_S)
            sent = time.monotonic()
            await bus.ask("org.example.Empty", "/", "org.example.Empty.Nothing")
            theirs.append(time.monotonic() - sent)
    yield Row("D-Bus call, round trip", median(ours) * 1e3, median(theirs) * 1e3, "ms", 1.5)


async def seated(lab):
    command = ["tests/system/run", "debian13", "tests/system/bench_seated.py", "--capture=no"]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    for way, what, target in (
        ("busctl", "by busctl, whole process", 1),
        ("new", "on a new connection", 1),
        ("kept", "on one connection", 0.7),
    ):
        ours, logind = map(float, re.search(rf"medians {way} (\S+) (\S+)", printed).groups())
        yield Row(f"A seated user's call {what}", ours * 1e3, logind * 1e3, "ms", target)


async def file(lab):
    (plain := lab.folder / "plain").touch()
    with (
        lab.wledd(board(), FIRST_WRITE) as wledd,
        lab.python(subjects.BARE_INOTIFY, plain) as bare,
    ):
        lab.wait_until_serving(), wledd.next_time(), bare.next_time()
        delays = {wledd: [], bare: []}
        for turn in range(SAMPLES):
            for process, path in ((wledd, lab.daemon.tree / "panel/brightness"), (bare, plain)):
                await asyncio.sleep(PAUSE_S)
                fd = os.open(path, os.O_WRONLY | os.O_TRUNC)
                written = time.monotonic()
                os.write(fd, b"%d\n" % LEVELS[turn % 2])
                os.close(fd)
                delays[process].append(process.next_time() - written)
    yield Row(
        "File write to first chip write", *(median(d) * 1e3 for d in delays.values()), "ms", 3
    )


async def start(lab):
    ours, theirs = [], []
    for _ in range(15):
        with lab.wledd(board(), ENABLE) as wledd:
            ours.append(wledd.next_time() - wledd.started)
            lab.wait_until_serving()
            await burst(lab.client, 100, in_flight=1)
            our_mb = wledd.resident_mb()
        with lab.python(subjects.IMPORTS_AND_ONE_MODEL) as bare:
            theirs.append(bare.next_time() - bare.started)
            their_mb = bare.resident_mb()
    yield Row("Start to first light", median(ours) * 1e3, median(theirs) * 1e3, "ms", 1.5)
    yield Row("Resident memory", our_mb, their_mb, "MB", 1.25)


def median_ms(commands, turns=60):
    """Each command's time as a whole process. They take turns, so that drift hits all alike."""
    times = [[] for _ in commands]
    for _ in range(turns):
        for command, taken in zip(commands, times, strict=True):
            started = time.monotonic()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            taken.append(time.monotonic() - started)
    return [median(taken) * 1e3 for taken in times]


async def keys(lab):
    python, wledctl = lab.plain_install()
    wledctl = [*wledctl, "--bus", lab.bus.address]
    step = [f"--address={lab.bus.address}", "call", NAME, f"{ROOT}/panel", NAME, "Step", "i", "1"]
    commands = {
        "wledctl up": ([*wledctl, "up"], 3),
        "wledctl down": ([*wledctl, "down"], 3),
        "wledctl set": ([*wledctl, "set", "40%"], 3),
        "busctl call … Step": (["busctl", *step], 1),
    }
    with lab.wledd(board(steps=100)):
        lab.wait_until_serving()
        bare, *times = median_ms([[python, "-c", "pass"], *(c for c, _ in commands.values())])
        for (name, (_, target)), ms in zip(commands.items(), times, strict=True):
            yield Row(f"`{name}`, whole process", ms, bare, "ms", target)
        delays = []
        for _ in range(5):
            await set_brightness(lab.client, 100)
            delays.append(run_on_s([*wledctl, "up"]))
    yield Row("A held key's `wledctl up` runs on for", max(delays), None, "s", 0.2)


def run_on_s(command, rate_hz=25, held_s=3):
    """From the last of a held key's repeats to the end of the last process that they started."""
    presses, started = [], time.monotonic()
    for press in range(rate_hz * held_s):
        due = started + press / rate_hz
        time.sleep(max(0, due - time.monotonic()))
        presses.append(subprocess.Popen(command))
    assert not any(press.wait() for press in presses)
    return time.monotonic() - due


async def idle(lab):
    watchdog_s, window_s = 15, 30
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(notify := str(lab.folder / "notify"))
        systemd.setblocking(False)
        asyncio.get_running_loop().add_reader(systemd, systemd.recv, 999)
        systemd_says = {"NOTIFY_SOCKET": notify, "WATCHDOG_USEC": f"{watchdog_s}000000"}
        for what, settings, command, target in (
            ("lit", {}, ["on"], 5),
            ("off", {}, ["off"], 0.2),
            ("lit, following the display", {"display": {}}, ["on"], 5),
            ("dark with the display", {"display": {}}, ["sim", "screen", "off"], 6),
        ):
            with lab.wledd(board(**settings), **systemd_says) as wledd:
                lab.wait_until_serving()
                lab.daemon.ctl(*command)
                await asyncio.sleep(3)
                before = wledd.wake_ups()
                await asyncio.sleep(window_s)
                rate = (wledd.wake_ups() - before) / window_s
                yield Row(f"Wake-ups while idle and {what}", rate, None, "/s", target)
        asyncio.get_running_loop().remove_reader(systemd)


async def backlog(lab):
    # Code 1636, which the burst itself never reaches.
    with lab.wledd(board(), f"{LAST_WRITE}=0xcc", i2c_hz=100_000) as wledd:
        lab.wait_until_serving()
        bus, delays = lab.client, []

        async def lane():
            for number in range(100):
                await set_brightness(bus, number * 9)

        for _ in range(5):
            await asyncio.gather(*(lane() for _ in range(100)))
            last_sent = time.monotonic()
            await set_brightness(bus, 1000)
            delays.append(wledd.next_time() - last_sent)
    yield Row("End of a 10,000-call burst to final level", max(delays) * 1e3, None, "ms", 20)


async def cpu_percent(process):
    await asyncio.sleep(1)
    before_s = process.cpu_s()
    await asyncio.sleep(10)
    return (process.cpu_s() - before_s) * 10


async def fading_cpu_percent(lab, count, environment):
    chips = [MP3318 | {"i2c_bus": n % 8, "i2c_address": 0x36 + n // 8} for n in range(count)]
    text = "".join(board(chip, name=f"b{n}") for n, chip in enumerate(chips))
    with lab.wledd(text, i2c_hz=100_000, **environment) as wledd:
        lab.wait_until_serving()
        for n in range(count):
            await set_brightness(lab.client, 1000, 12_000, f"b{n}")
        percent = await cpu_percent(wledd)
        assert "offline" not in lab.daemon.log, lab.daemon.log
        return percent


async def fades(lab):
    # A model does the work of the silicon, and of a judge, inside the measured process.
    # No user feels that, nor 40 fades at once, so those figures have no target.
    for chip, environment, most_ratio in (
        ("a chip model", {}, None),
        ("plain memory", {"BENCH_PLAIN_MEMORY": "1"}, 4),
    ):
        ours, theirs = [], []
        for _ in range(3):
            ours.append(await fading_cpu_percent(lab, 1, environment))
            with lab.python(subjects.BARE_FADE) as bare:
                bare.next_time()
                theirs.append(await cpu_percent(bare))
        one = f"Processor time of one fade, on {chip}"
        yield Row(one, median(ours), median(theirs), "%", most_ratio)
        forty = await fading_cpu_percent(lab, 40, environment)
        yield Row(f"Processor time of 40 fades, on {chip}", forty, None, "%", None)
    with lab.wledd(board(MP3309C, curve="chip-steps", default_brightness=1)) as wledd:
        lab.wait_until_serving()
        await set_brightness(lab.client, 31, 60_000)
        percent = await cpu_percent(wledd)
    yield Row("Processor time of a 60 s fade over 31 steps", percent, None, "%", 0.5)


ALL = (seated, keys, dbus, file, fades, start, idle, backlog)
