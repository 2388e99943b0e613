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
    """What is needed of a DRM card: `modes.Card`, or the simulator's.

    `is_active` and `rest` are optional, and are used where a card has them.
    """

    def refresh(self, connector: str) -> Refresh | None: ...

    def close(self) -> None: ...


def _open_card(name: str) -> _Card:
    """Make the `Card` of this name. Its module is imported only when a card is first needed."""
    from wledd.host.modes import Card

    return Card(Path("/dev/dri", name))


class Screens:
    """Reads connectors and cards for all backlights, which share its one polling thread.

    Its methods may block, and are called on that thread.
    """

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

        self._open_card = open_card
        self._seen = seen or Seen()
        self._cards: dict[str, _Card] = {}
        self._asked: set[str] = set()
        """The cards that were used in this round of the poller."""

        self._self_refreshing: set[Connector] = set()
        """The connectors that have been seen in panel self refresh."""

    def find(self, name: str | None) -> list[Reading]:
        """Read the connectors of this name that have been plugged in at any time since boot.

        Many screens report themselves unplugged in standby, and must still count. With None, it
        reads the built-in connectors.
        """
        found = []
        for reading in readings(name, self.folder):
            fact = f"plugged-{reading.connector.card}-{reading.connector.name}"
            if reading.plugged:
                self._seen.add(fact)
            if fact in self._seen:
                found.append(reading)
        return found

    def shows_picture(self, reading: Reading, was_dark: bool) -> bool:
        """Whether the screen on this connector shows a picture.

        In panel self refresh, sysfs reads just as for a blanked screen, so the card is asked. If it
        cannot be, a screen that may have self refresh is taken to show one. `was_dark` is whether
        the last look found none.
        """
        connector = reading.connector
        # Asking a PCI card could wake its GPU, and no PCI driver shows self refresh this way.
        if connector.on or not reading.enabled or on_pci(connector.card, self.folder):
            return connector.on
        may_self_refresh = connector.name.startswith("eDP") or connector in self._self_refreshing
        # Any other screen reads as on when it wakes. One with self refresh can wake and be back
        # in it between two looks, so its card is asked each time.
        if was_dark and not may_self_refresh:
            return False
        active: bool | None = None
        with suppress(OSError), self._card(connector) as card:
            if hasattr(card, "is_active"):
                active = card.is_active(connector.name, insist=may_self_refresh)
        if active:
            self._self_refreshing.add(connector)
        return may_self_refresh if active is None else active

    def refresh(self, connector: Connector) -> Refresh | None:
        """The connector's refresh rates, or None if they cannot be read now. May raise OSError."""
        with self._card(connector) as card:
            return card.refresh(connector.name)

    def close_cards(self, keep_present: bool = False) -> None:
        """Close every card, or with `keep_present` only those that have left sysfs."""
        for name in list(self._cards):
            if not (keep_present and any(self.folder.glob(f"{name}-*"))):
                self._cards.pop(name).close()

    @contextmanager
    def _card(self, connector: Connector) -> Iterator[_Card]:
        """Lend the connector's card, and drop it if it raises OSError.

        Cards are kept across reloads, since the first opening of one can get in the way of a
        compositor that is starting.
        """
        if connector.card not in self._cards:
            self._cards[connector.card] = self._open_card(connector.card)
        self._asked.add(connector.card)
        try:
            yield self._cards[connector.card]
        except OSError:
            self._cards.pop(connector.card).close()
            raise

    def _rest_cards(self) -> None:
        """After a round of looks, let each card that was not used in it close its device."""
        for name, card in self._cards.items():
            if name not in self._asked and hasattr(card, "rest"):
                card.rest()
        self._asked.clear()


class _Sight(NamedTuple):
    """What one look at the screen found. `problem` is for the log, and is empty if all is well."""

    dark: bool | None = False
    """None if there is no connector to tell."""

    refresh: Refresh = Refresh()
    problem: str = ""


