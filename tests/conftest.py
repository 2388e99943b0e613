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
