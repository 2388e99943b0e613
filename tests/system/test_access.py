"""The udev rules give wledd its devices, and take them from nobody."""

from pathlib import Path

import pytest

from tests.system.guest import run

# Raspberry Pi OS does this in its last rule, so before any RUN.
PWM_TO_GPIO = (
    """SUBSYSTEM=="pwm", PROGRAM="/bin/sh -c 'chgrp -R gpio /sys%p; chmod -R g=u /sys%p'\""""
)


def may_write(user, path):
    return run("sh", "-c", 'exec 3>>"$0"', path, user=user, check=False).returncode == 0


@pytest.fixture
def earlier_rule(board):
    """Adds someone else's rule, and announces the subsystem's devices as an install does."""
    file, touched = Path("/run/udev/rules.d/50-other.rules"), []

    def announce(subsystem):
        run("udevadm", "control", "--reload")
        run("udevadm", "trigger", "--action=add", "--settle", f"--subsystem-match={subsystem}")

    def add(subsystem, rule, path):
        file.parent.mkdir(exist_ok=True)
        file.write_text(rule + "\n")
        touched.append((subsystem, path))
        announce(subsystem)

    yield add
    file.unlink()
    for subsystem, path in touched:
        run("chgrp", "-R", "root", path)
        run("chmod", "-R", "g-w", path)
        if path.is_char_device():
            run("setfacl", "--remove-all", path)
        announce(subsystem)


def test_pwm_files_stay_with_the_gpio_group(board, earlier_rule):
    chip = Path("/sys/class/pwm", board.pwm_chip).resolve()
    earlier_rule("pwm", PWM_TO_GPIO, chip)
    (chip / "export").write_text("1")
    run("udevadm", "settle")
    for file in (chip / "export", chip / "pwm1/duty_cycle"):
        assert (file.group(), may_write("wledd", file)) == ("gpio", True)


def test_a_device_node_of_another_group_is_shared(board, earlier_rule):
    node = Path(board.spi_dev)
    earlier_rule("spidev", 'SUBSYSTEM=="spidev", GROUP="stranger", MODE="0660"', node)
    allowed = [may_write(user, node) for user in ("stranger", "wledd", "viewer")]
    assert allowed == [True, True, False]


def test_a_device_node_that_is_open_to_all_stays_so(board, earlier_rule):
    node = Path(board.spi_dev)
    earlier_rule("spidev", 'SUBSYSTEM=="spidev", MODE="0666"', node)
    try:
        assert may_write("stranger", node)
    finally:
        node.chmod(0o600)


def test_devices_that_are_nobodys_go_to_the_customary_groups(board, ordinary_backlight):
    groups = {
        Path(f"/dev/i2c-{board.i2c_bus}"): "i2c",
        Path("/dev", board.gpio_chip): "gpio",
        Path(board.spi_dev): "spi",
        Path("/sys/class/pwm", board.pwm_chip, "export"): "pwm",
        ordinary_backlight / "bl_power": "video",
    }
    for path, group in groups.items():
        assert (path.group(), may_write("wledd", path)) == (group, True)
        assert not may_write("stranger", path)
