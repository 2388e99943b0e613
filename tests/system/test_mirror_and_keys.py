"""The kernel mirror, and brightness keys."""

from contextlib import suppress
from pathlib import Path

import pytest
from evdev import UInput
from evdev.ecodes import EV_KEY, KEY_A, KEY_BRIGHTNESSUP, KEY_DISPLAYTOGGLE

from tests.system.guest import BACKLIGHTS, MP3309C, output, run, wait_for

ON_62_MV, ON_116_MV, ON_200_MV = 0x84, 0x8C, 0xFC


def read(device, name):
    return int((device / name).read_text())


def test_desktop_writes_reach_the_chip_and_wledctl_reaches_the_desktop(
    daemon, board, placeholder, uevents
):
    daemon.start(board.panel_config('mirror = "wledd"'))
    wait_for(lambda: read(placeholder, "brightness") == 76)
    assert daemon.get("Brightness") == 300

    session = (
        "org.freedesktop.login1",
        "/org/freedesktop/login1/session/auto",
        "org.freedesktop.login1.Session",
    )
    run(
        "busctl", "call", *session, "SetBrightness", "ssu", "backlight", "wledd", 255, user="seated"
    )
    wait_for(lambda: board.i2cget(MP3309C, 0) == ON_200_MV)
    run("brightnessctl", "--device", "wledd", "set", "30%", user="viewer")
    wait_for(lambda: board.i2cget(MP3309C, 0) == ON_62_MV)
    (placeholder / "bl_power").write_text("4")
    wait_for(lambda: not board.i2cget(MP3309C, 0) & 0x80)

    uevents()
    run("wledctl", "on"), run("wledctl", "set", "58%")
    wait_for(lambda: (read(placeholder, "brightness"), read(placeholder, "bl_power")) == (148, 0))
    assert [
        event for event in uevents() if event.startswith("change@") and event.endswith("/wledd")
    ]
    assert (daemon.get("Brightness"), board.i2cget(MP3309C, 0)) == (580, ON_116_MV)


def test_a_device_that_comes_late_or_returns_gets_our_level(daemon, board, request):
    daemon.start(board.panel_config('mirror = "ordinary"'))
    wait_for(lambda: "waiting for it" in daemon.journal())
    device = request.getfixturevalue("ordinary_backlight")
    wait_for(lambda: read(device, "brightness") == 76)
    run("modprobe", "--remove", "testbacklight")
    run("wledctl", "set", "1000")
    run("modprobe", "testbacklight")
    run("udevadm", "settle")
    wait_for(lambda: read(BACKLIGHTS / "ordinary", "brightness") == 255)
    assert daemon.get("Brightness") == 1000
    # This driver does not announce power.
    (device / "bl_power").write_text("4")
    wait_for(lambda: daemon.get("Power") is False)


def test_bl_power_reads_back_as_the_kernels_own_does(
    daemon, board, placeholder, ordinary_backlight
):
    daemon.start(board.panel_config('mirror = "wledd"'))
    tree = Path("/run/wledd/backlight/panel")
    for text in ("1", "-3", "0x10", "+010", "4294967295", "4294967296", "7", str(2**64), "0"):
        with suppress(OSError):
            (ordinary_backlight / "bl_power").write_text(text)
        with (tree / "bl_power").open("a") as file:
            file.write(f"{text}\n")
        kernels = (ordinary_backlight / "bl_power").read_text()
        wait_for(lambda: (tree / "bl_power").read_text() == kernels)  # noqa: B023
    wait_for(lambda: daemon.get("Power") and read(placeholder, "bl_power") == 0)

    toggle = ("sh", "-c", f"cd {placeholder}; echo $((1 - $(cat bl_power))) | tee -a bl_power")
    run(*toggle, user="viewer")
    wait_for(lambda: read(tree, "bl_power") == 4)
    (tree / "bl_power").write_text("2\n")
    daemon.systemctl("restart")
    daemon.wait_on_bus()
    assert (read(placeholder, "bl_power"), read(tree, "bl_power")) == (1, 2)
    run(*toggle, user="viewer")
    wait_for(lambda: daemon.get("Power"))


def open_inputs(daemon):
    links = Path(f"/proc/{daemon.show('MainPID')}/fd").iterdir()
    return {target for link in links if (target := str(link.resolve())).startswith("/dev/input")}


def tap(keyboard, code):
    keyboard.write(EV_KEY, code, 1), keyboard.syn()
    keyboard.write(EV_KEY, code, 0), keyboard.syn()


@pytest.fixture
def keyboard():
    with UInput({EV_KEY: [KEY_A, KEY_BRIGHTNESSUP, KEY_DISPLAYTOGGLE]}, name="hotkeys") as device:
        yield device


def test_keys_are_off_by_default(daemon, board, keyboard):
    daemon.start(board.panel_config())
    assert open_inputs(daemon) == set()


def test_a_press_is_one_step_and_only_matching_devices_are_opened(daemon, board, request):
    daemon.start(board.panel_config('keys = { device = "hot*" }'))
    wait_for(lambda: "no input device named 'hot*'" in daemon.journal())
    with (
        UInput({EV_KEY: [KEY_A]}, name="hot letters"),
        UInput({EV_KEY: [KEY_BRIGHTNESSUP]}, name="other"),
    ):
        keyboard = request.getfixturevalue("keyboard")
        wait_for(lambda: open_inputs(daemon) == {keyboard.device.path})
    # This fails if anyone else has grabbed it.
    keyboard.device.grab(), keyboard.device.ungrab()
    logged = daemon.journal()
    for code in (KEY_A, KEY_BRIGHTNESSUP, KEY_DISPLAYTOGGLE):
        tap(keyboard, code)
    wait_for(lambda: daemon.get("Power") is False)
    assert (output("wledctl", "get"), daemon.journal()) == ("350", logged)

    tap(keyboard, KEY_DISPLAYTOGGLE)
    keyboard.write(EV_KEY, KEY_BRIGHTNESSUP, 1), keyboard.syn()
    wait_for(lambda: board.i2cget(MP3309C, 0) == ON_200_MV)
