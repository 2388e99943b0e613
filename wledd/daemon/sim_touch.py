"""The touch screen of a simulated board."""

from collections.abc import Callable
from dataclasses import dataclass

__all__ = ["SimTouch"]


@dataclass(eq=False)
class SimTouch:
    """As one backlight sees it."""

    on_input: Callable[[], None]
    among: list["SimTouch"]
    held: bool = False

    def __post_init__(self) -> None:
        self.among.append(self)

    def readable(self) -> bool:
        return True

    def hold(self, on: bool) -> bool:
        self.held = on
        return True

    def _pass_over_present_use(self) -> None:
        """A simulated tap is over as soon as it is told of."""

    def close(self) -> None:
        self.among.remove(self)
