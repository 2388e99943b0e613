"""The manual's doorbell, as it is printed: at night, with nobody in the room."""

import os
import subprocess
import time

from tests.daemon.test_manual import TOP, blocks
from tests.live import BIN, eventually

PAGE = TOP / "docs/kiosk.md"


def test_the_doorbell_is_readable_at_night_in_an_empty_room(daemon):
    """wallpanel-android 70."""
    (board,) = (text for text in blocks(PAGE, "toml") if "hall" in text)
    (recipe,) = (text for text in blocks(PAGE, "sh") if "keep-awake" in text)
    # The times are shortened, so that they run out while the bell holds the light.
    board = board.replace("off_after_s = 120", "off_after_s = 1")
    board = board.replace("wake_percent = 60", "wake_percent = 60\nwake_s = 1")
    two_at_night = f"UTC{time.gmtime().tm_hour - 2:+}"
    daemon.start(board, env={"TZ": two_at_night})
    daemon.ctl("sim", "presence", "away")
    daemon.becomes("DarkReason", "presence", "hall")

    environment = os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": daemon.bus.address}
    environment["PATH"] = f"{BIN}:{environment['PATH']}"
    script = ["sh", "-ec", recipe.replace("sleep 60", "sh -c 'sleep 2; echo; cat'")]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(script, env=environment, **pipes) as bell:
        assert bell.stdout.readline()
        # A lightness of 60 % is 28 % of full light, and the chip's steps are 0.6 mA apart.
        eventually(lambda: abs(daemon.milliamps()[0] - 0.281 * 20) < 0.4)
        assert (bell.communicate()[1], bell.returncode) == (b"", 0)
    eventually(daemon.milliamps, [0])
