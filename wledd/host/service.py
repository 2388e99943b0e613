"""Logging, and under systemd readiness, the status line and the watchdog."""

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


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def set_up_logging() -> None:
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
    if "NOTIFY_SOCKET" not in os.environ:
        return None
    try:
        from systemd.daemon import notify
    except ImportError:
        log.error("systemd expects to hear from wledd, which needs python3-systemd; install it")
        return None
    return notify  # type: ignore[no-any-return]


class Service:
    def __init__(self, registry: Registry) -> None:
        self._notify = _notifier()
        self._registry = registry
        self._status = ""
        self._throttle = Throttle(self._send_status, interval_s=1.0)
        if self._notify:
            registry.replaced.listen(self._follow)

    def tell(self, state: str) -> bool:
        """False if systemd should be listening and is not, as in the last moments of a shutdown."""
        if self._notify:
            try:
                self._notify(state)
            except OSError as error:
                log.warning("cannot reach systemd: %s", error.strerror)
                return False
        return True

    async def feed_watchdog(self) -> None:
        """From the event loop, so that a loop that hangs gets the daemon restarted."""
        interval_s = int(os.environ.get("WATCHDOG_USEC", "0")) / 2e6
        while self._notify and interval_s:
            self.tell("WATCHDOG=1")
            await asyncio.sleep(interval_s)

    def _follow(self, name: str, backlight: Backlight | None) -> None:
        if backlight:
            backlight.changed.listen(self._throttle.request)
        self._throttle.request()

    def _send_status(self) -> None:
        status = "; ".join(_summary(n, b.status) for n, b in self._registry.backlights.items())
        if status != self._status:
            self._status = status
            self.tell(f"STATUS={status}")


def _summary(name: str, status: Status) -> str:
    faults = f" ({', '.join(status.faults)})" if status.faults else ""
    level = f"{status.brightness / status.max_brightness:.0%}"
    if status.dark_reason:
        level = "off" if status.dark_reason == "power" else f"dark ({status.dark_reason})"
    return f"{name}: {level}, {status.health}{faults}"
