"""The Debian packages, from install to purge. Each test leaves `wledd` installed."""

import os
from pathlib import Path

import pytest

from tests.system.guest import (
    BACKLIGHTS,
    CHECKOUT,
    CONFIG,
    DEBS,
    MP3309C,
    STATE,
    Unit,
    apt,
    break_virtualenv,
    output,
    run,
    wait_for,
)
from tests.system.packages.broker import CA, SETTINGS, availability

(WLEDD,) = DEBS.glob("wledd_*.deb")
(DKMS,) = DEBS.glob("wledd-dkms_*.deb")


@pytest.fixture
def chosen(daemon, board):
    """A running daemon, whose user has chosen 580."""
    daemon.start(board.panel_config())
    run("wledctl", "set", 580)
    wait_for((STATE / "state.json").exists)
    yield daemon
    apt("install", "--allow-downgrades", WLEDD)


def runs_as_before(daemon, board):
    daemon.wait_on_bus()
    wait_for(lambda: daemon.get("ActualBrightness") == 580)
    return CONFIG.read_text() == board.panel_config() and board.i2cget(MP3309C, 0) == 0x8C


def leftovers():
    places = ("/etc", "/opt", "/run/wledd", "/usr", "/var/lib", "/sys/module")
    skip = ("(", "-name", "linux-headers-*", "-o", "-path", "/var/lib/dpkg", ")", "-prune", "-o")
    found = run("find", *places, *skip, "-iname", "*wled[dc]*", "-print", check=False)
    return set(found.stdout.split())


def test_the_daemon_needs_none_of_the_optional_libraries(daemon, board):
    blocked = (
        "import sys; sys.modules.update(dict.fromkeys('rich vcd shtab argparse_manpage'.split()))"
    )
    program = Path("/run/bare-wledd")
    program.write_text(f"{blocked}\nfrom wledd.cli.wledd import main\nmain()\n")
    daemon.override(f"[Service]\nExecStart=\nExecStart=/usr/bin/python3 {program}\n")
    daemon.start(board.panel_config())
    wait_for(lambda: board.i2cget(MP3309C, 0) == 0x84)
    assert "pip" not in output("dpkg-deb", "--field", WLEDD, "Depends")
    daemon.systemctl("stop")
    assert "pip install pyvcd" in run("wledd", "--simulate", "--vcd", "/tmp/x", check=False).stderr


def test_an_upgrade_restarts_the_daemon_without_a_blink(chosen, board, trace, tmp_path):
    run("dpkg-deb", "--raw-extract", WLEDD, tmp_path / "later")
    run("sed", "-i", "s/^Version: .*/&+1/", tmp_path / "later/DEBIAN/control")
    run("dpkg-deb", "-Znone", "--build", tmp_path / "later", tmp_path / "later.deb")
    process = chosen.show("MainPID")
    trace.clear()
    apt("install", tmp_path / "later.deb")
    assert runs_as_before(chosen, board)
    assert chosen.show("MainPID") != process
    assert set(trace.i2c_writes(MP3309C)) <= {(0x00, 0x8C)}


def test_removal_keeps_the_config_and_the_state(chosen, board):
    assert "apt remove" in run("wledctl", "uninstall", check=False).stderr
    apt("remove", "wledd")
    assert chosen.show("ActiveState") == "inactive"
    assert not Path("/usr/lib/python3/dist-packages/wledd").exists()
    apt("install", WLEDD)
    assert runs_as_before(chosen, board)


def test_purging_leaves_nothing_and_a_first_install_waits_for_a_board(
    chosen, placeholder_module, broker
):
    bridge = Unit("wledd-mqtt.service")
    SETTINGS.write_text("BROKER=mqtt://127.0.0.1:1884\nOPTIONS=--id wall\n")
    bridge.systemctl("enable", "--now")
    wait_for(lambda: availability() == "online")
    SETTINGS.unlink(), CA.unlink()  # The administrator's own, which a purge would keep.
    assert str(CONFIG) in leftovers()
    apt("purge", "wledd", "wledd-dkms")
    assert leftovers() == set()
    assert (bridge.show("ActiveState"), availability()) == ("inactive", "offline")
    assert "Describe your board" in apt("install", WLEDD)
    assert (bridge.show("UnitFileState"), bridge.show("ActiveState")) == ("disabled", "inactive")
    assert (chosen.show("UnitFileState"), chosen.show("ActiveState")) == ("enabled", "inactive")
    assert "wledd-dkms" in run("wledctl", "install", "--placeholder", "p", check=False).stderr


