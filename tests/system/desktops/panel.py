"""The manual's MP3318 panel, as its registers show it."""

from pathlib import Path

from tests.system.guest import BACKLIGHTS, MP3318, run, wait_for

SCREENSHOTS = Path("/share/screenshots")


def code_for(level):
    """CIE lightness of 20 mA, on the datasheet's linear mapping."""
    milliamps = 20 * ((level / 10 + 16) / 116) ** 3
    return (milliamps - 0.040806) / 0.012195


def keep(screenshot):
    SCREENSHOTS.mkdir(exist_ok=True)
    (SCREENSHOTS / Path(screenshot).name).write_bytes(Path(screenshot).read_bytes())


class Panel:
    def __init__(self, daemon, board):
        self._daemon, self._board = daemon, board

    @property
    def lit(self):
        return bool(self._board.i2cget(MP3318, 0x10) & 1)

    @property
    def code(self):
        return self._board.i2cget(MP3318, 0x19) << 3 | self._board.i2cget(MP3318, 0x18) & 7

    @property
    def level(self):
        return self._daemon.get("Brightness")

    @property
    def kernel_level(self):
        return int((BACKLIGHTS / "panel/brightness").read_text())

    def set(self, level):
        run("wledctl", "set", level)
        self.reaches(level)
        wait_for(lambda: self.kernel_level == level)

    def reaches(self, level, within=0, timeout_s=60):
        low, high = code_for(level - within) - 1, code_for(level + within) + 1
        try:
            wait_for(lambda: self.lit and low <= self.code <= high, timeout_s)
        except AssertionError:
            raise AssertionError(
                f"wledd is at {self.level}, code {self.code}; not {level}"
            ) from None
