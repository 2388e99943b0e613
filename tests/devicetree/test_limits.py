"""Large and hostile trees. The work is counted in Python's calls, since time is for benchmarks."""

import cProfile
import pstats
import struct

import pytest

from tests.devicetree.conftest import CELLS, GPIO, PWM, chip, on_bus


def pins(references, labels):
    nodes = (f"g{n} {{ p{n}: p {{ }}; }};" for n in range(labels))
    named = " ".join(f"&p{labels - 1 - n}" for n in range(references))
    return f"/ {{ {''.join(nodes)} }};" + on_bus(f"{GPIO} pinctrl-0 = <{named}>;")


def chips(count, others):
    buses = (
        f"i2c{n} {{ {CELLS} {chip(f'enable-gpios = <&gpio1 {n} 0>;', f'l{n}:')} }};"
        f"panel{n} {{ backlight = <&l{n}>; }};"
        for n in range(count)
    )
    return f"/ {{ {''.join(buses)} {''.join(f'n{n} {{ }};' for n in range(others))} }};"


def deep(count, depth):
    leaves = "".join(f'n{n} {{ compatible = "a,mp3318"; }};' for n in range(count))
    return on_bus() + "/ {" + "a {" * depth + leaves + "};" * (depth + 1)


@pytest.mark.parametrize(
    "tree",
    [
        lambda size: pins(100 * size, 500 * size),
        lambda size: chips(12 * size, 500 * size),
        lambda size: deep(500 * size, 15 * size),
    ],
    ids=["pins and labels", "chips and nodes", "depth and leaves"],
)
def test_four_times_the_tree_is_about_four_times_the_work(dtb, wledctl, tree):
    def calls(size):
        file = dtb(tree(size), "-@")
        with cProfile.Profile() as profile:
            wledctl("import", file, "--apply-to", file)
        return pstats.Stats(profile).total_calls

    calls(1)  # This one pays for the imports.
    assert calls(4) < 4.2 * calls(1)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (lambda: f'/ {{ a {{ compatible = "{"mp3309" * 100_000}"; }}; }};', "the limit is 4096"),
        (lambda: on_bus(f'{GPIO} pinctrl-names = "{"a" * 5000}";'), "the limit is 4096"),
        (lambda: on_bus() + f"/ {{ {'a' * 256} {{ }}; }};", "a name of over 255"),
        (lambda: on_bus(f"{GPIO} {'a' * 256};"), "a name of over 255"),
        (lambda: "/ {" + f"{'a' * 250} {{" * 5 + "};" * 6, "a path is over 1024"),
        (lambda: pins(513, 513), "over 512 panels and pin settings"),
        (lambda: on_bus(f"{PWM} brightness-levels = <{'1 ' * 4097}>;"), "over 4096 entries"),
        (lambda: on_bus() + "&gpio1 { #gpio-cells = <17>; };", "over Linux's 16"),
        (lambda: deep(3000, 1).replace(on_bus(), ""), "and more"),
    ],
)
def test_past_a_limit_the_refusal_is_short(dtb, wledctl, tmp_path, source, cause):
    said = wledctl("import", dtb(source()), "--overlay", tmp_path / "wledd.dtbo", status=2).err
    assert cause in said and len(said) < 1000


def test_a_tree_of_too_many_entries_is_refused(write, wledctl):
    """dtc would take long over it."""
    nodes = b"\0\0\0\1" + bytes(4) + b"\0\0\0\1a\0\0\0\0\0\0\2" * 200_000 + b"\0\0\0\2\0\0\0\x09"
    end = 56 + len(nodes)
    header = struct.pack(">10I", 0xD00DFEED, end, 56, end, 40, 17, 16, 0, 0, len(nodes))
    file = write(header + bytes(16) + nodes, "many.dtb")
    assert "over 200000 nodes and properties" in wledctl("import", file, status=2).err


def test_a_long_name_is_seen_in_a_tree_of_version_16_that_hides_it(dtb, write, wledctl):
    blob = bytearray(dtb(on_bus(f"{GPIO} {'a' * 256};"), "-V", 16).read_bytes())
    blob[32:36] = bytes(4)
    assert "a name of over 255" in wledctl("import", write(bytes(blob), "old.dtb"), status=2).err


def test_thousands_of_sensors_and_strangers_make_a_short_board_file(dtb, wledctl):
    sensors = "".join(f'light@{n} {{ compatible = "a,{"b" * 999}"; }};' for n in range(1000))
    assert len(wledctl("import", dtb(deep(1000, 1) + f"/ {{ {sensors} }};")).out) < 10_000
