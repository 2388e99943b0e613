"""A move through kernel upgrades, in a folder that stands for /, with the real dpkg-divert.

The hook here copies as flash-kernel does. The arm64 guest has the real packages.
"""

import shutil
import subprocess
from pathlib import Path

import pytest

from tests.devicetree.conftest import GPIO, on_bus, tool
from tests.devicetree.test_overlay import CHIP, NEW, PINS, get
from wledd.cli.bringup import _lasting_move

BOARD = on_bus() + PINS
RENUMBERED = "&gpio1 { more = <&pwm1 &i2c1>; };" + BOARD
COPY = """#!/bin/sh
cd "$(dirname "$0")/../../.."
mkdir -p "boot/dtbs/$1"
find -H "usr/lib/linux-image-$1" -name board.dtb -exec cp {} "boot/dtbs/$1/" ';'
ln -nfs "dtbs/$1/board.dtb" boot/dtb
"""


class System:
    def __init__(self, root, dtb):
        self.root, self._dtb = root, dtb
        for folder in "boot", "var/lib/dpkg", "etc/kernel/postinst.d":
            (root / folder).mkdir(parents=True)
        self.hook = root / "etc/kernel/postinst.d/zz-flash-kernel"
        self.hook.write_text(COPY)
        self.hook.chmod(0o755)

    def add_kernel(self, version, source=BOARD, placeholder=True, name="vendor/board.dtb"):
        tree = self.root / f"usr/lib/linux-image-{version}" / name
        tree.parent.mkdir(parents=True)
        shutil.copy(self._dtb(source), tree)
        (self.root / f"boot/vmlinuz-{version}").touch()
        self.set_placeholder(version, placeholder)
        tool(self.hook, version)
        return tree

    def set_placeholder(self, version, present):
        (modules := self.root / "lib/modules" / version).mkdir(parents=True, exist_ok=True)
        (modules / "modules.dep").write_text("updates/dkms/wledd_placeholder.ko.xz:\n" * present)

    def booted(self, version):
        return self.root / "boot/dtbs" / version / "board.dtb"

    def is_moved(self, version):
        return b"wledd,placeholder" in self.booted(version).read_bytes()

    def files(self):
        """Less dpkg's own records, of which `diversions` tells."""
        found = (file for file in self.root.rglob("*") if file.is_file())
        return {file: file.read_bytes() for file in found if file.parent.name != "dpkg"}

    def diversions(self):
        return tool("dpkg-divert", "--root", self.root, "--list").splitlines()


@pytest.fixture
def system(tmp_path, dtb, monkeypatch):
    monkeypatch.setattr(_lasting_move, "ROOT", tmp_path / "root")
    system = System(tmp_path / "root", dtb)
    system.add_kernel("6.9.0")
    return system


@pytest.fixture
def move(system, wledctl):
    def move(tree="boot/dtb", status=0):
        return wledctl(
            "import", system.root / tree, "--apply-to", system.root / tree, status=status
        )

    return move


@pytest.mark.parametrize("tree", ["boot/dtb", "usr/lib/linux-image-6.9.0/vendor/board.dtb"])
def test_each_new_tree_gets_an_overlay_of_its_own_until_the_move_is_undone(
    system, move, wledctl, tree
):
    before = system.files()
    assert "to undo: wledctl import --undo" in move(tree).err
    tool(system.hook, "6.9.0")
    assert system.is_moved("6.9.0")

    stock = system.add_kernel("6.12.0", RENUMBERED).read_bytes()
    assert "WARNING" not in wledctl("import", "--renew").err
    old, new = system.booted("6.9.0"), system.root / "boot/dtb"
    assert get(new, NEW, "pinctrl-0") == get(new, CHIP, "pinctrl-0") != get(old, NEW, "pinctrl-0")
    assert len(system.diversions()) == 2

    wledctl("import", "--undo")
    assert (new.read_bytes(), system.diversions()) == (stock, [])
    left = {file: data for file, data in system.files().items() if "6.12.0" not in str(file)}
    assert left | {new: before[new]} == before


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        ({"placeholder": False}, "install wledd-dkms and linux-headers-6.12.0"),
        ({"source": on_bus(GPIO.replace("12", "11"))}, "its chips differ"),
        ({"source": "/ { panel@0 { }; };" + BOARD}, "does not fit"),
        ({"source": ""}, "no node is compatible"),
        ({"name": "renamed.dtb"}, "it has no board.dtb"),
    ],
)
def test_a_kernel_that_cannot_be_moved_keeps_its_stock_tree(system, move, wledctl, kernel, cause):
    move()
    tree = system.add_kernel("6.12.0", **kernel)
    stock = tree.read_bytes()
    said = wledctl("import", "--renew").err
    assert "WARNING: Linux 6.12.0 keeps its stock tree" in said and cause in said
    assert (tree.read_bytes(), len(system.diversions())) == (stock, 1)
    assert system.is_moved("6.9.0")


def test_the_tree_follows_the_placeholder_as_it_goes_and_returns(system, move, wledctl):
    move()
    for present in False, True:
        system.set_placeholder("6.9.0", present)
        wledctl("import", "--renew")
        assert system.is_moved("6.9.0") == present


def test_the_earlier_way_to_undo_is_not_reversed_by_an_update(system, move, wledctl):
    (units := system.root / "etc/systemd/system").mkdir(parents=True)
    (units / "wledd.service").write_text("[Install]\nWantedBy=sysinit.target\n")
    assert "the wledd service is disabled" in move(status=1).err
    tool("systemctl", "--root", system.root, "enable", "wledd")
    move()
    Path(f"{system.booted('6.9.0')}.before-wledd").replace(system.booted("6.9.0"))
    tool("systemctl", "--root", system.root, "disable", "wledd")
    tool(system.hook, "6.9.0")
    wledctl("import", "--renew")
    assert not system.is_moved("6.9.0")


