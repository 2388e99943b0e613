"""Starting, stopping, reloading, and living beside other services."""

import asyncio
import os
import re
import select
import signal
import socket
import sys
from importlib import import_module
from pathlib import Path

import pytest
from dbus_next import Message, MessageType, Variant
from vcd.reader import TokenKind, tokenize

from tests.boards import MP3022, MP3309C, MP3312L, MP3318, board
from tests.live import eventually, run


def test_a_bad_config_is_exit_2_before_anything_is_touched(daemon):
    daemon.config.write_text(board(MP3318 | {"ovp_v": 31, "max_curent_ma": 5}))
    done = run(*daemon.command(simulate=False), check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 2)
    assert not daemon.tree.parent.exists()


def test_missing_hardware_is_offline_and_never_simulated(daemon):
    daemon.start(board(MP3318 | {"i2c_bus": str(daemon.folder / "i2c-1")}), simulate=False)
    daemon.becomes("Health", "offline")
    assert daemon.log.count("it does not exist; check i2c_bus") == 1
    assert "needs `wledd --simulate`" in daemon.ctl("sim", "power-loss", status=1)


def test_a_plain_board_imports_no_watcher_and_no_tls(daemon):
    absent = MP3318 | {"i2c_bus": str(daemon.folder / "i2c-1")}
    daemon.start(board(absent), env={"PYTHONVERBOSE": "1"}, simulate=False)
    imported = set(re.findall(r"^import '([\w.]+)'", daemon.log, re.M))
    assert "wledd.core.backlight" in imported
    unwanted = {"ssl", "wledd.host.ambient", "wledd.frontends.mirror", "wledd.sim"}
    # A module that has moved would be absent under its old name whatever the daemon imports.
    assert {import_module(name).__name__ for name in unwanted} == unwanted
    assert not imported & unwanted


