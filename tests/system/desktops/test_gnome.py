"""Real gnome-shell, gsd-power and gsd-media-keys. Only gnome-session is a mock."""

from pathlib import Path

import pytest
from evdev.ecodes import KEY_BRIGHTNESSDOWN, KEY_BRIGHTNESSUP

from tests.system.desktops.panel import keep
from tests.system.guest import run, wait_for

SESSION = ("org.gnome.SessionManager", "/org/gnome/SessionManager")
POWER = "org.gnome.SettingsDaemon.Power"
SCREEN = (POWER, "/org/gnome/SettingsDaemon/Power", f"{POWER}.Screen")
SLIDER = "Main.panel.statusArea.quickSettings._brightness.quickSettingsItems[0].slider.value"
LOGIN = """
gsettings set org.gnome.desktop.interface enable-animations false
gsettings set org.gnome.desktop.session idle-delay 0
gsettings set org.gnome.settings-daemon.plugins.power idle-dim false
gsettings set org.gnome.shell welcome-dialog-last-shown-version 999
XDG_CURRENT_DESKTOP=GNOME exec gnome-shell --wayland --no-x11 --unsafe-mode
"""


def named(name):
    return name, "/" + name.replace(".", "/"), name


@pytest.fixture
def usable_card():
    """mutter's udev rules make it ignore the virtual panel."""
    (rules := Path("/etc/udev/rules.d/61-mutter.rules")).write_text("")
    run("udevadm", "control", "--reload")
    yield
    rules.unlink()


@pytest.fixture
def shell(usable_card, panel, press, seat):
    """Logs in, and gives a function that runs JavaScript in the shell."""
    seat.login(LOGIN)
    seat.run("systemd-run", "--user", "python3", "-m", "dbusmock", *SESSION, SESSION[0])
    mock = ("call", *SESSION, "org.freedesktop.DBus.Mock")
    add = (*mock, "AddProperty", "ssv", SESSION[0])
    wait_for(lambda: seat.busctl(*add, "SessionIsActive", "b", "true") is not None)
    seat.busctl(*add, "InhibitedActions", "u", 0)
    register = ("RegisterClient", "ss", "o", f"ret = '{SESSION[1]}'")
    seat.busctl(*mock, "AddMethod", "sssss", SESSION[0], *register)
    wait_for(lambda: "Shell started" in seat.log, 400)
    names = ("-E", "WAYLAND_DISPLAY=wayland-0", "-E", "XDG_SESSION_TYPE=wayland")
    for plugin in "power", "media-keys":
        seat.run("systemd-run", "--user", *names, f"/usr/libexec/gsd-{plugin}")
    wait_for(lambda: seat.busctl("get-property", *SCREEN, "Brightness") in (39, 40), 180)
    return lambda code: (
        seat.busctl("call", *named("org.gnome.Shell"), "Eval", "s", code) or [0, ""]
    )[1]


def test_gnome(shell, panel, press, seat):
    assert panel.level == 400

    panel.set(750)
    wait_for(lambda: float(shell(SLIDER) or 0) == pytest.approx(0.75, abs=0.011))
    shell("Main.overview.hide()")
    wait_for(lambda: shell("Main.overview.visible") == "false")
    shell("Main.panel.statusArea.quickSettings.menu.open()")
    wait_for(lambda: shell("Main.panel.statusArea.quickSettings.menu.actor.opacity") == "255")
    camera = named("org.gnome.Shell.Screenshot")
    assert seat.busctl("call", *camera, "Screenshot", "bbs", 0, 0, "/tmp/gnome.png")[0]
    keep("/tmp/gnome.png")

    shell(f"{SLIDER} = 0.6; Main.panel.statusArea.quickSettings.menu.close()")
    panel.reaches(600, within=10)

    # Nothing tells when gsd-media-keys has taken the keys.
    wait_for(lambda: press(KEY_BRIGHTNESSUP) or panel.level > 620, 120)
    panel.set(300)
    wait_for(lambda: float(shell(SLIDER)) == pytest.approx(0.3, abs=0.011))
    press(KEY_BRIGHTNESSDOWN)
    panel.reaches(250, within=5)

    for mode, lit in (3, False), (0, True):
        seat.busctl(
            "set-property", *named("org.gnome.Mutter.DisplayConfig"), "PowerSaveMode", "i", mode
        )
        wait_for(lambda: panel.lit == lit)  # noqa: B023
    panel.reaches(250, within=5)
