"""The wledd_placeholder kernel module."""

import select

import pytest

from tests.system.guest import BACKLIGHTS, output, run, wait_for

CHANGE = "change@/devices/platform/wledd-placeholder/backlight/wledd"


def test_dkms_builds_it(placeholder):
    assert output("dkms", "status", "wledd-placeholder").endswith(": installed")
    assert "wledd-placeholder" in placeholder.resolve().parts


def test_each_write_raises_one_uevent(placeholder, uevents):
    for name, value in [("bl_power", "4"), ("brightness", "9"), ("bl_power", "0")]:
        (placeholder / name).write_text(value)
        assert uevents().count(CHANGE) == 1


def test_unchanged_power_raises_none(placeholder, uevents):
    (placeholder / "bl_power").write_text("0")
    assert CHANGE not in uevents()


@pytest.mark.parametrize("watched", ["bl_power", "actual_brightness"])
def test_a_power_change_wakes_poll(placeholder, watched):
    with (placeholder / watched).open() as file:
        file.read()
        poll = select.poll()
        poll.register(file, select.POLLPRI)
        assert not poll.poll(0)
        (placeholder / "bl_power").write_text("4")
        assert poll.poll(0)


def test_its_scale_follows_the_boards_curve(placeholder, daemon, board):
    scale, config = placeholder / "scale", board.panel_config('mirror = "wledd"')
    assert scale.read_text() == "non-linear\n"
    daemon.start(config)
    wait_for(lambda: scale.read_text() == "linear\n")
    daemon.configure(config.replace('curve = "linear"', ""))
    daemon.systemctl("reload")
    wait_for(lambda: scale.read_text() == "non-linear\n")


@pytest.mark.parametrize("name", ["scale", "bl_power"])
def test_a_word_that_means_nothing_is_refused(placeholder, name):
    with pytest.raises(OSError, match="Invalid argument"):
        (placeholder / name).write_text("steep")


def test_installing_again_leaves_the_device_in_place(placeholder, uevents):
    run("wledctl", "install", "--placeholder", "wledd", "--placeholder-max", 255)
    assert not [event for event in uevents() if event.startswith("remove@/devices/platform/wledd")]


def test_installing_other_names_replaces_the_devices(placeholder):
    names = ("--placeholder", "left", "--placeholder", "right-eye")
    run("wledctl", "install", *names, "--placeholder-max", 4095)
    maxima = {path.name: (path / "max_brightness").read_text() for path in BACKLIGHTS.iterdir()}
    assert maxima == {"left": "4095\n", "right-eye": "4095\n"}


def test_the_name_of_another_drivers_backlight_is_refused(placeholder_module, ordinary_backlight):
    result = run("wledctl", "install", "--placeholder", "ordinary", check=False)
    assert result.returncode == 2
    assert "another driver" in result.stderr


def test_a_maximum_of_zero_is_refused(placeholder_module):
    refused = run("modprobe", "wledd_placeholder", "maximum=0", check=False)
    assert refused.returncode != 0
    assert "Invalid argument" in refused.stderr
