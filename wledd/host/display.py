"""Keeps a backlight dark while its screen is, and tells it the screen's refresh rate."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

from wledd.core.backlight import Backlight
from wledd.core.darkness import DelayedReason
from wledd.core.scale import Refresh
from wledd.core.screen_settings import DisplaySettings
from wledd.host.connectors import DRM, Connector, connectors
from wledd.host.poller import Poller

__all__ = ["POLL_S", "DisplayFollower", "Screens"]

log = logging.getLogger(__name__)

# The kernel announces neither blanking nor a new mode. Going dark in 0.3 s allows no slower.
POLL_S = 0.27


class _Card(Protocol):
    def refresh(self, connector: str) -> Refresh | None: ...

    def close(self) -> None: ...


def _open_card(name: str) -> _Card:
    from wledd.host.modes import Card

    return Card(Path("/dev/dri", name))


class Screens:
    """Where connectors and cards are found. Its cards belong to the poller's thread."""

    def __init__(self, folder: Path = DRM, open_card: Callable[[str], _Card] = _open_card) -> None:
        self.folder = folder
        self.poller = Poller(POLL_S)
        self._open_card = open_card
        self._cards: dict[str, _Card] = {}

    def refresh(self, connector: Connector) -> Refresh | None:
        """A card is kept across reloads, since each first opening is a risk to a compositor."""
        if connector.card not in self._cards:
            self._cards[connector.card] = self._open_card(connector.card)
        try:
            return self._cards[connector.card].refresh(connector.name)
        except OSError:
            self._cards.pop(connector.card).close()
            raise

    def close_cards(self, keep_present: bool = False) -> None:
        for name in list(self._cards):
            if not (keep_present and any(self.folder.glob(f"{name}-*"))):
                self._cards.pop(name).close()


class _Sight(NamedTuple):
    dark: bool = False
    refresh: Refresh = Refresh()
    problem: str = ""


class DisplayFollower:
    def __init__(self, backlight: Backlight, settings: DisplaySettings, screens: Screens) -> None:
        self._backlight, self._name, self._screens = backlight, settings.connector, screens
        self._loop = asyncio.get_running_loop()
        self._reason = DelayedReason(backlight, "display", lit_after_ms=settings.on_delay_ms)
        self._closed, self._problem = False, ""
        # Known before the first light, so that a restart does not light a blanked screen.
        self._sight = self._blanking(connectors(self._name, screens.folder))
        self._take(self._sight)
        self._stop = screens.poller.add(self._look)

    def close(self) -> None:
        self._closed = True
        self._stop()
        self._reason.close()

    def _look(self) -> None:
        """On the poller's thread. It wakes the loop only with news."""
        found = connectors(self._name, self._screens.folder)
        sight = self._blanking(found)
        if not found:
            self._screens.close_cards(keep_present=True)
        elif self._backlight.follows_panel:
            # Reading a card waits for a mode change to end, and going dark must not.
            if sight.dark and not self._sight.dark:
                self._tell(self._sight._replace(dark=True))
            sight = self._with_refresh(sight, max(found, key=lambda each: each.on))
        self._tell(sight)

    def _blanking(self, found: list[Connector]) -> _Sight:
        if found:
            return _Sight(dark=not any(each.on for each in found))
        which = f"connector {self._name}" if self._name else "built-in connector"
        return _Sight(problem=f"there is no {which} in {self._screens.folder}; staying lit")

    def _with_refresh(self, sight: _Sight, connector: Connector) -> _Sight:
        try:
            refresh = self._screens.refresh(connector)
        except OSError as error:
            problem = f"cannot read the modes of {connector.card}: {error.strerror}"
            return sight._replace(problem=f"{problem}; assuming max_duty")
        # A custom mode that has run once may run again.
        rate_hz, fastest_hz = refresh or Refresh()
        fastest_hz = max(fastest_hz, self._sight.refresh.fastest_hz)
        return sight._replace(refresh=Refresh(rate_hz, fastest_hz))

    def _tell(self, sight: _Sight) -> None:
        if sight != self._sight:
            self._sight = sight
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._take, sight)

    def _take(self, sight: _Sight) -> None:
        if self._closed:
            return
        if sight.problem and sight.problem != self._problem:
            log.warning("%s: %s", self._backlight.name, sight.problem)
        elif self._problem and not sight.problem:
            log.info("%s: following the display", self._backlight.name)
        self._problem = sight.problem
        self._backlight.set_refresh(sight.refresh)
        self._reason.see(sight.dark)
