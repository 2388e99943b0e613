"""One file of the tree: takes what clients write to it, and puts wledd's own value back."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from wledd.base import inotify
from wledd.base.events import Throttle
from wledd.core.refusals import InvalidRequest
from wledd.frontends._writes import Writes, appended, first_line, is_left_over, parse, rewritten
from wledd.frontends.attribute import Attribute

__all__ = ["Control", "Reading", "Setting"]

log = logging.getLogger(__name__)

_UPDATE_INTERVAL_S = 0.05
_LOG_EVERY_S = 30.0
# How long to leave a file alone for a client that has it open, and for one that has emptied it.
_OPEN_PATIENCE_S = 0.1
_EMPTY_PATIENCE_S = 5.0
# How long a client that keeps appending must pause before the file is shortened. It is no round
# number, since a script that sleeps for just as long would write at that very moment.
_APPEND_PATIENCE_S = 1.3
# A file that has grown to this size is shortened without a pause, since /run is memory.
_MOST_BYTES = 256 * 1024

Watch = Callable[["Control"], Callable[[], None]]
"""Starts to send a file's inotify events to its control. Returns what stops that."""


class _Complaints:
    """Logs a file's first problem at once, and sums up those that follow it closely."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._quiet: asyncio.TimerHandle | None = None
        self._held_back = 0
        self._last = ""

    def add(self, path: Path, problem: str) -> None:
        self._last = f"{path}: {problem}"
        if self._quiet:
            self._held_back += 1
        else:
            log.warning("%s", self._last)
            self._quiet = self._loop.call_later(_LOG_EVERY_S, self._end_quiet)

    def close(self) -> None:
        if self._quiet:
            self._quiet.cancel()
        self._sum_up()

    def _end_quiet(self) -> None:
        self._quiet = None
        if self._held_back:
            self._quiet = self._loop.call_later(_LOG_EVERY_S, self._end_quiet)
        self._sum_up()

    def _sum_up(self) -> None:
        if self._held_back:
            log.warning("%s (the last of %d more)", self._last, self._held_back)
        self._held_back = 0


class Control:
    """A file that shows what `get` returns, and is watched for `events`."""

    events: int
    _writable: bool

    def __init__(self, watch: Watch, path: Path, get: Callable[[], object]) -> None:
        self.path = path
        self._watch, self._get = watch, get
        self._complaints = _Complaints()
        self._create()

    def on_events(self, masks: list[int]) -> None:
        """These have happened to the file, in this order. If there are none, they were lost."""
        raise NotImplementedError

    def refresh(self) -> None:
        """What `get` returns may have changed."""
        raise NotImplementedError

    def moved_to(self, folder: Path) -> None:
        self.path = self._file.path = folder / self.path.name

    def close(self) -> None:
        self._complaints.close()
        self._unwatch()
        self._file.close()

    def _create(self) -> None:
        file = Attribute(self.path, str(self._get()), self._writable)
        try:
            self._unwatch = self._watch(self)
        except OSError:
            file.close()
            raise
        self._file = file

    @property
    def _is_right(self) -> bool:
        return self._file.content == f"{self._get()}\n".encode()

    def _refuse(self, problem: object) -> None:
        self._complaints.add(self.path, f"{problem}; putting the last good value back")


class Reading(Control):
    """A read-only file. Root can write to it all the same, which sysfs would not allow."""

    # Not MODIFY, which each of wledd's own writes would raise.
    events = inotify.CLOSE_WRITE
    _writable = False

    def on_events(self, masks: list[int]) -> None:
        if self._file.take_client_write() is not None:
            self._refuse("it is read-only")
            self.refresh()

    def refresh(self) -> None:
        if not self._is_right:
            with suppress(OSError):
                self._file.write(str(self._get()))


class Setting(Control):
    """A file that clients write. What they wrote is always taken before it is overwritten."""

    events = inotify.MODIFY | inotify.CLOSE_WRITE | inotify.ATTRIB | inotify.MOVE_SELF
    _writable = True

    def __init__(
        self,
        watch: Watch,
        path: Path,
        get: Callable[[], int],
        put: Callable[[int], None],
        most: Callable[[], int],
    ) -> None:
        """`most` gives the highest number in ordinary use. Only `put` refuses one."""
        self._put, self._most = put, most
        self._loop = asyncio.get_running_loop()
        self._updates = Throttle(self._update, _UPDATE_INTERVAL_S)
        self._wrong_since_s: float | None = None
        self._closed_at_s = -math.inf
        self._grown = False
        """Whether a client has appended to the file since it was last shortened."""

        self._writes = 0
        """The file has been written at least this often since it was last read."""

        super().__init__(watch, path, get)

    def on_events(self, masks: list[int]) -> None:
        for mask in masks:
            # wledd dates the file whenever it has read or written it, which raises ATTRIB.
            self._writes = 0 if mask & inotify.ATTRIB else self._writes + (mask == inotify.MODIFY)
        self._take_writes()
        if inotify.CLOSE_WRITE in masks:
            self._closed_at_s = self._loop.time()
            # A script may read it next, or append to a line that has no end.
            if self._grown or not self._file.content.endswith(b"\n"):
                self._update()
        self._updates.request()

    def refresh(self) -> None:
        if not self._is_right:
            self._update()

    def close(self) -> None:
        self._updates.cancel()
        super().close()

    def _take_writes(self) -> None:
        before, count = self._file.content, self._writes
        if (content := self._file.take_client_write()) is None:
            return
        self._wrong_since_s, self._writes = None, 0
        added = self._file.appended
        self._grown = bool(content) and (self._grown or bool(added))
        if added and is_left_over(before, added, self._most(), count):
            self._obey(first_line(content))
        elif added:
            self._obey(appended(added, self._most(), count))
        # Empty means that a writer is half way, never 0.
        elif content:
            self._obey(rewritten(before, content, self._most()))

    def _obey(self, writes: Writes) -> None:
        """Check every write, but pass over an ordinary number that a later one has replaced."""
        if writes.doubt:
            self._complaints.add(self.path, writes.doubt)
        values = []
        for text in writes.texts:
            try:
                values.append(parse(text))
            except InvalidRequest as error:
                self._refuse(error)
        most = self._most()
        last = max((i for i, value in enumerate(values) if value <= most), default=0)
        for value in [value for i, value in enumerate(values) if i == last or value > most]:
            try:
                self._put(value)
            except InvalidRequest as error:
                self._refuse(error)

    def _update(self) -> None:
        try:
            with self._file.exclusive() as alone:
                self._take_writes()
                if self._is_right:
                    self._wrong_since_s, self._grown = None, False
                elif alone or self._may_write_while_open():
                    self._file.write(str(self._get()))
                    self._wrong_since_s, self._grown = None, False
            if self._file.displaced:
                self._adopt_replacement()
        except OSError as error:
            log.warning("cannot update %s: %s", self.path, error.strerror)

    def _may_write_while_open(self) -> bool:
        """Whether to rewrite a file whose client may write at any moment. If not, look again."""
        file, text, now_s = self._file, str(self._get()), self._loop.time()
        if self._grown:
            patience_s = _APPEND_PATIENCE_S if file.size < _MOST_BYTES else 0
        elif file.content.partition(b"\n")[0] == text.encode():
            # Only a wrong value is worth the risk.
            return False
        else:
            patience_s = _OPEN_PATIENCE_S if file.content else _EMPTY_PATIENCE_S
        self._wrong_since_s = self._wrong_since_s or now_s
        if now_s - self._wrong_since_s >= patience_s:
            return True
        # If a writer has just closed it, another may have opened it to write at the start.
        if self._grown and now_s - self._closed_at_s >= _OPEN_PATIENCE_S:
            file.cover(text)
        self._updates.request()
        return False

    def _adopt_replacement(self) -> None:
        """An editor or `sed -i` put a new file in place of this one, or it was removed."""
        if self.path.is_file():
            with self.path.open("rb") as replacement:
                if content := replacement.read(64):
                    self._obey(rewritten(self._file.content, content, self._most()))
        old, unwatch = self._file, self._unwatch
        self.path.parent.mkdir(exist_ok=True)
        self._create()
        unwatch()
        old.close()
