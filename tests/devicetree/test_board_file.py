"""What a tree becomes. Expected values are from Linux's binding and driver, and the datasheet."""

import math
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.devicetree.conftest import CELLS, GPIO, PWM, chip, on_bus, shape
from wledd.config import load
from wledd.sim.wiring import pwm_wire


@pytest.fixture
def first(imported):
    """The keys of the first backlight, and of its chip."""

    def first(source):
        backlight = imported(source)["mp3309c"]
        return backlight.pop("chip")[0] | backlight

    return first


def test_a_wall_panel(first):
    assert first(shape("wall-panel")) == {
        "mirror": "mp3309c",
        "max_brightness": 31,
        "default_brightness": 13,
        "curve": "chip-steps",
        "zero": "off",
        "model": "mp3309c",
        "i2c_bus": "/soc/i2c@30a20000",
        "i2c_address": 0x17,
        "enable_gpio": {"chip": "/soc/gpio@30200000", "line": 12},
        "ovp_v": 35.5,
        "synchronous": True,
        "max_step": 31,
    }


def test_a_table_of_levels(first):
    expected = {
        "max_brightness": 7,
        "default_brightness": 6,
        "curve": [0, 4, 8, 16, 32, 64, 128, 255],
        "dimming": "pwm",
        "pwm": {"chip": "/soc/pwm@30660000", "channel": 0},
        "ovp_v": 24,
    }
    found = first(shape("pwm-levels"))
    assert {key: found[key] for key in expected} == expected
    assert found["pwm_hz"] == pytest.approx(300)


@pytest.mark.parametrize(
    ("properties", "key", "value"),
    [
        (GPIO, "default_brightness", 31),
        (GPIO + "default-brightness = <32>;", "default_brightness", 31),
        (GPIO + "default-brightness = <0>;", "default_brightness", 0),
        (GPIO + "default-brightness = /bits/ 8 <3>;", "default_brightness", 31),
        (GPIO + "max-brightness = <23>;", "max_brightness", 31),
        (GPIO + "brightness-levels = <0 9 255>;", "curve", "chip-steps"),
        (GPIO + "mps,no-sync-mode;", "synchronous", False),
        (GPIO + "mps,no-sync-mode = <0>;", "synchronous", False),
        (GPIO + "mps,overvoltage-protection-microvolt = <13500000>;", "ovp_v", 13.5),
        (GPIO + 'status = "ok";', "max_step", 31),
        (GPIO + "reg = <0x57>;", "i2c_address", 0x57),
        ("", "enable_gpio", None),
        (PWM, "curve", list(range(256))),
        (PWM, "default_brightness", 255),
        (PWM + GPIO, "enable_gpio", None),
        (PWM + "brightness-levels = <5 10>;", "zero", "dim"),
        ("pwms = <&pwm1 0 50000 0>;", "pwm_hz", 2000),
        ("pwms = <&pwm1 0 10000000 0>;", "pwm_hz", 200),
    ],
)
def test_the_drivers_rules(first, properties, key, value):
    assert first(f"{on_bus('')} &light {{ {properties} }};").get(key) == value


@pytest.mark.parametrize(
    ("controller", "properties", "pin"),
    [
        ("", "enable-gpio = <&gpio1 3 0>;", {"line": 3}),
        ("", "enable-gpios = <&gpio1 3 1>;", {"line": 3, "active_low": True}),
        (
            'compatible = "allwinner,sun8i-h3-pinctrl"; #gpio-cells = <3>;',
            "enable-gpios = <&gpio1 7 4 1>;",
            {"line": 228, "active_low": True},
        ),
        ('compatible = "qcom,sm8250-pinctrl";', GPIO, {"line": 12}),
        ('compatible = "qcom,pm8150-gpio", "qcom,spmi-gpio";', GPIO, None),
        ('compatible = "nvidia,tegra234-gpio-aon";', GPIO, None),
        ("#gpio-cells = <3>;", "enable-gpios = <&gpio1 1 2 0>;", None),
        ("gpio-map = <12 0 &gpio1 1 0>;", GPIO, None),
        ("", "enable-gpios = <&gpio1 3 6>;", None),
    ],
)
def test_a_line_is_named_only_when_its_number_is_sure(first, controller, properties, pin):
    found = first(f"&gpio1 {{ {controller} }}; {on_bus(properties)}")
    assert found.get("enable_gpio") == (pin and {"chip": "/soc/gpio@30200000"} | pin)


