"""A bad tree gets its cause and the next step, and never a traceback."""

import gzip
import random
import sys

import pytest

from tests.devicetree.conftest import GPIO, PWM, chip, on_bus, shape
from wledd.cli.bringup import import_board
from wledd.cli.wledctl import main


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("", 'no node is compatible with "mps,mp3309c"; describe the board by hand'),
        ('/ { bl { compatible = "qcom,BL_MP3309"; }; };', 'own binding, "qcom,BL_MP3309"'),
        (on_bus('status = "disabled";'), "backlight@17 is disabled; if the boot loader"),
        (on_bus() + '&{/soc} { status = "disabled"; };', "because /soc is"),
        (on_bus() + '&gpio1 { status = "disabled"; };', "gpio@30200000 is disabled; enable it"),
        (on_bus("enable-gpios = <99 1 0>;"), "names no node that has #gpio-cells"),
        (on_bus("enable-gpios = <&gpio1 1>;"), "needs 2 cells"),
        (on_bus("pwms = <&pwm1 0 0 0>;"), "gives no period"),
        (on_bus(PWM) + "&pwm1 { pwm-map; };", "names the connector"),
        (on_bus(PWM + "brightness-levels = <9>;"), "two or more that rise"),
        (on_bus(PWM + "brightness-levels = <0 0>;"), "two or more that rise"),
        (on_bus(PWM + "brightness-levels = <255 9 0>;"), "two or more that rise"),
        (on_bus(GPIO + "mps,overvoltage-protection-microvolt = <24>;"), "is 24, which Linux"),
        (on_bus() + "&light { /delete-property/ reg; };", "no reg"),
        (on_bus() + "&light { reg = <0x170>; };", "i2c_address"),
        (on_bus() + f"/ {{ i2c {{ {chip(GPIO, '')} }}; }};", "line 12 is already used"),
        (f"/ {{ {chip()} }};", "not on an I2C bus"),
        ("/ { images { }; configurations { }; };", "a FIT image"),
        ("/dts-v1/; /plugin/;" + on_bus(), "an overlay, not a whole tree"),
        ("/ {" + "a {" * 70 + "};" * 71, "nested more than 64 deep"),
    ],
    ids=lambda text: text[:30],
)
def test_a_tree_that_cannot_be_imported(dtb, wledctl, source, cause):
    assert cause in wledctl("import", dtb(source), status=2).err


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda blob: b"", "empty"),
        (lambda blob: blob[:3], "cut short"),
        (lambda blob: blob[:-1], "cut short"),
        (lambda blob: blob + bytes(2**23), "the limit is 8 MiB"),
        (lambda blob: blob * 2, "several trees"),
        (lambda blob: blob[:60] + b"\xff" * 8 + blob[68:], "damaged"),
        (gzip.compress, "gunzip"),
        (lambda blob: b"MZ" + blob, "not a .dtb"),
        (lambda blob: b"ANDROID!" + blob + bytes(2**23), "an Android boot image, not a .dtb; take"),
        (lambda blob: b"VNDRBOOT" + blob, "`unpack_bootimg`"),
        (lambda blob: bytes.fromhex("d7b7ab1e") + blob, "`mkdtboimg dump`"),
        (lambda blob: b"AML_" + blob * 2, "an Amlogic container of several trees"),
        (lambda blob: shape("wall-panel"), "compile it first"),
        (lambda blob: shape("wall-panel").encode("utf-16"), "compile it first"),
    ],
)
def test_a_file_that_is_no_tree(dtb, wledctl, write, spoil, cause):
    file = write(spoil(dtb(on_bus()).read_bytes()), "spoilt.dtb")
    assert cause in wledctl("import", file, status=2).err


def test_other_places_with_no_tree(wledctl, tmp_path, monkeypatch):
    monkeypatch.setattr(import_board, "_SYSFS", tmp_path)
    assert "this system has no devicetree" in wledctl("import", status=2).err
    assert "folder is not a devicetree" in wledctl("import", tmp_path, status=2).err
    assert "No such file" in wledctl("import", tmp_path / "missing", status=2).err


def test_a_missing_library_is_named(dtb, wledctl, monkeypatch):
    monkeypatch.setitem(sys.modules, "libfdt", None)
    assert "install python3-libfdt" in wledctl("import", dtb(on_bus()), status=1).err


@pytest.mark.parametrize("name", ["wall-panel", "pwm-levels"])
def test_damage_anywhere_gives_a_board_file_or_a_message(dtb, write, name):
    blob, dice, statuses = dtb(shape(name)).read_bytes(), random.Random(name), set()
    for _ in range(150):
        spoilt = bytearray(blob)
        spoilt[dice.randrange(len(blob))] = dice.choice([0, 1, 10, 34, 127, 255])
        statuses.add(main(["import", str(write(bytes(spoilt), "spoilt.dtb"))]))
    assert statuses == {0, 2}
