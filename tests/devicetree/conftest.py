import subprocess
import tomllib
from pathlib import Path

import pytest

from wledd.cli.wledctl import main

TREES = Path(__file__).parent / "trees"
GPIO = "enable-gpios = <&gpio1 12 0>;"
PWM = "pwms = <&pwm1 0 1000000 0>;"
CELLS = "#address-cells = <1>; #size-cells = <0>;"


def tool(*command, given=None):
    done = subprocess.run([*map(str, command)], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def chip(properties=GPIO, label="light:"):
    return f'{label} backlight@17 {{ compatible = "mps,mp3309c"; reg = <0x17>; {properties} }};'


def on_bus(properties=GPIO):
    return f"&i2c1 {{ {chip(properties)} }};"


def shape(name):
    return (TREES / f"{name}.dts").read_text()


@pytest.fixture
def dtb(tmp_path):
    """Compiles a whole tree, or what a board adds to the made-up SoC."""

    def dtb(source, *options, name="board.dtb"):
        if "/dts-v1/" not in source:
            source = f'/dts-v1/;\n/include/ "soc.dtsi"\n{source}'
        tool("dtc", "-q", "-i", TREES, *options, "-O", "dtb", "-o", tmp_path / name, given=source)
        return tmp_path / name

    return dtb


@pytest.fixture
def wledctl(capsys):
    def wledctl(*words, status=0):
        found = main([*map(str, words)])
        said = capsys.readouterr()
        assert found == status, said.err
        assert not (status and said.out)
        return said

    return wledctl


@pytest.fixture
def imported(dtb, wledctl):
    """The backlights of the board file that a tree gives."""
    return lambda source: tomllib.loads(wledctl("import", dtb(source)).out)["backlight"]
