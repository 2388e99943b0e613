import pytest
from hypothesis import HealthCheck, settings

from tests.rig import Rig
from wledd.config import load

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    # By default the fake clock turns the idle loop 42 times before each jump, which is slow.
    for item in items:
        if item.get_closest_marker("looptime"):
            item.add_marker(pytest.mark.looptime(noop_cycles=0))


@pytest.fixture
def write(tmp_path):
    def write(content, name="board.toml"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def panel(write):
    """Loads a board's text, and returns the settings of its backlight."""
    return lambda text: load(write(text)).backlights["panel"]


@pytest.fixture
async def rig(tmp_path):
    """Use it with the looptime mark. No test may leave a broken rule or an error in a callback."""
    errors = []
    rig = Rig(tmp_path)
    rig.loop.set_exception_handler(lambda loop, context: errors.append(context))
    yield rig
    assert (rig.violations, errors) == ([], [])
