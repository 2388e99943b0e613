"""Keeps a backlight dark while its screen is, and tells it the screen's refresh rate."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

from wledd.base.events import post
from wledd.base.seen import Seen
from wledd.core.backlight import Backlight
from wledd.core.darkness import READING_PATIENCE_S, DelayedReason
from wledd.core.scale import Refresh
from wledd.host.connectors import DRM, Connector, Reading, on_pci, readings
from wledd.host.poller import Poller
from wledd.settings.screen import DisplaySettings

__all__ = ["POLL_S", "DisplayFollower", "Screens"]

log = logging.getLogger(__name__)

# The kernel announces neither blanking nor a new mode. Going dark in 0.3 s allows no slower.
POLL_S = 0.27
_SECOND_READING_S = 0.02


class _Card(Protocol):
    def refresh(self, connector: str) -> Refresh | None: ...

    def close(self) -> None: ...


def _open_card(name: str) -> _Card:
    from wledd.host.modes import Card

    return Card(Path("/dev/dri", name))


class Screens:
    """Where connectors and cards are found. Its cards belong to the poller's thread."""

    def __init__(
        self,
        folder: Path = DRM,
        open_card: Callable[[str], _Card] = _open_card,
        seen: Seen | None = None,
    ) -> None:
        self.folder = folder
        self.poller = Poller(POLL_S, self._rest_cards)
        self.pause: Callable[[], None] = partial(time.sleep, _SECOND_READING_S)
        """Waits between the two readings that it takes to go dark."""

        self._open_card, self._seen = open_card, seen or Seen()
        self._cards: dict[str, _Card] = {}
        self._asked: set[str] = set()
        self._self_refreshing: set[Connector] = set()

    def find(self, name: str | None) -> list[Reading]:
        """Many screens unplug themselves in standby, so one that has been plugged in counts."""
        found = []
        for reading in readings(name, self.folder):
            fact = f"plugged-{reading.connector.card}-{reading.connector.name}"
            if reading.plugged:
                self._seen.add(fact)
            if fact in self._seen:
                found.append(reading)
        return found

    def shows_picture(self, reading: Reading, was_dark: bool) -> bool:
        """In self refresh, sysfs reads just as for a blanked screen, and only the card can tell."""
        connector = reading.connector
        # The drivers that wake a GPU to answer are all for PCI, and none of those reads so.
        if connector.on or not reading.enabled or on_pci(connector.card, self.folder):
            return connector.on
        # Such a screen can wake and be back in self refresh between two looks.
        suspect = connector.name.startswith("eDP") or connector in self._self_refreshing
        if was_dark and not suspect:
            return False
        active: bool | None = None
        with suppress(OSError), self._card(connector) as card:
            if hasattr(card, "is_active"):
                active = card.is_active(connector.name, insist=suspect)
        if active:
            self._self_refreshing.add(connector)
        return suspect if active is None else active

    def refresh(self, connector: Connector) -> Refresh | None:
        with self._card(connector) as card:
            return card.refresh(connector.name)

    def close_cards(self, keep_present: bool = False) -> None:
        for name in list(self._cards):
            if not (keep_present and any(self.folder.glob(f"{name}-*"))):
                self._cards.pop(name).close()

    @contextmanager
    def _card(self, connector: Connector) -> Iterator[_Card]:
        """A card is kept across reloads, since a first opening can be a risk to a compositor."""
        if connector.card not in self._cards:
            self._cards[connector.card] = self._open_card(connector.card)
        self._asked.add(connector.card)
        try:
            yield self._cards[connector.card]
        except OSError:
            self._cards.pop(connector.card).close()
            raise

    def _rest_cards(self) -> None:
        for name, card in self._cards.items():
            if name not in self._asked and hasattr(card, "rest"):
                card.rest()
        self._asked.clear()


class _Sight(NamedTuple):
    dark: bool = False
    refresh: Refresh = Refresh()
    problem: str = ""


class DisplayFollower:
    def __init__(self, backlight: Backlight, settings: DisplaySettings, screens: Screens) -> None:
        self._backlight, self._name, self._screens = backlight, settings.connector, screens
        self._loop = asyncio.get_running_loop()
        self._reason = DelayedReason(
            backlight, "display", lit_after_ms=settings.on_delay_ms, patience_s=READING_PATIENCE_S
        )
        self._problem, self._dark = "", False
        self._watching = self._reason.watching
        self._watch = 0
        """Counts the fresh starts, so that no sight from before one is taken."""

        # These two belong to the poller's thread.
        self._sight, self._told_watch = _Sight(), -1
        self._stop_looking = screens.poller.add(partial(self._look, self._watch))
        self._stop_listening = backlight.changed.listen(self._follow_backlight)

    def close(self) -> None:
        self._stop_listening()
        self._stop()
        self._reason.close()

    def _follow_backlight(self) -> None:
        was_watching, self._watching = self._watching, self._reason.watching
        if self._watching and not was_watching:
            self._stop()
            self._stop_looking = self._screens.poller.add(partial(self._look, self._watch))

    def _stop(self) -> None:
        self._stop_looking()
        self._watch += 1

    def _look(self, watch: int) -> None:
        """On the poller's thread. It wakes the loop only with news."""
        sight = self._see()
        if sight.dark and not self._sight.dark:
            self._screens.pause()
            sight = self._see()
        if (sight, watch) != (self._sight, self._told_watch):
            self._sight, self._told_watch = sight, watch
            post(self._loop, self._take, sight, watch)

    def _see(self) -> _Sight:
        screens, last = self._screens, self._sight
        if not (found := screens.find(self._name)):
            screens.close_cards(keep_present=True)
            which = f"connector {self._name}" if self._name else "built-in connector"
            return _Sight(problem=f"there is no {which} in {screens.folder}; staying lit")
        lit = next((each for each in found if screens.shows_picture(each, last.dark)), None)
        if lit is None:
            # Reading its modes would keep a blanked GPU awake.
            return _Sight(dark=True, refresh=last.refresh)
        follows_panel = self._backlight.settings.follows_panel
        return self._with_refresh(lit.connector) if follows_panel else _Sight()

    def _with_refresh(self, connector: Connector) -> _Sight:
        try:
            refresh = self._screens.refresh(connector)
        except OSError as error:
            problem = f"cannot read the modes of {connector.card}: {error.strerror}"
            return _Sight(problem=f"{problem}; assuming max_duty")
        # A custom mode that has run once may run again.
        rate_hz, fastest_hz = refresh or Refresh()
        return _Sight(refresh=Refresh(rate_hz, max(fastest_hz, self._sight.refresh.fastest_hz)))

    def _take(self, sight: _Sight, watch: int) -> None:
        if watch != self._watch:
            return
        if sight.problem and sight.problem != self._problem:
            log.warning("%s: %s", self._backlight.name, sight.problem)
        elif self._problem and not sight.problem:
            log.info("%s: following the display", self._backlight.name)
        self._problem = sight.problem
        self._backlight.set_refresh(sight.refresh)
        self._reason.see(sight.dark)
        if self._dark and not sight.dark and "display" in self._backlight.memory.dark:
            # A chip that comes on with the screen would sit out the delay at its reset current.
            for chip in self._backlight.supervisor.chips:
                chip.expect_supply()
        self._dark = sight.dark
