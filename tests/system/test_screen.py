"""The light follows real sway on the virtual panel, and a lid, and a face."""

import errno
import os
import re
import shutil
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from evdev import UInput
from evdev.ecodes import EV_SW, SW_LID

from tests import boards
from tests.system.guest import MP3314A, Unit, output, run, wait_for
from tests.system.kms import Kms
from tests.system.seat import card_holders, connector, switch_to

TRACING = Path("/sys/kernel/tracing")
# ISET is 36.5 kΩ, and IMAX's top range is 50 mA.
FULL_SCALE_MA = 50 * 40 / 36.5


def headset(board, strobe=boards.PANEL, **settings):
    chip = boards.MP3314A | {"i2c_bus": board.i2c_bus}
    return boards.board(chip, strobe=strobe, **{"default_brightness": 1000} | settings)


def steady(board, **settings):
    """The same chip with no strobe, so with no use for the display's modes."""
    chip = boards.MP3314A | {"i2c_bus": board.i2c_bus, "max_current_ma": 20}
    return boards.board(chip, **settings or {"display": {}})


def lit(board):
    return board.i2cget(MP3314A, 0x02) == 0x5D


def amplitude_ma(board):
    code = (board.i2cget(MP3314A, 0x07) & 0x0F) << 8 | board.i2cget(MP3314A, 0x06)
    return FULL_SCALE_MA * code / 4095


def test_blanking_and_waking_change_the_registers(daemon, board, seat):
    """raspberrypi firmware 1210. wledd starts after sway."""
    seat.start_sway()
    daemon.start(headset(board, display={}))
    wait_for(lambda: lit(board) and daemon.get("RefreshRate") == pytest.approx(60, abs=0.5))
    before_ma = amplitude_ma(board)
    for dark, light in (("power off", "power on"), ("disable", "enable")):
        seat.swaymsg(f"output DSI-1 {dark}")
        wait_for(lambda: not lit(board))
        assert (daemon.get("DarkReason"), daemon.get("Power")) == ("display", True)
        assert "dark (display)" in output("wledctl", "status")
        seat.swaymsg(f"output DSI-1 {light}")
        wait_for(lambda: lit(board) and amplitude_ma(board) == before_ma)
        assert (daemon.get("DarkReason"), daemon.get("Brightness")) == ("", 1000)


def test_sway_starts_restarts_and_switches_terminal_after_wledd(daemon, board, seat):
    daemon.start(headset(board, display={"connector": "DSI-1"}))
    for _ in range(2):
        assert not any(master for _, master in card_holders())
        seat.start_sway()
        wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(60, abs=0.5))
        switch_to(2)
        wait_for(lambda: not any(master for _, master in card_holders()))
        daemon.systemctl("restart")
        daemon.wait_on_bus()
        switch_to(8)
        wait_for(lambda: any(master for _, master in card_holders()))
        rate_hz = seat.set_rate(90)
        wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(rate_hz, abs=0.01))  # noqa: B023
        seat.logout()
        # With the card closed by all, the kernel gives the screen back to the console.
        wait_for(lambda: card_holders() == [] and connector("dpms") == "On" and lit(board))
    assert "the test for a DRM master" not in daemon.journal()


@pytest.fixture
def kms(unplug_panel, daemon):
    with closing(Kms()) as kms:
        kms.commit()
        yield kms
    daemon.systemctl("stop")


@pytest.fixture(scope="session")
def self_refresh_module(tmp_path_factory):
    folder = tmp_path_factory.mktemp("module")
    shutil.copy(Path(__file__).with_name("self_refresh.c"), folder)
    (folder / "Kbuild").write_text("obj-m := self_refresh.o\n")
    run("make", "-C", f"/lib/modules/{os.uname().release}/build", f"M={folder}", "modules")
    return folder / "self_refresh.ko"


