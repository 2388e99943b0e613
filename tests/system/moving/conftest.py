import pytest

from tests.system.guest import run
from tests.system.moving.soc import RECORD, Soc

# Each boot runs one of the two.
collect_ignore = ["test_under_linux.py" if RECORD.exists() else "test_under_wledd.py"]


@pytest.fixture(scope="session")
def soc():
    run("udevadm", "settle", "--timeout=600")
    return Soc()
