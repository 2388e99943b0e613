"""The overlay, judged by dtc's own tools, and the files that `import` writes."""

import os
import tomllib

import pytest

from tests.devicetree.conftest import CELLS, GPIO, chip, on_bus, shape, tool
from wledd.cli.bringup import import_board

CHIP = "/soc/i2c@30a20000/backlight@17"
NEW = "/wledd-mp3309c"
PINS = """
    / { pinctrl { en: en { }; pull: pull { }; }; panel { backlight = <&light>; }; };
    &light { pinctrl-names = "default", "a\\"b\\n"; pinctrl-0 = <&en &pull>; pinctrl-1 = <>; };
"""


def get(tree, node, name):
    return tool("fdtget", tree, node, name)


@pytest.fixture
def merged(wledctl, tmp_path):
    def merged(tree, overlay="wledd.dtbo", onto=None):
        wledctl("import", tree, "--overlay", overlay := tmp_path / overlay)
        if overlay.suffix == ".dtso":
            tool("dtc", "-o", tmp_path / "wledd.dtbo", overlay)
        result = tmp_path / "merged.dtb"
        tool("fdtoverlay", "-i", onto or tree, "-o", result, tmp_path / "wledd.dtbo")
        return result

    return merged


@pytest.mark.parametrize("options", [[], ["-@"], ["-H", "both"]], ids=str)
@pytest.mark.parametrize("overlay", ["wledd.dtbo", "wledd.dtso"])
def test_the_placeholder_takes_the_chips_place(dtb, merged, options, overlay):
    tree = merged(dtb(shape("wall-panel"), *options), overlay)
    assert get(tree, CHIP, "status") == "disabled"
    assert get(tree, "/panel", "backlight") == get(tree, NEW, "phandle")
    names = "compatible", "label", "max-brightness", "default-brightness", "wledd,scale"
    found = [get(tree, NEW, name) for name in names]
    assert found == ["wledd,placeholder", "mp3309c", "31", "13", "linear"]


@pytest.mark.parametrize("options", [[], ["-@"]], ids=str)
def test_the_pin_settings_move_to_the_placeholder(dtb, merged, wledctl, tmp_path, options):
    tree = merged(original := dtb(on_bus() + PINS, *options))
    for name in "pinctrl-names", "pinctrl-0", "pinctrl-1":
        assert tool("fdtget", "-tbx", tree, NEW, name) == tool("fdtget", "-tbx", tree, CHIP, name)
    said = wledctl("import", original, "--overlay", tmp_path / "again.dtbo").err
    assert ("fits no other build" in said) == (not options)


def test_with_labels_it_fits_a_later_build(dtb, merged):
    later = dtb("&gpio1 { more = <&pwm1 &i2c1>; };" + on_bus() + PINS, "-@", name="later.dtb")
    original = dtb(on_bus() + PINS, "-@")
    tree = merged(original, onto=later)
    assert get(tree, NEW, "pinctrl-0") == get(tree, CHIP, "pinctrl-0")
    assert get(tree, NEW, "pinctrl-0") != get(original, CHIP, "pinctrl-0")


@pytest.mark.parametrize(("flags", "high"), [(6, True), (7, False)])
def test_the_kernel_holds_a_line_that_wledd_cannot_drive(dtb, merged, flags, high):
    tree = merged(dtb(on_bus(f"enable-gpios = <&gpio1 3 {flags}>;")))
    assert get(tree, f"{NEW}-enable", "gpio") == get(tree, CHIP, "enable-gpios")
    names = tool("fdtget", "-p", tree, f"{NEW}-enable").split()
    assert ("enable-active-high" in names, "regulator-boot-on" in names) == (high, True)


def test_text_from_the_tree_stays_text(dtb, merged):
    original = dtb(on_bus() + "/ { aXXXb { backlight = <&light>; }; };")
    original.write_bytes(original.read_bytes().replace(b"aXXXb", b'a";\nb'))
    tree = merged(original, "wledd.dtso")
    assert get(tree, '/a";\nb', "backlight") == get(tree, NEW, "phandle")