@pytest.fixture
def self_refresh(self_refresh_module, kms):
    """Gives a function that ends it early."""
    run("insmod", self_refresh_module, f"path={kms.path}")
    with ExitStack() as loaded:
        loaded.callback(run, "rmmod", "self_refresh")
        yield loaded.close


def switchings(trace):
    """Whether the chip was left on, by each write that can change that."""
    return [bool(value & 1) for register, value in trace.i2c_writes(MP3314A) if register == 2]


def wledd_holds_card():
    return not all(master for _, master in card_holders())


def add_probe(name, place):
    if not (TRACING / "events/kprobes" / name).exists():
        run("sh", "-c", f'echo "$1" >>{TRACING}/kprobe_events', "sh", f"p:{name} {place}")


@contextmanager
def kernel_calls(trace, function):
    """Gives a function that counts the calls, of anyone, so far."""
    event = TRACING / "events/kprobes" / function / "enable"
    add_probe(function, function)
    trace.clear()
    event.write_text("1")
    try:
        yield lambda: len(trace.lines(f" {function}: "))
    finally:
        event.write_text("0")


def test_it_stays_lit_through_a_thousand_commits(daemon, board, kms, trace):
    daemon.start(steady(board))
    wait_for(lambda: lit(board))
    with kernel_calls(trace, "drm_atomic_helper_update_legacy_modeset_state") as commits:
        for number in range(1000):
            kms.commit(90 if number // 10 % 2 else 60)
        assert commits() >= 1000
    assert all(switchings(trace)) and lit(board)
    kms.blank(True)
    wait_for(lambda: not all(switchings(trace)))


@pytest.mark.parametrize("config", [steady, lambda board: headset(board, display={})])
def test_self_refresh_is_not_blanking(daemon, board, kms, self_refresh, trace, config):
    def still():
        wait_for(lambda: (connector("enabled"), connector("dpms")) == ("enabled", "Off"))

    still()
    daemon.start(config(board))
    wait_for(lambda: lit(board))
    trace.clear()
    for _ in range(30):
        kms.commit()
        still()
    time.sleep(1)
    assert all(switchings(trace)) and lit(board)
    kms.disable()
    wait_for(lambda: not lit(board))
    kms.commit()
    still()
    wait_for(lambda: lit(board))
    # The kernel's timer would take even a blanked screen into self refresh, and call it active.
    self_refresh()
    kms.blank(True)
    # sysfs now reads as it did in self refresh.
    still()
    wait_for(lambda: not lit(board))


def test_a_blanked_card_is_left_alone(daemon, board, kms, trace):
    daemon.start(headset(board, display={}))
    wait_for(lambda: lit(board) and wledd_holds_card())
    kms.blank(True)
    wait_for(lambda: not lit(board) and not wledd_holds_card())
    with (
        kernel_calls(trace, "drm_ioctl") as ioctls,
        kernel_calls(trace, "drm_open") as opens,
        kernel_calls(trace, "drm_fb_helper_setcmap") as questions,
        kernel_calls(trace, "dpms_show") as looks,
    ):
        wait_for(lambda: looks() >= 10)
        assert (ioctls(), opens(), questions()) == (0, 0, 0)
        kms.blank(False)
        wait_for(lambda: lit(board) and ioctls() and opens() and questions())


def test_other_holders_neither_blind_wledd_nor_make_it_master(daemon, board, kms, trace):
    earlier = [os.open(kms.path, os.O_RDWR) for _ in range(3)] + [kms.lease()]
    daemon.start(headset(board, display={}))
    wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(60, abs=0.5))
    with kernel_calls(trace, "drm_master_create") as masters:
        for fd in earlier:
            os.close(fd)
        kms.commit(90)
        wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(90, abs=0.5))
        kms.close()
        wait_for(lambda: card_holders() == [] and connector("dpms") == "On" and lit(board))
        daemon.systemctl("reload")
        time.sleep(2)
        assert masters() == 0
        with closing(Kms()) as second:
            second.commit(60)
            wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(60, abs=0.5))
            assert masters() == 1


