"""The backlights that exist now, in the board file's order."""

from wledd.base.events import Event
from wledd.core.backlight import Backlight


class Registry:
    def __init__(self) -> None:
        self.backlights: dict[str, Backlight] = {}
        self.replaced: Event[str, Backlight | None] = Event()
        """A name now stands for this backlight, or for none."""

    def replace_all(self, backlights: dict[str, Backlight]) -> None:
        old, self.backlights = self.backlights, backlights
        for name in old | backlights:
            if old.get(name) is not backlights.get(name):
                self.replaced.emit(name, backlights.get(name))