def test_applying_keeps_the_original_and_happens_once(dtb, wledctl, write, tmp_path):
    tree = dtb(shape("wall-panel"))
    original = tree.read_bytes()
    (link := tmp_path / "dtb").symlink_to(tree)
    config = write("# nothing yet\n")
    command = "import", link, "--output", config, "--apply-to", link
    said = wledctl(*command).err
    assert f"to undo: mv {tree}.before-wledd {tree}" in said and "install wledd-dkms" in said
    assert link.is_symlink()
    assert get(tree, CHIP, "status") == "disabled"
    assert "mp3309c" in wledctl("check", config).out
    assert (tmp_path / "board.dtb.before-wledd").read_bytes() == original

    config.write_text(config.read_text().replace("max_step = 31", "max_step = 25"))
    for _ in "with the original", "without it":
        before = {file: file.read_bytes() for file in tmp_path.iterdir()}
        assert "handed to wledd already" in wledctl(*command).err
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
        (tmp_path / "board.dtb.before-wledd").unlink(missing_ok=True)
    assert "give the original" in wledctl(*command[:3], tmp_path / "x", *command[4:], status=2).err


def test_applying_again_still_refuses_other_chips(dtb, wledctl):
    tree, other = dtb(on_bus()), dtb(on_bus(GPIO.replace("12", "11")), name="other.dtb")
    wledctl("import", tree, "--apply-to", tree)
    assert "its chips differ" in wledctl("import", other, "--apply-to", tree, status=2).err


def test_applying_again_gives_each_chip_the_name_and_level_that_it_got(dtb, wledctl):
    second = chip("enable-gpios = <&gpio1 3 0>; default-brightness = <7>;", label="")
    tree = dtb(on_bus() + f"/ {{ i2c {{ {CELLS} {second} }}; }};")
    command = "import", tree, "--apply-to", tree
    assert wledctl(*command).out == wledctl(*command).out


@pytest.mark.parametrize("padding", [0, 4096])
def test_padding_is_kept(dtb, wledctl, padding):
    packed, padded = dtb(on_bus()), dtb(on_bus(), "-p", padding, name="padded.dtb")
    padded.write_bytes(padded.read_bytes() + b"\xff" * 10)
    for tree in packed, padded:
        wledctl("import", tree, "--apply-to", tree)
    blob = padded.read_bytes()
    assert int.from_bytes(blob[4:8]) == len(blob) - 10 == packed.stat().st_size + padding
    assert get(padded, NEW, "label") == "mp3309c"


@pytest.mark.parametrize(("options", "status"), [([], 2), (["-@"], 0)], ids=str)
def test_raw_phandles_are_kept_from_u_boot_menus_folder(dtb, wledctl, tmp_path, options, status):
    (overlay := tmp_path / "boot/dtbo/wledd.dtbo").parent.mkdir(parents=True)
    wledctl("import", dtb(on_bus() + PINS, *options), "--overlay", overlay, status=status)
    assert overlay.exists() == (not status)


