import pytest

from tests.sim.bench import Clock
from wledd.sim.board import SimBoard


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def board(clock):
    return SimBoard(clock, clock.sleep)
