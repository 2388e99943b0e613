"""The manual's configs load, its commands run, and its links lead somewhere."""

import os
import re
import sys
from pathlib import Path

import pytest

from tests.boards import HEADSET, MP3318, STROBE, board
from tests.live import BIN, run
from wledd.config import load

TOP = Path(__file__).parents[2]
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/**/*.md")), TOP / "benchmarks/light/README.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture
def shell(daemon):
    """Runs a line with a simulated `panel` and `hmd` on what it takes for the system bus."""
    panel = board(MP3318 | {"i2c_bus": 2}, ambient={"sensor": "als", "auto": False})
    daemon.start(panel + board(HEADSET, name="hmd", strobe=STROBE))
    environment = os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": daemon.bus.address}
    environment["PATH"] = f"{BIN}:{environment['PATH']}"

    def shell(line):
        done = run(
            "sh",
            "-c",
            line.replace("/run/wledd", str(daemon.tree.parent)),
            env=environment,
            cwd=TOP,
        )
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
        return done.stdout

    return shell


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")], ids=len)
def test_every_config_shown_loads(write, text):
    assert load(write(text)).backlights


def test_the_example_in_the_installed_template_loads(write):
    example = re.findall(r"^# {8}(.*)", (TOP / "config/wledd.toml").read_text(), re.M)
    assert list(load(write("\n".join(example))).backlights) == ["panel"]


@pytest.mark.parametrize("page", ["README.md", "docs/dbus.md", "docs/vr.md"])
def test_the_commands_run(shell, page):
    lines = [line for text in blocks(TOP / page, "sh") for line in text.splitlines()]
    # test_packaging runs `make demo`, and the system tests run the packages and the import.
    commands = [line for line in lines if not re.match("make |sudo ", line)]
    assert commands
    for command in commands:
        shell(command)


def test_the_vr_example(shell, daemon):
    assert shell(f"{sys.executable} examples/vr_runtime.py").endswith("2.80 mA on average\n")
    assert (daemon.get("StrobeRate", "hmd"), daemon.get("Brightness", "hmd")) == (120, 700)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", ["safety.md", "architecture.md"])
def test_the_code_and_the_tests_that_a_page_points_to_exist(page):
    pointers = re.findall(r"\| `([\w/]+\.py)` `(\w+)` (?=\|)", (TOP / "docs" / page).read_text())
    assert len(pointers) > 10
    for path, name in pointers:
        source = (TOP / ("tests" if name.startswith("test_") else "wledd") / path).read_text()
        assert re.search(rf"^ *(async def|def|class) {name}\b", source, re.M), f"{path} {name}"
