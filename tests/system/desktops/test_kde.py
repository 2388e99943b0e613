"""Real powerdevil and its helper: by itself on X11, and under real KWin on Wayland."""

import pytest

from tests.system.guest import wait_for

NAME = "org.kde.Solid.PowerManagement"
CONTROL = (
    NAME,
    "/org/kde/Solid/PowerManagement/Actions/BrightnessControl",
    f"{NAME}.Actions.BrightnessControl",
)
COMMON = "export QT_FORCE_STDERR_LOGGING=1 XDG_CURRENT_DESKTOP=KDE"
POWERDEVIL = "exec /usr/lib/*/libexec/org_kde_powerdevil"
X11 = f"""{COMMON} DISPLAY=:6
Xvfb :6 &
until xdotool getmouselocation; do sleep 1; done
dbus-update-activation-environment DISPLAY
{POWERDEVIL}
"""
# KWin fades by one step for each frame that it paints, so something must be moving.
CLOCK = """
import gi, time
gi.require_version("Gtk", "4.0")
from gi.repository import GLib, Gtk
label = Gtk.Label()
Gtk.Window(child=label).present()
GLib.timeout_add(300, lambda: label.set_text(str(time.time())) or True)
GLib.MainLoop().run()
"""
WAYLAND = f"""{COMMON} KWIN_COMPOSE=Q
rm -f ~/.config/kwinoutputconfig.json
kwin_wayland --drm --no-lockscreen --socket wayland-7 &
until busctl --user call org.kde.KWin /KWin org.kde.KWin currentDesktop; do sleep 2; done
export WAYLAND_DISPLAY=wayland-7 QT_QPA_PLATFORM=wayland
GSK_RENDERER=cairo python3 -c '{CLOCK}' &
{POWERDEVIL}
"""


class Slider:
    def __init__(self, seat):
        self._seat = seat
        self._top = wait_for(lambda: self._ask("brightnessMax"), 300)

    def _ask(self, *call):
        return (self._seat.busctl("call", *CONTROL, *call) or [0])[0]

    @property
    def share(self):
        return self._ask("brightness") / self._top

    def move(self, share):
        self._ask("setBrightness", "i", round(share * self._top))


def test_on_x11_the_slider_reaches_the_chip_and_follows_wledd(panel, seat):
    seat.login(X11, "x11")
    slider = Slider(seat)
    assert (slider.share, panel.level) == (pytest.approx(0.4), 400)
    panel.set(550)
    wait_for(lambda: slider.share == pytest.approx(0.55))
    slider.move(0.7)
    panel.reaches(700)


def test_on_wayland_whole_moves_reach_the_chip_but_kwin_keeps_its_own_level(panel, seat):
    seat.login(WAYLAND)
    slider = Slider(seat)
    for share in 0.3, 0.7:
        slider.move(share)
        panel.reaches(share * 1000, within=2, timeout_s=300)
    panel.set(250)
    assert slider.share == pytest.approx(0.7)
