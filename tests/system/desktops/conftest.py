import pytest
from evdev import UInput
from evdev.ecodes import EV_KEY

from tests.system.desktops.panel import Panel
from tests.system.guest import run
from tests.system.seat import from_manual


@pytest.fixture
def panel(placeholder_module, daemon, board, seat):
    """The manual's mirrored board, running at 40 %."""
    run("wledctl", "install", "--placeholder", "panel")
    config = from_manual("desktops.md", "toml", 'mirror = "panel"')
    daemon.start(config.replace("i2c_bus = 1", f"i2c_bus = {board.i2c_bus}"))
    panel = Panel(daemon, board)
    panel.set(400)
    return panel


@pytest.fixture
def press():
    """Ask for it before the login, so that the compositor has time to open the keyboard."""
    with UInput({EV_KEY: range(1, 249)}) as keyboard:

        def press(key):
            for value in 1, 0:
                keyboard.write(EV_KEY, key, value)
                keyboard.syn()

        yield press
