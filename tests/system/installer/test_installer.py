"""Installing and uninstalling on a running system."""

import os
from pathlib import Path

import pytest

from tests.system.guest import CHECKOUT, CONFIG, STATE, Unit, break_virtualenv, output, run

SCRIPT = CHECKOUT / "scripts/install.sh"


def test_a_first_install_enables_the_unit_but_does_not_start_it(daemon):
    CONFIG.unlink()
    assert "Describe your board" in output("wledctl", "install")
    assert CONFIG.read_text() == (CHECKOUT / "config/wledd.toml").read_text()
    assert (daemon.show("UnitFileState"), daemon.show("ActiveState")) == ("enabled", "inactive")
    assert "Describe your board" in output("wledctl", "install")


def test_the_mqtt_bridge_is_off_and_has_its_library():
    bridge = Unit("wledd-mqtt.service")
    assert (bridge.show("UnitFileState"), bridge.show("ActiveState")) == ("disabled", "inactive")
    run("/opt/wledd/bin/python", "-c", "import wledd.cli._mqtt._bridge", user="wledd-mqtt")


def test_an_upgrade_restarts_the_daemon_on_the_config_it_had(daemon, board):
    daemon.start(board.panel_config())
    process = daemon.show("MainPID")
    run(SCRIPT, "--wheels", "/share/wheels")
    assert daemon.show("MainPID") not in ("0", process)
    assert CONFIG.read_text() == board.panel_config()


def test_installing_needs_root():
    result = run("wledctl", "install", user="stranger", check=False)
    assert result.returncode == 1
    assert "sudo" in result.stderr


def test_missing_kernel_headers_are_named():
    headers = Path("/lib/modules", os.uname().release, "build")
    aside = headers.rename(headers.with_name("aside"))
    try:
        result = run("wledctl", "install", "--placeholder", "wledd", check=False)
    finally:
        aside.rename(headers)
    assert result.returncode == 1
    assert "apt-get install dkms linux-headers-" in result.stderr


def test_an_upgrade_rebuilds_the_module_and_one_that_fails_keeps_the_old(placeholder_module):
    module = Path(output("modinfo", "--filename", "wledd_placeholder"))
    (shipped,) = Path("/opt/wledd").glob("lib/*/site-packages/wledd/data/kernel/*.c")
    source, built = shipped.read_text(), module.stat().st_mtime
    shipped.write_text("#error\n")
    try:
        assert "dkms build" in run("wledctl", "install", check=False).stderr
    finally:
        shipped.write_text(source)
    assert module.stat().st_mtime == built
    run("wledctl", "install")
    assert module.stat().st_mtime > built


def test_the_module_goes_into_the_initramfs(placeholder_module, tmp_path):
    run("mkinitramfs", "-o", tmp_path / "initrd")
    assert "wledd_placeholder.ko" in output("lsinitramfs", tmp_path / "initrd")


@pytest.fixture
def reinstalled_afterwards():
    """From copies, because pip and the compiler take minutes in the guest."""
    run("modprobe", "wledd_placeholder")
    kept = ("opt/wledd", "usr/local/bin", "usr/src/wledd-placeholder-1.0", "var/lib/dkms")
    run("tar", "-C", "/", "-cf", "/root/installed.tar", *kept)
    yield
    run("tar", "-C", "/", "-xf", "/root/installed.tar")
    run("find", "/var/lib/dkms/wledd-placeholder", "-maxdepth", 1, "-name", "kernel-*", "-delete")
    run("wledctl", "install", "--placeholder", "wledd")
    run("modprobe", "--remove", "wledd_placeholder")


def test_uninstalling_leaves_only_the_config_and_the_state(
    placeholder_module, reinstalled_afterwards, daemon, board
):
    daemon.start(board.panel_config())
    (STATE / "saved").touch()
    break_virtualenv()
    run(SCRIPT, "--uninstall")

    places = ("/etc", "/opt", "/run/wledd", "/usr", "/var/lib", "/sys/module")
    search = ("(", "-name", "linux-headers-*", ")", "-prune", "-o")
    left = run("find", *places, *search, "-iname", "*wled[dc]*", "-print", check=False).stdout
    assert set(left.split()) == {"/etc/wledd", str(CONFIG), str(STATE)}
    assert (STATE / "saved").exists()
    assert (daemon.show("LoadState"), daemon.show("ActiveState")) == ("not-found", "inactive")
