"""The comparison of Python names, shown to fail."""

import pytest

from tests.released import python_names

SOURCE = """
from dataclasses import dataclass
from typing import NamedTuple

LIMIT = 5

def step(level, by=1): ...

class Base:
    def close(self): ...

class Chip(Base):
    def __init__(self, bus):
        self.lit = False

    async def apply(self, level): ...

@dataclass
class Options:
    bus: str
    trace: bool = False

class Point(NamedTuple):
    x: int
    y: int
"""


@pytest.fixture
def breaks(tmp_path):
    def tree(name, **modules):
        (tmp_path / name / "wledd").mkdir(parents=True)
        for module, text in {"__init__": "", **modules}.items():
            (tmp_path / name / f"wledd/{module}.py").write_text(text)
        return python_names.load(tmp_path / name)

    released = python_names.names(tree("old", chip=SOURCE))
    return lambda **modules: list(python_names.breaks(released, tree("new", **modules)))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("LIMIT", "_LIMIT", "wledd.chip.LIMIT is gone"),
        ("LIMIT = 5", "LIMIT = 5\n__all__ = ['step']", "LIMIT is missing from __all__"),
        ("def step", "def move", "wledd.chip.step is gone"),
        ("by=1", "by", "step(level, by=1) has become step(level, by)"),
        ("by=1", "by=2", "has become step(level, by=2)"),
        ("by=1", "*, by=1", "has become step(level, *, by=1)"),
        ("self.lit", "self.state", "wledd.chip.Chip.lit is gone"),
        ("Chip(Base)", "Chip", "wledd.chip.Chip.close is gone"),
        ("self, bus", "self, bus, clock", "Chip(bus) has become Chip(bus, clock)"),
        ("async def", "def", "async apply(level) has become apply(level)"),
        ("bus: str", "name: str\n    bus: str", "has become Options(name, bus, trace=False)"),
        ("x: int\n    y: int", "y: int\n    x: int", "Point(x, y) has become Point(y, x)"),
    ],
)
def test_a_break_is_named(breaks, old, new, complaint):
    assert complaint in "\n".join(breaks(chip=SOURCE.replace(old, new)))


def test_a_module_may_move_only_if_its_names_stay(breaks):
    assert "wledd.chip is gone" in breaks(driver=SOURCE)


def test_names_may_be_added_moved_and_renamed_behind_the_old_ones(breaks):
    moved = SOURCE.replace("def step(level, by=1)", "def move(level, by=1, fade=0)")
    moved = moved.replace("self.lit = False", "pass\n    @property\n    def lit(self): ...")
    kept = "from wledd.driver import LIMIT, Base, Chip, Options, Point, move\nstep = move"
    assert breaks(driver=moved, chip=kept) == []