@pytest.mark.parametrize("own_folder", [False, True])
def test_a_second_wledd_gets_one_line_and_leaves_the_first_alone(running, own_folder):
    options = ["--runtime-dir", running.folder / "other"] if own_folder else []
    done = run(*running.command(*options), check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "another wledd" in done.stderr and "stop" in done.stderr
    (running.tree / "panel/brightness").write_text("5")
    running.becomes("Brightness", 5)


def test_the_level_survives_kill_9(running):
    running.set("Brightness", "u", 123)
    eventually((running.folder / "state/state.json").exists)
    running.stop(signal.SIGKILL)
    running.start(board()).becomes("ActualBrightness", 123)


def test_sighup_applies_a_good_config_and_survives_a_bad_one(running):
    running.config.write_text(board(MP3318 | {"ovp_v": 1}))
    running.process.send_signal(signal.SIGHUP)
    eventually(lambda: "old configuration keeps running" in running.log)
    assert "ovp_v = 1: allowed: 17, 23, 30, 38" in running.ctl("reload", status=2)
    assert running.milliamps() == [6, 6]
    running.config.write_text(board(MP3318 | {"max_current_ma": 10}))
    running.process.send_signal(signal.SIGHUP)
    eventually(running.milliamps, [3, 3])


def test_a_bus_restart_touches_no_register(daemon, bus):
    daemon.start(board(), "--trace").becomes("ActualBrightness", 300)
    writes = daemon.log.count(" write ")
    assert writes > 0
    bus.stop()
    eventually(lambda: "lost the bus" in daemon.log)
    bus.start()
    daemon.becomes("ActualBrightness", 300)
    assert daemon.log.count(" write ") == writes
    daemon.set("Brightness", "u", 500)
    daemon.becomes("ActualBrightness", 500)


STUCK_BUS = """
import sys, threading
from wledd.cli.wledd import main
from wledd.sim.links import SimI2c
write = SimI2c.write
def stuck(self, register, value):
    if (register, value) == (0x19, 0xCC):
        threading.Event().wait()
    write(self, register, value)
SimI2c.write = stuck
sys.exit(main())
"""


def test_a_stuck_bus_delays_neither_dbus_nor_other_buses_nor_exit(daemon):
    text = board() + board(MP3309C | {"i2c_bus": 2}, name="other")
    daemon.start(text, program=(sys.executable, "-c", STUCK_BUS)).becomes("ActualBrightness", 300)
    daemon.set("Brightness", "u", 1000)
    daemon.ctl("-d", "other", "set", "1000")
    daemon.becomes("ActualBrightness", 1000, name="other")
    assert (daemon.get("Brightness"), daemon.get("ActualBrightness")) == (1000, 300)


def test_systemd_hears_readiness_status_and_the_watchdog(daemon, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "notify"))
        systemd.settimeout(20)
        daemon.start(
            board(), env={"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "400000"}
        )
        heard = []
        while heard.count("WATCHDOG=1") < 3 or not {"READY=1", "STATUS=panel: 30%, ok"} <= set(
            heard
        ):
            heard.append(systemd.recv(999).decode())
    assert heard.count("READY=1") == 1


def test_single_wire_lines_are_traced_and_recorded(daemon, folder):
    daemon.start(board(MP3312L) + board(MP3022, name="b"), "--trace", "--vcd", folder / "lines.vcd")
    daemon.becomes("ActualBrightness", 300)
    daemon.stop()
    assert "code 153 (5.935 mA)" in daemon.log and "bits 101110010 (6.250 mA)" in daemon.log
    with (folder / "lines.vcd").open("rb") as file:
        kinds = [token.kind for token in tokenize(file)]
    assert kinds.count(TokenKind.VAR) == 2 and kinds.count(TokenKind.CHANGE_SCALAR) > 60


async def serve(peer, name, answer):
    """Stand in for another service. The system tests use the real ones."""
    service = await peer(listening=False)
    service.calls = []

    def handle(message):
        if message.message_type is MessageType.METHOD_CALL:
            service.calls.append(message)
            return Message.new_method_return(message, *answer(message))
        return None

    service.bus.add_message_handler(handle)
    await service.bus.request_name(name)
    return service


async def test_sleep_waits_until_dark_and_a_forged_signal_is_ignored(daemon, peer):
    pipes = []

    def inhibit(message):
        pipes.append(os.pipe())
        return "h", [0], [pipes[-1][1]]

    def prepare(sleeping, destination=None):
        path, interface = "/org/freedesktop/login1", "org.freedesktop.login1.Manager"
        return Message(
            destination,
            path,
            interface,
            "PrepareForSleep",
            MessageType.SIGNAL,
            signature="b",
            body=[sleeping],
        )

    logind = await serve(peer, "org.freedesktop.login1", inhibit)
    daemon.start(board())
    await logind.until(lambda: pipes)
    stranger = await peer()
    await stranger.bus.send(prepare(True, "org.wledd.Backlight1"))
    await stranger.call_ok("Step", "i", 0)
    assert (logind.calls[0].body[::3], daemon.milliamps()) == (["sleep", "delay"], [6, 6])
    os.close(pipes[0][1])
    await logind.bus.send(prepare(True))
    await logind.until(lambda: select.select([pipes[0][0]], [], [], 0)[0])
    assert daemon.milliamps() == [0, 0]
    await logind.bus.send(prepare(False))
    await logind.until(lambda: len(pipes) == 2)
    eventually(daemon.milliamps, [6, 6])


async def test_a_shutdown_ends_with_the_logind_that_announced_it(daemon, peer):
    name = "org.freedesktop.login1"
    with Path(os.devnull).open() as inhibitor:
        logind = await serve(peer, name, lambda message: ("h", [0], [inhibitor.fileno()]))
        daemon.start(board())
        await logind.until(lambda: logind.calls)
        where = "/org/freedesktop/login1", f"{name}.Manager", "PrepareForShutdown"
        await logind.bus.send(Message(None, *where, MessageType.SIGNAL, signature="b", body=[True]))
        await logind.until(lambda: daemon.get("DarkReason") == "shutdown")
        await logind.bus.release_name(name)
        restarted = await serve(peer, name, lambda message: ("h", [0], [inhibitor.fileno()]))
        await restarted.until(lambda: restarted.calls)
    eventually(daemon.milliamps, [6, 6])


@pytest.mark.parametrize(
    ("unit", "level", "lux"), [("lux", 1000.0, 1000), ("vendor", 100.0, 10_000)]
)
async def test_the_sensor_proxy_is_claimed_again_after_its_restart(daemon, peer, unit, level, lux):
    values = {
        "HasAmbientLight": Variant("b", True),
        "LightLevel": Variant("d", level),
        "LightLevelUnit": Variant("s", unit),
    }
    daemon.start(board(ambient={"sensor": "sensor-proxy", "interval_ms": 20}))
    daemon.becomes("FailedSensors", ["light"])
    for _ in range(2):
        proxy = await serve(
            peer, "net.hadess.SensorProxy", lambda m: ("a{sv}", [values]) if m.body else ()
        )
        await proxy.until(lambda: "ClaimLight" in [call.member for call in proxy.calls])  # noqa: B023
        await asyncio.to_thread(daemon.becomes, "Lux", pytest.approx(lux))
        await proxy.bus.release_name("net.hadess.SensorProxy")
