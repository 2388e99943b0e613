from tests.system.guest import wait_for

LOGIN = """
export DISPLAY=:5
Xvfb :5 -screen 0 640x480x24 &
until xdotool getmouselocation; do sleep 1; done
dbus-update-activation-environment DISPLAY
exec xfce4-power-manager --debug
"""


def test_its_keys_reach_the_chip_and_step_from_wledds_level(panel, seat):
    seat.login(LOGIN, "x11")
    manager = ("org.xfce.PowerManager", "/org/xfce/PowerManager", "org.xfce.Power.Manager")
    wait_for(lambda: seat.busctl("call", *manager, "GetInfo"), 180)
    assert panel.level == 400
    seat.run("DISPLAY=:5", "xdotool", "key", "XF86MonBrightnessUp")
    panel.reaches(500)
    panel.set(800)
    seat.run("DISPLAY=:5", "xdotool", "key", "XF86MonBrightnessDown")
    panel.reaches(700)