def test_a_kernels_tree_is_not_moved_without_its_placeholder(system, move):
    system.add_kernel("6.12.0", placeholder=False)
    before = system.files()
    assert "install wledd-dkms and linux-headers-6.12.0" in move(status=1).err
    assert system.files() == before


def test_moving_twice_changes_nothing(system, move):
    board_file = move().out
    # On some boards it writes to flash, so it must not run for nothing.
    system.hook.write_text("#!/bin/sh\nexit 1\n")
    before = system.files()
    again = move()
    assert (again.out, system.files(), "wrote" in again.err) == (board_file, before, False)


def test_a_kernel_that_is_being_removed_gets_its_tree_back(system, move, wledctl):
    tree = system.add_kernel("6.12.0", RENUMBERED)
    stock = tree.read_bytes()
    move()
    wledctl("import", "--undo", "6.12.0")
    assert [(file, file.read_bytes()) for file in tree.parent.iterdir()] == [(tree, stock)]
    assert system.is_moved("6.9.0") and len(system.diversions()) == 1


def test_a_copy_outside_boot_leaves_the_system_alone(system, move):
    shutil.copy(system.booted("6.9.0"), system.root / "copy.dtb")
    assert "to undo: mv" in move("copy.dtb").err
    assert not system.is_moved("6.9.0") and not _lasting_move.is_recorded()


def test_a_move_by_an_earlier_wledd_is_taken_up(system, move, wledctl):
    shutil.copy(system.booted("6.9.0"), system.root / "board.dtb")
    move("board.dtb")
    moved = (system.root / "board.dtb").read_bytes()
    for file in system.root.glob("board.dtb*"):
        file.replace(system.booted("6.9.0").with_name(file.name))
    wledctl("import", "--renew")
    tool(system.hook, "6.9.0")
    assert system.booted("6.9.0").read_bytes() == moved


def test_the_owners_own_tree_is_the_one_to_move(system, move):
    (own := system.root / "etc/flash-kernel/dtbs").mkdir(parents=True)
    shutil.copy(system.booted("6.9.0"), own)
    assert f"flash-kernel replaces it with {own}/board.dtb" in move(status=2).err


@pytest.mark.parametrize("wledctl_does", ["exit 1", "echo hello", None])
def test_a_hook_never_fails_or_writes_to_debconfs_channel(system, move, tmp_path, wledctl_does):
    move()
    if wledctl_does:
        (tmp_path / "wledctl").write_text(f"#!/bin/sh\n{wledctl_does}\n")
        (tmp_path / "wledctl").chmod(0o755)
    hooks = list(system.root.glob("etc/*/*.d/wledd"))
    assert len(hooks) == 4
    for hook in hooks:
        # Not this machine's own wledctl, wherever that is.
        hook.write_text(hook.read_text().replace("/usr/local/bin", str(tmp_path)))
        done = subprocess.run([hook, "6.9.0"], env={"PATH": str(tmp_path)}, capture_output=True)
        assert (done.returncode, done.stdout) == (0, b"") and done.stderr


@pytest.mark.parametrize("option", ["--renew", "--undo"])
def test_a_boot_tool_that_fails_is_named_and_run_again(system, move, wledctl, option):
    move()
    newer = system.add_kernel("6.12.0", RENUMBERED)
    wledctl("import", "--renew")
    system.set_placeholder("6.12.0", False)
    system.hook.write_text("#!/bin/sh\necho no flash >&2; exit 1\n")
    said = wledctl("import", option, status=1).err
    assert "may still boot its earlier tree: zz-flash-kernel failed: no flash" in said
    system.hook.write_text(COPY)
    wledctl("import", option)
    assert system.booted("6.12.0").read_bytes() == newer.read_bytes()
    assert not system.is_moved("6.12.0")


def test_a_copy_that_no_tool_keeps_is_moved_once(system, move):
    system.hook.unlink()
    assert "install wledd-dkms" in move().err and not _lasting_move.is_recorded()


def test_of_two_trees_with_one_name_the_named_one_is_moved(system, move, wledctl):
    folder = system.root / "usr/lib/linux-image-6.9.0"
    shutil.copytree(folder / "vendor", folder / "another")
    before = system.files()
    move(folder / "vendor/board.dtb")
    assert ["vendor/board.dtb" in line for line in system.diversions()] == [True]
    wledctl("import", "--undo")
    assert system.files() == before


def test_of_two_trees_with_the_same_bytes_the_one_that_boots_is_moved(system, move):
    folder = system.root / "usr/lib/linux-image-6.9.0/vendor"
    shutil.copy(folder / "board.dtb", folder / "twin.dtb")
    move()
    assert system.is_moved("6.9.0")


def test_a_rewired_kernel_is_moved_only_with_a_new_board_file(system, move, wledctl, tmp_path):
    move()
    tree = system.add_kernel("6.12.0", on_bus(GPIO.replace("12", "11")))
    assert "the board file would be wrong" in move(tree, status=2).err
    wledctl("import", tree, "--apply-to", tree, "--output", tmp_path / "new.toml")
    assert (system.is_moved("6.9.0"), system.is_moved("6.12.0")) == (False, True)


def test_bad_uses_are_named(system, move, wledctl):
    assert "no move is being renewed" in wledctl("import", "--undo", status=2).err
    assert "go alone" in wledctl("import", "--renew", "--output", "x", status=2).err
    move()
    (system.root / "etc/wledd/moved.json").write_text("{")
    assert "moved.json: damaged" in wledctl("import", "--renew", status=2).err
    (system.root / "etc/wledd/moved.json").unlink()
    wledctl("import", "--renew")
    assert _lasting_move.is_recorded()
