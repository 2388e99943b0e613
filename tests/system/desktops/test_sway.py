from pathlib import Path

from tests.system.desktops.panel import keep
from tests.system.guest import MP3318, run, wait_for
from tests.system.seat import SWAY, from_manual

WAYLAND = "WAYLAND_DISPLAY=wayland-1"


def type_key(seat, name):
    # A new virtual keyboard loses what it sends before sway has its key map.
    seat.run(WAYLAND, "wtype", "-s", 1500, "-k", name, "-s", 500)


def test_the_key_bindings(panel, seat):
    seat.start_sway(SWAY + from_manual("desktops.md", "sway", "bindsym"))
    type_key(seat, "XF86MonBrightnessUp")
    panel.reaches(450)
    type_key(seat, "XF86MonBrightnessDown")
    panel.reaches(400)


def test_swayidle_dims_then_blanks_and_a_key_undoes_both(panel, seat):
    lines = from_manual("desktops.md", "sway", "swayidle")
    seat.start_sway(SWAY + lines.replace("timeout 60", "timeout 15").replace("120", "35"))
    panel.reaches(120)
    assert panel.level == 400
    wait_for(lambda: not panel.lit)
    type_key(seat, "a")
    panel.reaches(400)


def test_waybar_follows_wledd_in_the_manuals_colours(panel, seat, board):
    module = from_manual("desktops.md", "json", "custom/backlight")
    Path("/tmp/bar.json").write_text(f'{{"modules-left": ["custom/backlight"], {module}}}')
    Path("/tmp/bar.css").write_text(from_manual("desktops.md", "css", "#custom-backlight"))
    seat.start_sway(SWAY + "exec waybar -c /tmp/bar.json -s /tmp/bar.css\n")

    def module_pixels():
        seat.run(WAYLAND, "grim", "-t", "ppm", "-g", "0,0 100x20", "/tmp/bar.ppm")
        return Path("/tmp/bar.ppm").read_bytes()

    def shows(colour):
        return module_pixels().count(bytes.fromhex(colour)) > 200

    wait_for(lambda: shows("285577"), 240)
    before = module_pixels()
    panel.set(730)
    wait_for(lambda: module_pixels() != before)
    seat.run(WAYLAND, "grim", "/tmp/waybar.png")
    keep("/tmp/waybar.png")
    board.i2cset(MP3318, 0x1F, 0x10)
    wait_for(lambda: shows("b45309"))
    run("wledctl", "off")
    wait_for(lambda: shows("555555"))