@pytest.fixture
def break_master_test(daemon):
    def break_master_test(answer):
        source, library = Path(__file__).with_name("broken_master_test.c"), "/usr/lib/broken.so"
        options = "-shared", "-nostdlib", "-fPIC", f"-DANSWER={getattr(errno, answer)}"
        # Only the compiler that the kernel's headers need is there.
        run(next(Path("/usr/bin").glob("*-gcc-[0-9]*")), *options, "-o", library, source)
        daemon.override(f"[Service]\nEnvironment=LD_PRELOAD={library}\n")

    return break_master_test


@pytest.mark.parametrize("answer", ["EINVAL", "ENOTTY"])
def test_if_the_test_for_a_master_breaks_the_rate_is_still_followed(
    unplug_panel, daemon, board, break_master_test, answer
):
    break_master_test(answer)
    daemon.start(headset(board, display={}))
    wait_for(lambda: daemon.get("RefreshRate"))
    assert daemon.journal().count("the test for a DRM master does not work") == 1
    with closing(Kms()) as kms:
        for hz in 60, 90:
            kms.commit(hz)
            wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(hz, abs=0.5))  # noqa: B023
        daemon.systemctl("stop")


@pytest.mark.parametrize("answer", ["EINVAL", "ENOTTY"])
def test_if_the_test_for_a_master_breaks_self_refresh_stays_lit(
    daemon, board, kms, self_refresh, break_master_test, answer
):
    break_master_test(answer)
    wait_for(lambda: connector("dpms") == "Off")
    daemon.start(steady(board))
    wait_for(lambda: "the test for a DRM master does not work" in daemon.journal())
    assert lit(board) and daemon.get("DarkReason") == ""


def test_a_screen_that_unplugs_itself_when_blanked_stays_dark(daemon, board, kms, trace):
    daemon.start(steady(board))
    wait_for(lambda: lit(board))
    kms.blank(True)
    wait_for(lambda: not lit(board))
    (status,) = Path("/sys/class/drm").glob("card*-DSI-1/status")
    status.write_text("off")
    assert connector("status") == "disconnected"
    trace.clear()
    daemon.start(steady(board))
    time.sleep(2)
    assert daemon.get("DarkReason") == "display" and not any(switchings(trace))
    status.write_text("detect")
    kms.blank(False)
    wait_for(lambda: lit(board))


def test_a_blanked_console_is_dark_and_its_card_is_not_opened(daemon, board, unplug_panel, trace):
    (blank,) = Path("/sys/class/graphics").glob("fb[0-9]*/blank")
    blank.write_text("0")
    with kernel_calls(trace, "drm_open") as opens:
        daemon.start(steady(board))
        wait_for(lambda: lit(board))
        blank.write_text("4")
        wait_for(lambda: not lit(board))
        blank.write_text("0")
        wait_for(lambda: lit(board))
        assert opens() == 0


@pytest.fixture
def modesets():
    """Has the kernel trace each mode as it takes effect."""
    # On 32-bit ARM a probe knows only registers.
    mode = "%r1" if os.uname().machine == "armv7l" else "$arg2"
    fields = f"khz=+0({mode}):u32 across=+10({mode}):u16 down=+20({mode}):u16"
    add_probe("modeset", f"drm_calc_timestamping_constants {fields}")
    (TRACING / "events/kprobes/modeset/enable").write_text("1")
    yield
    (TRACING / "events/kprobes/modeset/enable").write_text("0")


