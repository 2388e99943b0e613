"""Sets up logging, and tells systemd of wledd's readiness, status and liveness."""

import asyncio
import logging
import os
import sys
from collections.abc import Callable

from wledd.base.events import Throttle
from wledd.base.text import printable
from wledd.core.backlight import Backlight
from wledd.core.registry import Registry
from wledd.core.status import Status

log = logging.getLogger(__name__)

# What systemd allows its own daemons, which sleep freezes too.
_WATCHDOG_ASLEEP_US = 180_000_000


class _OneLine(logging.Formatter):
    """Keeps each message to one line of printable text, whatever a client put in it."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def set_up_logging() -> None:
    """Log to the journal, with its fields, if stderr leads there; otherwise to stderr."""
    handler: logging.Handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("wledd: %(message)s"))
    stderr = os.fstat(sys.stderr.fileno())
    # A terminal inside a systemd session inherits the variable too, so compare the stream.
    if os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}":
        try:
            from systemd.journal import JournalHandler
        except ImportError:
            pass
        else:
            handler = JournalHandler(SYSLOG_IDENTIFIER="wledd")
            handler.setFormatter(_OneLine())
    logging.basicConfig(level=logging.INFO, handlers=[handler])


def _notifier() -> Callable[[str], object] | None:
    """systemd's `sd_notify`, or None if systemd is not listening or its module is missing."""
    if "NOTIFY_SOCKET" not in os.environ:
        return None
    try:
        from systemd.daemon import notify
    except ImportError:
        log.error("systemd expects to hear from wledd, which needs python3-systemd; install it")
        return None
    return notify  # type: ignore[no-any-return]


class Service:
    """Speaks to systemd for the daemon, and keeps the line in `systemctl status` up to date.

    Outside systemd it does nothing.
    """

    def __init__(self, registry: Registry) -> None:
        self._notify = _notifier()
        self._watchdog_us = int(os.environ.get("WATCHDOG_USEC", "0"))
        self._registry = registry
        self._status = ""
        self._throttle = Throttle(self._send_status, interval_s=1.0)
        if self._notify:
            registry.replaced.listen(self._follow)

    def tell(self, state: str) -> bool:
        """Send systemd a notification, such as "READY=1".

        Return False only if systemd should be listening and is not, as in the last moments of a
        shutdown.
        """
        if self._notify:
            try:
                self._notify(state)
            except OSError as error:
                log.warning("cannot reach systemd: %s", error.strerror)
                return False
        return True

    async def feed_watchdog(self) -> None:
        """Feed systemd's watchdog twice in each of its periods, if it has one, until cancelled.

        This runs on the event loop, so that a loop that hangs gets the daemon restarted.
        """
        while self._notify and self._watchdog_us:
            self.tell("WATCHDOG=1")
            await asyncio.sleep(self._watchdog_us / 2e6)

    def set_asleep(self, asleep: bool) -> None:
        """Lengthen the watchdog's period while the system sleeps, and restore it afterwards.

        The watchdog's clock runs on while the kernel suspends and resumes its devices, and the
        daemon is frozen all that time.
        """
        if self._watchdog_us:
            period_us = max(self._watchdog_us, _WATCHDOG_ASLEEP_US) if asleep else self._watchdog_us
            self.tell(f"WATCHDOG_USEC={period_us}")

    def _follow(self, name: str, backlight: Backlight | None) -> None:
        """A backlight was added, replaced or removed: keep the status line in step with it."""
        if backlight:
            backlight.changed.listen(self._throttle.request)
        self._throttle.request()

    def _send_status(self) -> None:
        status = "; ".join(_summary(n, b.status) for n, b in self._registry.backlights.items())
        if status != self._status:
            self._status = status
            self.tell(f"STATUS={status}")


def _summary(name: str, status: Status) -> str:
    """One backlight's part of the status line, such as "panel: 40%, ok"."""
    faults = f" ({', '.join(status.faults)})" if status.faults else ""
    level = f"{status.brightness / status.max_brightness:.0%}"
    if status.dark_reason:
        level = "off" if status.dark_reason == "power" else f"dark ({status.dark_reason})"
    return f"{name}: {level}, {status.health}{faults}"
