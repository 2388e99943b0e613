import pytest

from tests.selftest.bench import Bench


@pytest.fixture
def bench(tmp_path):
    """Makes benches from boards."""
    made = []

    def make(text):
        (folder := tmp_path / str(len(made))).mkdir()
        made.append(Bench(folder, text))
        return made[-1]

    yield make
    for each in made:
        each.close()