def test_a_change_from_60_to_90_hz_never_passes_a_limit(daemon, board, seat, trace, modesets):
    seat.start_sway()
    daemon.start(headset(board, display={}, default_brightness=600))
    wait_for(lambda: daemon.get("RefreshRate") == pytest.approx(60, abs=0.5))
    assert daemon.get("LimitReason") == "refresh-rate"
    for brightness in (600, 1000):
        daemon.busctl("set-property", "Brightness", "u", brightness)
        for about_hz in (90, 60):
            hz = seat.set_rate(about_hz)
            # 4 mA is full brightness. The pulses last 1 ms, and must be safe at 90 Hz.
            average_ma = min(4 * brightness / 1000, 4 * hz / 90)
            expected = pytest.approx(average_ma / hz * 1000, rel=0.015)
            wait_for(lambda: amplitude_ma(board) == expected)  # noqa: B023
    daemon.busctl("call", "SetStrobe", "du", 50, 100, user="viewer")
    assert daemon.get("StrobeRate") == pytest.approx(60, abs=0.5)

    registers, rate_hz, averages = {2: 0, 6: 0, 7: 0}, 0, []
    for line in trace.lines():
        if write := re.search(r"smbus_write: \S+ a=028 \S+ c=([267]) \S+ l=1 \[(\w+)\]", line):
            registers[int(write[1])] = int(write[2], 16)
        elif mode := re.search(r"khz=(\d+) across=([1-9]\d*) down=(\d+)", line):
            rate_hz = int(mode[1]) * 1000 / int(mode[2]) / int(mode[3])
        peak_ma = FULL_SCALE_MA * ((registers[7] & 0x0F) << 8 | registers[6]) / 4095
        assert peak_ma * (registers[2] & 1) <= 45
        averages.append(peak_ma * (registers[2] & 1) * rate_hz / 1000)
    assert 3.95 < max(averages) <= 4


def test_a_card_that_is_late_or_renumbered_is_followed(daemon, board, request):
    daemon.start(headset(board, display={}))
    wait_for(lambda: lit(board) and "no built-in connector" in daemon.journal())
    seat = request.getfixturevalue("seat")
    seat.start_sway()
    seat.swaymsg("output DSI-1 power off")
    wait_for(lambda: not lit(board))
    seat.logout()
    wait_for(lambda: card_holders() == [])
    request.getfixturevalue("unplug_panel")()
    wait_for(lambda: lit(board))


def test_a_board_with_no_table_gets_one_hint_and_probe_drafts_it(daemon, board, seat):
    daemon.start(headset(board))
    daemon.systemctl("reload")
    wait_for(lambda: "reloaded" in daemon.journal())
    assert daemon.journal().count("add [backlight.panel.display]") == 1
    assert 'connector = "DSI-1"' in output("wledctl", "probe", "--i2c-bus", board.i2c_bus)


def test_a_runtimes_width_is_applied_once_under_a_heat_cap(daemon, board, ordinary_backlight):
    heat = Path("/run/heat")
    heat.write_text("30000")
    thermal = {"sensor": str(heat), "curve": [[45, 100], [60, 50]], "interval_ms": 200}
    daemon.start(headset(board, boards.WIDTH, mirror="ordinary", thermal=thermal))
    # 4 mA at 13 % is 30.8 mA, which takes IMAX's range for 45 mA.
    safe_ma = pytest.approx(4 / 0.13, abs=0.02)
    width = ordinary_backlight / "brightness"
    wait_for(lambda: amplitude_ma(board) == safe_ma and width.read_text() == "255\n")
    with width.open("wb", buffering=0) as runtime:
        runtime.write(b"51")
        wait_for(lambda: daemon.get("Brightness") == 200)
        assert (amplitude_ma(board), width.read_text()) == (safe_ma, "51\n")
        heat.write_text("70000")
        wait_for(lambda: amplitude_ma(board) == pytest.approx(2 / 0.13, abs=0.02))
        runtime.seek(0), runtime.write(b"255")
        wait_for(lambda: daemon.get("Brightness") == 1000)
        assert (amplitude_ma(board), width.read_text()) == (pytest.approx(15.4, abs=0.1), "255\n")
    run("wledctl", "set", "40%", "--fade", 500)
    wait_for(lambda: width.read_text() == "102\n")
    assert daemon.get("Brightness") == 400


