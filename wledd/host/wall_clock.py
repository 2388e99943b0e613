"""The time of day: whether it can be believed, and an alarm that follows it when it is set."""

import asyncio
import ctypes
import errno
import logging
import os
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from wledd.base.inotify import CLOSE_WRITE, Inotify
from wledd.base.seen import Seen

__all__ = ["WallClock"]

log = logging.getLogger(__name__)

_ZONE = Path("/etc/localtime")
_RTCS = Path("/sys/class/rtc")
# At boot, systemd, fake-hwclock and Yocto move the clock on to the time that these were written.
_STAMPS = (
    "/var/lib/systemd/timesync/clock",
    "/usr/lib/clock-epoch",
    "/etc/fake-hwclock.data",
    "/etc/timestamp",
)
_EARLIEST = 1_735_689_600  # 2025. A clock that has lost its power starts long before.
_KNOWN = "time"
_ADJTIME = Path("/etc/adjtime")
# Two clocks that were set together drift apart by less than this in a month.
_SAME_TIME_S = 300
# An NTP client that finds the time nearly right does not set it, and nothing announces that.
_ASK_AGAIN_S = 60

_ABSOLUTE, _CANCEL_ON_SET = 1, 2
_MOVED_TO, _CREATE, _DELETE = 0x80, 0x100, 0x200
_TIMEX = struct.Struct("I4li")  # modes, offset, freq, maxerror, esterror, status
_UNSYNCHRONISED_US = 16_000_000
_STEERED, _UNSYNCHRONISED = 0x01, 0x40  # STA_PLL and STA_UNSYNC
_libc = ctypes.CDLL(None, use_errno=True)


class WallClock:
    """The system's time of day, with one alarm, for schedules.

    `on_change` is called on the event loop at the alarm, after a resume, and when the time or the
    time zone is set.
    """

    def __init__(self, on_change: Callable[[], None], seen: Seen | None) -> None:
        """`seen` remembers for this boot that the time is known. With None, it always is."""
        self._on_change = on_change
        self._seen = seen
        self._loop = asyncio.get_running_loop()
        self._booted_at = _booted_at()
        self._alarm = _libc.timerfd_create(time.CLOCK_REALTIME, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._alarm < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._loop.add_reader(self._alarm, self._on_alarm)
        self._zone: Inotify | None = None
        try:
            self._zone = Inotify()
            self._loop.add_reader(self._zone.fd, self._on_zone, self._zone)
        except OSError as error:
            log.warning("cannot watch %s: %s; restart wledd if it changes", _ZONE, error.strerror)
        self._read_zone()
        # It must be running before the time is first read, or a step in between would be missed.
        self.set_alarm(time.time() + 86_400)

    def now(self) -> float:
        """The time in seconds since the epoch, whether or not it is `known`."""
        return time.time()

    def known(self) -> bool:
        """Whether the time can be believed.

        It can once NTP has synchronised it, a hardware clock agrees with it, or someone has set
        it. A time before 2025 is never believed.
        """
        if self._seen is None:
            return True
        if _KNOWN not in self._seen and (_synchronised() or _kept_by_battery()):
            self._seen.add(_KNOWN)
        return _KNOWN in self._seen and self.now() >= _EARLIEST

    def set_alarm(self, at: float) -> None:
        """Call `on_change` at this time, in seconds since the epoch, in place of the last alarm.

        While the time is not known, the alarm comes within a minute.
        """
        if not self.known():
            at = min(at, self.now() + _ASK_AGAIN_S)
        # On a 32-bit system the plain call's time ends in 2038, so libc has a wider one there.
        wide_settime = getattr(_libc, "__timerfd_settime64", None)
        settime = wide_settime or _libc.timerfd_settime
        field = ctypes.c_int64 if wide_settime else ctypes.c_long
        # An itimerspec: no interval, and then the time, each in seconds and nanoseconds.
        times = (field * 4)(0, 0, int(at), 0)
        result = settime(self._alarm, _ABSOLUTE | _CANCEL_ON_SET, times, None)
        # The clock has just been set, and the kernel tells of that only once.
        if result < 0 and ctypes.get_errno() == errno.ECANCELED:
            self._loop.call_soon(self._on_alarm)

    def close(self) -> None:
        self._loop.remove_reader(self._alarm)
        os.close(self._alarm)
        self._alarm = -1
        if self._zone:
            self._loop.remove_reader(self._zone.fd)
            self._zone.close()

    def _on_alarm(self) -> None:
        """The alarm is due, or the clock has jumped. If someone set it, the time is now known."""
        if self._alarm < 0:
            return
        with suppress(OSError):
            os.read(self._alarm, 8)
        before = self._booted_at
        self._booted_at = _booted_at()
        was_set = abs(self._booted_at - before) > 1 and self.now() >= _EARLIEST
        if was_set and self._seen is not None and not _restored():
            self._seen.add(_KNOWN)
        self._on_change()

    def _on_zone(self, inotify: Inotify) -> None:
        """Something changed in a folder on the way to the time zone's file."""
        if list(inotify.events()):
            self._read_zone()
            self._on_change()

    def _read_zone(self) -> None:
        """Load the time zone, and watch for the next change to it.

        Its folder is watched, since the file is replaced and not written. So is the folder of each
        link that it leads through, since a read-only root links it to somewhere else.
        """
        path = _ZONE
        with suppress(OSError):
            for _ in range(8):
                if self._zone:
                    self._zone.watch(path.parent, _MOVED_TO | _CREATE | _DELETE | CLOSE_WRITE)
                path = path.parent / path.readlink()
        time.tzset()


def _booted_at() -> float:
    """The time of day at boot. Setting the clock moves this; sleep and slewing do not."""
    return time.time() - time.clock_gettime(time.CLOCK_BOOTTIME)


def _synchronised() -> bool:
    """Whether NTP has set the clock.

    Most clients lower the kernel's bound on the error. BusyBox's does not, so the kernel calls the
    clock unsynchronised again within a second. But it leaves an offset for the kernel's loop to
    work off. That the loop is on is not enough, since ntpd switches it on before any answer.
    """
    timex = (ctypes.c_long * 64)()
    if _libc.adjtimex(timex) < 0:
        return False
    _, offset, _, most_error_us, _, status = _TIMEX.unpack_from(timex)
    is_steered = status & _STEERED and (offset or not status & _UNSYNCHRONISED)
    return bool(most_error_us < _UNSYNCHRONISED_US or is_steered)


def _kept_by_battery() -> bool:
    """Whether a hardware clock holds a plausible date, and the system's clock has the same time.

    Linux sets its clock from one of them at most, so a plausible date alone proves nothing.
    """
    expected = time.time() + _hardware_offset_s()
    for rtc in _RTCS.glob("rtc*/since_epoch"):
        with suppress(OSError, ValueError):
            held = int(rtc.read_text())
            if held >= _EARLIEST and abs(held - expected) <= _SAME_TIME_S:
                return True
    return False


def _hardware_offset_s() -> int:
    """How far ahead of UTC the hardware clock is meant to be, since some keep local time."""
    with suppress(OSError):
        if b"LOCAL" in _ADJTIME.read_bytes().split():
            return time.localtime().tm_gmtoff
    return 0


def _restored() -> bool:
    """Whether the clock has only been moved on to when the system last ran."""
    for stamp in _STAMPS:
        with suppress(OSError):
            if abs(time.time() - Path(stamp).stat().st_mtime) < 10:
                return True
    return False
