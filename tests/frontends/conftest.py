import pytest

from tests.frontends.placeholder import Placeholder
from wledd.daemon.simulation import Simulation
from wledd.frontends.mirror import Mirror


@pytest.fixture
def lcd(rig, monkeypatch):
    """A placeholder whose panel has yet to enable it. A board mirrors it from its start."""
    device = Placeholder(rig.folder / "class/lcd")
    device.appear(blanked=2)

    def mirror(self, backlight, name, submit):
        return Mirror(backlight, name, device.folder.parent).close

    monkeypatch.setattr(Simulation, "mirror", mirror)
    return device