def test_the_daemon_can_read_the_board_file_whatever_the_umask(dtb, wledctl, tmp_path):
    tree, umask = dtb(on_bus()), os.umask(0o077)
    try:
        wledctl("import", tree, "--output", tmp_path / "new.toml")
    finally:
        os.umask(umask)
    assert (tmp_path / "new.toml").stat().st_mode & 0o777 == 0o644


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--output mine.toml --apply-to board.dtb", "mine.toml: it is in use"),
        ("--output board.dtb", "named twice"),
        ("--output new --overlay new", "named twice"),
        ("--output new --apply-to other.dtb", "its chips differ"),
        ("--output new --apply-to missing.dtb", "No such file"),
        ("--output new --apply-to .", "needs a .dtb file"),
        ("--output new --apply-to astray.dtb", "does not fit"),
    ],
)
def test_a_refusal_changes_no_file(dtb, wledctl, write, tmp_path, monkeypatch, options, cause):
    panel = "panel { backlight = <&light>; };"
    dtb(on_bus() + f"/ {{ {panel} }};")
    dtb(on_bus() + f"/ {{ panel@0 {{ }}; {panel} }};", name="astray.dtb")
    dtb(on_bus(GPIO.replace("12", "11")) + f"/ {{ {panel} }};", name="other.dtb")
    write("[backlight.mine]\n", "mine.toml")
    monkeypatch.chdir(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert cause in wledctl("import", "board.dtb", *options.split(), status=2).err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_the_tree_stays_if_the_board_file_cannot_be_written(dtb, wledctl, tmp_path):
    tree = dtb(on_bus())
    original = tree.read_bytes()
    said = wledctl("import", tree, "--output", tmp_path / "no/file", "--apply-to", tree, status=1)
    assert "cannot write" in said.err
    assert tree.read_bytes() == original


def test_a_missing_tool_is_named(dtb, wledctl, tmp_path, monkeypatch):
    tree = dtb(on_bus())
    monkeypatch.setenv("PATH", "")
    said = wledctl("import", tree, "--overlay", tmp_path / "wledd.dtbo", status=1)
    assert "install device-tree-compiler" in said.err


@pytest.fixture
def kernel(dtb, tmp_path, monkeypatch):
    """A wall panel's sysfs. The system tests use the kernel's own."""

    def unpack(node):
        (base / node).mkdir(parents=True, exist_ok=True)
        for name in tool("fdtget", "-p", tree, f"/{node}").split():
            value = tool("fdtget", "-tbu", tree, f"/{node}", name).split()
            (base / node / name).write_bytes(bytes(map(int, value)))
        for child in tool("fdtget", "-l", tree, f"/{node}").split():
            unpack(f"{node}/{child}".lstrip("/"))

    def kernel(name="mp3309c", **attributes):
        (device := tmp_path / "sys/class/backlight" / name / "device").mkdir(parents=True)
        (device / "of_node").symlink_to(f"{base}{CHIP}")
        for file, value in ({"max_brightness": 31, "brightness": 13} | attributes).items():
            (device.parent / file).write_text(f"{value}\n")
        return tree

    tree, base = dtb(shape("wall-panel")), tmp_path / "sys/firmware/devicetree/base"
    unpack("")
    monkeypatch.setattr(import_board, "_SYSFS", tmp_path / "sys")
    return kernel


def test_a_folder_gives_what_its_dtb_does(kernel, wledctl):
    assert wledctl("import", kernel()).out == wledctl("import").out


@pytest.mark.parametrize(("level", "default"), [(20, 20), (0, 13)])
def test_the_running_device_keeps_its_name_and_level(kernel, wledctl, tmp_path, level, default):
    tree = kernel("mp3309.bl", brightness=level, scale="non-linear")
    (tmp_path / "sys/bus/platform/drivers/wledd-placeholder").mkdir(parents=True)
    found = tomllib.loads(wledctl("import", "--apply-to", tree).out)["backlight"]["mp3309.bl"]
    assert (found["mirror"], found["default_brightness"]) == ("mp3309.bl", default)
    names = "label", "default-brightness", "wledd,scale"
    found = [get(tree, "/wledd-mp3309-bl", name) for name in names]
    assert found == ["mp3309.bl", str(default), "non-linear"]


def test_a_vendors_driver_for_the_same_node_is_noticed(kernel, wledctl):
    kernel(max_brightness=1000)
    assert "its levels go to 1000" in wledctl("import", status=2).err


def test_the_boot_tree_waits_for_the_placeholder_module(kernel, wledctl):
    tree = kernel()
    original = tree.read_bytes()
    assert "install wledd-dkms" in wledctl("import", "--apply-to", tree, status=1).err
    assert tree.read_bytes() == original
