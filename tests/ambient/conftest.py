import pytest

from tests.boards import board


@pytest.fixture
def shine(tmp_path):
    def shine(lux):
        (tmp_path / "lux").write_text(f"{lux}\n")
        return str(tmp_path / "lux")

    return shine


@pytest.fixture
async def auto(rig, shine):
    async def start(lux=100, ambient=None, **settings):
        ambient = {"sensor": shine(lux)} | (ambient or {})
        light = await rig.start(board(ambient=ambient, curve="perceptual", **settings))
        await rig.wait(5)
        return light

    return start