def installed_files():
    files = [Path(name) for name in leftovers() if not name.startswith(("/run", "/sys", "/var"))]
    return {file: file.read_bytes() if file.is_file() else None for file in files}


def test_moving_over_from_make_install(chosen, board, tmp_path):
    apt("remove", "wledd", "wledd-dkms")
    run(CHECKOUT / "scripts/install.sh", "--wheels", "/share/wheels", "--placeholder", "mine")
    assert "/opt/wledd" in chosen.show("ExecStart")
    run("systemctl", "enable", "wledd-sysfs", "wledd-mqtt")

    # One install fails as it unpacks, and one is given up before it is configured.
    before, process = installed_files(), chosen.show("MainPID")
    run("dpkg-deb", "--raw-extract", WLEDD, tmp_path / "clash")
    run("install", "-D", "/dev/null", tmp_path / "clash/usr/share/doc/dpkg/copyright")
    run("dpkg-deb", "-Znone", "--build", tmp_path / "clash", tmp_path / "clash.deb")
    assert "overwrite" in run("dpkg", "--install", tmp_path / "clash.deb", check=False).stderr
    assert installed_files() == before
    run("dpkg", "--unpack", WLEDD)
    run("dpkg", "--purge", "wledd")
    assert installed_files() == before
    assert chosen.show("MainPID") == process
    assert runs_as_before(chosen, board)

    break_virtualenv()
    apt("install", WLEDD)
    assert runs_as_before(chosen, board)
    assert "/usr/bin/wledd" in chosen.show("ExecStart")
    run("modinfo", "wledd_placeholder")
    run("modprobe", "--remove", "wledd_placeholder")
    apt("install", DKMS)
    assert not [path for path in leftovers() if path.startswith(("/opt", "/usr/local"))]
    assert "/1.0" not in output("dkms", "status")
    assert (chosen.show("UnitFileState"), (BACKLIGHTS / "mine").exists()) == ("enabled", True)
    for unit in ("wledd-sysfs", "wledd-mqtt"):
        assert output("systemctl", "is-enabled", unit) == "enabled"
    refused = run(CHECKOUT / "scripts/install.sh", "--wheels", "/share/wheels", check=False)
    assert "apt remove wledd" in refused.stderr
    run("modprobe", "--remove", "wledd_placeholder")


def test_an_upgrade_takes_up_an_earlier_move_and_either_removal_gives_the_stock_tree_back(
    chosen, placeholder_module, tmp_path
):
    folder, record = (
        Path(f"/usr/lib/linux-image-{os.uname().release}"),
        CONFIG.with_name("moved.json"),
    )
    tree = folder / "board.dtb"
    run("dtc", "-q", "-o", tmp_path / tree.name, CHECKOUT / "tests/devicetree/trees/wall-panel.dts")
    stock = (tmp_path / tree.name).read_bytes()
    # As 0.3.0 left it: the two files, and no record.
    run("wledctl", "import", tmp_path / tree.name, "--apply-to", tmp_path / tree.name)
    run("install", "-D", "-m", 644, "-t", folder, *tmp_path.iterdir())
    apt("install", "--reinstall", WLEDD)
    assert record.exists() and str(tree) in output("dpkg-divert", "--list")

    apt("remove", "wledd")
    assert (tree.read_bytes(), record.exists()) == (stock, False)
    assert "wledd" not in output("dpkg-divert", "--list")

    apt("install", WLEDD)
    run("wledctl", "import", tree, "--apply-to", tree)
    assert tree.read_bytes() != stock
    assert "stock devicetrees" in apt("remove", "wledd-dkms")
    assert tree.read_bytes() == stock
    run("wledctl", "import", "--undo")
    tree.unlink()