LID = {"switch": "lid", "device": "Test*", "delay_ms": 100}


@pytest.fixture
def logind_ignores_lids():
    inhibit = ("--what=handle-lid-switch", "--mode=block", "sleep", "infinity")
    run("systemd-run", "--quiet", "--unit=no-lid", "systemd-inhibit", *inhibit)
    wait_for(lambda: "handle-lid-switch" in output("systemd-inhibit", "--list"))
    yield
    Unit("no-lid").reset()


class Lid(UInput):
    def __init__(self, **options):
        super().__init__({EV_SW: [SW_LID]}, name="Test Lid", **options)

    def shut(self, closed):
        self.write(EV_SW, SW_LID, closed), self.syn()


def test_a_lid_is_believed_once_it_has_been_open(daemon, board, trace, logind_ignores_lids):
    with Lid() as lid:
        lid.shut(1)
        daemon.start(steady(board, presence=LID))
        wait_for(lambda: lit(board) and "has not been seen open" in daemon.journal())
        lid.shut(0), lid.shut(1)
        wait_for(lambda: daemon.get("DarkReason") == "lid" and not lit(board))
        trace.clear()
        daemon.start(steady(board, presence=LID))
        daemon.configure(steady(board, presence=LID, steps=10))
        daemon.systemctl("reload")
        wait_for(lambda: "reloaded" in daemon.journal())
        assert daemon.get("DarkReason") == "lid" and not any(switchings(trace))
    # A switch that goes away means open.
    wait_for(lambda: lit(board))


def test_a_lid_on_a_pin_is_believed_at_once(daemon, board, logind_ignores_lids):
    with Lid(phys="gpio-keys/input0") as lid:
        lid.shut(1)
        daemon.start(steady(board, presence=LID))
        wait_for(lambda: daemon.get("DarkReason") == "lid" and not lit(board))
        lid.shut(0)
        wait_for(lambda: lit(board))


def test_a_lid_shut_in_sleep_is_not_lit_on_resume(
    daemon, board, trace, logind_ignores_lids, around_sleep
):
    with Lid() as lid:
        shut = f"evemu-event {lid.device.path} --sync --type EV_SW --code SW_LID --value 1"
        around_sleep(after=shut)
        daemon.start(steady(board, presence=LID | {"delay_ms": 600_000}))
        wait_for(lambda: lit(board) and "wledd" in output("systemd-inhibit", "--list"))
        trace.clear()
        Path("/sys/power/pm_test").write_text("freezer")
        run("systemctl", "suspend")
        wait_for(lambda: daemon.get("DarkReason") == "lid")
        assert switchings(trace) and not any(switchings(trace))
        lid.shut(0)
        wait_for(lambda: lit(board))


def test_the_kernels_proximity_sensor_sees_the_face(daemon, board):
    def reads(count):
        run("i2cset", "-f", "-y", board.i2c_bus, 0x48, 0x11, count >> 8, count & 0xFF, "i")

    bus = Path(f"/sys/bus/i2c/devices/i2c-{board.i2c_bus}")
    board.i2cset(0x48, 0x3E, 0x13)
    reads(900)
    (bus / "new_device").write_text("STK3310 0x48")
    run("udevadm", "settle")
    presence = {"sensor": "stk3310", "threshold": 500, "hysteresis": 100, "delay_ms": 100}
    try:
        # With no devicetree, the driver's near level reads 0.
        daemon.start(headset(board, presence={"sensor": "stk3310"}))
        wait_for(lambda: lit(board) and "states no near level" in daemon.journal())
        daemon.start(headset(board, presence=presence))
        wait_for(lambda: lit(board) and daemon.get("FailedSensors") == [])
        reads(100)
        wait_for(lambda: not lit(board) and daemon.get("DarkReason") == "presence")
    finally:
        (bus / "delete_device").write_text("0x48")
    wait_for(lambda: lit(board) and daemon.get("FailedSensors") == ["proximity"])