class DisplayFollower:
    """Gives one backlight the "display" reason to be dark, and its screen's refresh rate.

    Where there is no connector, it goes by what the panel tells the mirrored placeholder.

    `_look`, `_see` and `_with_refresh` run on the poller's thread. The rest runs on the event loop.
    """

    def __init__(self, backlight: Backlight, settings: DisplaySettings, screens: Screens) -> None:
        self._backlight = backlight
        self._name = settings.connector
        self._screens = screens
        self._fastest_hz = 0.0
        self._loop = asyncio.get_running_loop()
        self._reason = DelayedReason(
            backlight, "display", lit_after_ms=settings.on_delay_ms, patience_s=READING_PATIENCE_S
        )
        self._problem = ""
        self._dark = False
        self._has_no_connector = False
        self._watching = self._reason.watching
        self._watch = 0
        """Rises each time that looking stops, so that a sight from before then is ignored."""

        # These two belong to the poller's thread.
        self._sight = _Sight(refresh=self._worst_case())
        self._told_watch = -1

        # The light does not wait for ever for the first look.
        backlight.set_refresh(self._sight.refresh)
        self._stop_looking = screens.poller.add(partial(self._look, self._watch))
        self._stop_listening = backlight.changed.listen(self._follow_backlight)
        self._stop_hearing_panel = backlight.panel_switched.listen(self._follow_panel)

    def close(self) -> None:
        self._stop_listening()
        self._stop_hearing_panel()
        self._stop()
        self._reason.close()

    def _follow_backlight(self) -> None:
        """After sleep or `off`, look afresh at once, since the light waits for the answer."""
        was_watching = self._watching
        self._watching = self._reason.watching
        if self._watching and not was_watching:
            self._stop()
            self._stop_looking = self._screens.poller.add(partial(self._look, self._watch))

    def _stop(self) -> None:
        """Stop looking, and disregard any sight that is still on its way to the loop."""
        self._stop_looking()
        self._watch += 1

    def _look(self, watch: int) -> None:
        """Read the screen, and post the result to the loop if it is the first or has changed.

        Going dark takes two readings, since a lit screen can read as off for a moment.
        """
        sight = self._see()
        if sight.dark and not self._sight.dark:
            self._screens.pause()
            sight = self._see()
        if sight != self._sight or watch != self._told_watch:
            self._sight = sight
            self._told_watch = watch
            post(self._loop, self._take, sight, watch)

    def _see(self) -> _Sight:
        """Read the screen once. It is dark if it has connectors, and none shows a picture."""
        screens = self._screens
        last = self._sight
        if not (found := screens.find(self._name)):
            screens.close_cards(keep_present=True)
            which = f"connector {self._name}" if self._name else "built-in connector"
            instead = "going by the mirror" if self._backlight.settings.mirror else "staying lit"
            problem = f"there is no {which} in {screens.folder}; {instead}"
            return _Sight(dark=None, refresh=self._worst_case(), problem=problem)
        lit = next((each for each in found if screens.shows_picture(each, bool(last.dark))), None)
        if lit is None:
            # Reading its modes would keep a blanked GPU awake.
            return _Sight(dark=True, refresh=last.refresh)
        follows_panel = self._backlight.settings.follows_panel
        return self._with_refresh(lit.connector) if follows_panel else _Sight()

    def _with_refresh(self, connector: Connector) -> _Sight:
        """The sight of a lit screen, with its refresh rates or the reason why they are unknown."""
        if not (connector.has_a_type or self._name):
            problem = f"the refresh rate of {connector.name} is believed only if connector names it"
            return _Sight(refresh=self._worst_case(), problem=f"{problem}; assuming max_duty")
        try:
            refresh = self._screens.refresh(connector)
        except OSError as error:
            problem = f"cannot read the modes of {connector.card}: {error.strerror}"
            return _Sight(refresh=self._worst_case(), problem=f"{problem}; assuming max_duty")
        rate_hz, fastest_hz = refresh or Refresh()
        # A custom mode that has run once may run again.
        self._fastest_hz = max(self._fastest_hz, fastest_hz)
        return _Sight(refresh=Refresh(rate_hz, self._fastest_hz) if rate_hz else self._worst_case())

    def _worst_case(self) -> Refresh:
        """For modes that cannot be read: the fastest that is known, or else that of `max_duty`."""
        settings = self._backlight.settings
        if not (settings.follows_panel and settings.strobe and settings.display):
            return Refresh()
        known_hz = max(self._fastest_hz, settings.display.max_refresh_hz or 0)
        return Refresh(0, known_hz or settings.strobe.rate_at_max_duty_hz)

    def _take(self, sight: _Sight, watch: int) -> None:
        """Pass a sight on to the backlight, unless looking has stopped since it was made."""
        if watch != self._watch:
            return
        if sight.problem and sight.problem != self._problem:
            log.warning("%s: %s", self._backlight.name, sight.problem)
        elif self._problem and not sight.problem:
            log.info("%s: following the display", self._backlight.name)
        self._problem = sight.problem
        self._backlight.set_refresh(sight.refresh)
        self._has_no_connector = sight.dark is None
        self._show(self._backlight.panel_is_blanked if sight.dark is None else sight.dark)

    def _follow_panel(self) -> None:
        if self._has_no_connector:
            self._show(self._backlight.panel_is_blanked)

    def _show(self, dark: bool) -> None:
        self._reason.see(dark)
        if self._dark and not dark and "display" in self._backlight.memory.dark:
            # A chip that comes on with the screen would sit out the delay at its reset current.
            for chip in self._backlight.supervisor.chips:
                chip.expect_supply()
        self._dark = dark