@pytest.mark.parametrize(
    ("controller", "cells", "pin"),
    [
        ("", "2 1000000 1", {"channel": 2, "inverted": True}),
        ("#pwm-cells = <2>;", "1 1000000", {"channel": 1}),
        ('compatible = "marvell,pxa250-pwm"; #pwm-cells = <1>;', "1000000", {"channel": 0}),
        (
            'compatible = "ti,sn65dsi86"; #pwm-cells = <2>;',
            "1000000 1",
            {"channel": 0, "inverted": True},
        ),
        ('compatible = "marvell,pxa250-pwm";', "0 1000000 1", {"channel": 0, "inverted": True}),
    ],
)
def test_pwm_cells(first, controller, cells, pin):
    found = first(f"&pwm1 {{ {controller} }}; {on_bus(f'pwms = <&pwm1 {cells}>;')}")
    assert (found["pwm"], found["pwm_hz"]) == ({"chip": "/soc/pwm@30660000"} | pin, 1000)


@settings(max_examples=25)
@given(period_ns=st.integers(500_000, 5_000_000))
def test_the_period_is_the_trees_to_the_nanosecond(first, period_ns):
    assert math.ceil(1e9 / first(on_bus(f"pwms = <&pwm1 0 {period_ns} 0>;"))["pwm_hz"]) == period_ns


def test_several_chips_through_muxes_with_some_disabled(dtb, wledctl):
    def channel(number, more=""):
        light = chip(f"enable-gpios = <&gpio1 {number} 0>;", f"light{number}:")
        return f"i2c@{number} {{ reg = <{number}>; {CELLS} {more} {light} }};"

    inner = f"i2c@3 {{ reg = <3>; {CELLS} mux@71 {{ reg = <0x71>; {CELLS} {channel(4)} }}; }};"
    off = 'status = "disabled";'
    tree = dtb(f"""
        &i2c1 {{ mux@70 {{ {CELLS} {channel(0)} {channel(1, off)} {channel(2)} {inner} }}; }};
        &light2 {{ status = "fail"; }};
        / {{ panel {{ backlight = <&light4>; }}; i2c@9 {{ i2c-bus {{ {CELLS} {chip()} }}; }}; }};
    """)
    text = wledctl("import", tree).out
    buses = {n: each["chip"][0]["i2c_bus"] for n, each in tomllib.loads(text)["backlight"].items()}
    mux = "/soc/i2c@30a20000/mux@70"
    assert buses == {
        "mp3309c": f"{mux}/i2c@3/mux@71/i2c@4",
        "mp3309c-2": "/i2c@9",
        "mp3309c-3": f"{mux}/i2c@0",
    }
    said = text.replace("\n# ", " ")
    assert f"{mux}/i2c@1/backlight@17 is disabled, because {mux}/i2c@1 is" in said
    assert f"{mux}/i2c@2/backlight@17 is disabled." in said


def test_the_offered_tables_load_once_their_marks_are_gone(dtb, wledctl, write):
    text = wledctl("import", dtb(shape("wall-panel"))).out
    taken = re.sub(r"^# (\[|\w+ = )", r"\1", text, flags=re.M)
    backlight = load(write(taken)).backlights["mp3309c"]
    assert backlight.ambient.sensor == "max44009"
    assert backlight.display


def test_text_from_the_tree_stays_text(dtb, wledctl):
    odd = r'"a\n[backlight.x]\n\"\\ \x1b[2J\xff"'
    sensor = f'light-sensor@29 {{ compatible = "x,y"; label = {odd}; }};'
    tree = dtb(f"/ {{ model = {odd}; {sensor} aXb {{ {CELLS} {chip()} }}; }};")
    tree.write_bytes(tree.read_bytes().replace(b"aXb\0", b'a"\\\0'))
    text = wledctl("import", tree).out
    assert text.replace("\n", "").isprintable()
    assert [b["chip"][0]["i2c_bus"] for b in tomllib.loads(text)["backlight"].values()] == ['/a"\\']


@pytest.mark.looptime
async def test_each_level_gives_the_chip_linuxs_step(dtb, wledctl, rig):
    await rig.start(wledctl("import", dtb(shape("wall-panel"))).out.replace("mirror", "# mirror"))
    for level, register in (1, 0xC0), (3, 0xE0), (16, 0x84), (24, 0x8C), (31, 0xFC):
        await rig.set(level)
        await rig.wait(1)
        assert rig.model.registers[0] == register


@pytest.mark.looptime
@pytest.mark.parametrize("levels", [(0, 4, 8, 255), (1, 20, 20, 4095), (0, 0, 1, 3, 65535), (0, 1)])
async def test_each_level_gives_the_pin_linuxs_duty(dtb, wledctl, rig, levels):
    tree = dtb(on_bus(f"{PWM} brightness-levels = <{' '.join(map(str, levels))}>;"))
    await rig.start(wledctl("import", tree).out.replace("mirror", "# mirror"))
    for level, entry in enumerate(levels):
        await rig.set(level)
        await rig.wait(2)
        pulse_ns = rig.sim.circuit.pwm_state(pwm_wire("/soc/pwm@30660000", 0)).pulse_ns
        assert pulse_ns == pytest.approx(1e6 * entry / levels[-1], abs=1)
