"""Reads one sensor at an interval for as long as a backlight needs it, and reports its failures."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from wledd.core.backlight import Backlight
from wledd.host.sensors import SensorError

log = logging.getLogger(__name__)

T = TypeVar("T")

_LOG_EVERY_S = 60.0


class Sampler(Generic[T]):
    """Reads a sensor while `needed` is true. A subclass acts on the readings, in the `on_` methods.

    `needed` and `on_start` may be called before `__init__` returns, so a subclass calls it last.
    """

    kind: str
    """The sensor's name in the log and in `FailedSensors`."""

    consequence: str
    """What the log says is done while the sensor fails."""

    stuck_s = 5.0
    """A reading that takes longer than this counts as a failure."""

    def __init__(
        self, backlight: Backlight, read: Callable[[], Awaitable[T]], interval_ms: int
    ) -> None:
        self.backlight = backlight
        self._read = read
        self._interval_s = interval_ms / 1000
        self._loop = asyncio.get_running_loop()
        self._task: asyncio.Task[None] | None = None
        self._logged_at_s = -math.inf
        self._failure_logged = False
        self._stop_listening = backlight.changed.listen(self._follow_backlight)
        self._follow_backlight()

    @property
    def needed(self) -> bool:
        """Whether to read the sensor. It is asked each time that the backlight changes."""
        return self.backlight.lit

    def pause_s(self, usual_s: float) -> float:
        """How long to wait before the next reading. Before the first, the usual is 0."""
        return usual_s

    def on_start(self) -> None:
        """Called when the sensor becomes needed, before the first reading."""

    def on_stop(self) -> None:
        """Called when reading stops: the sensor is no longer needed, or this is closed."""

    def on_value(self, value: T) -> None:
        """Called with each good reading."""
        raise NotImplementedError

    def on_failure(self) -> None:
        """Called for each reading that fails, and once for one that is stuck."""

    def close(self) -> None:
        """Stop reading for good."""
        self._stop_listening()
        self._stop()

    def _follow_backlight(self) -> None:
        """Start or stop reading. A subclass that must hear of changes extends this listener."""
        if not self.needed:
            self._stop()
        elif self._task is None:
            self._task = asyncio.create_task(self._run())
            self.on_start()

    def _stop(self) -> None:
        if task := self._task:
            self._task = None
            task.cancel()
            self.on_stop()
            self.backlight.set_sensor_failed(self.kind, False)

    async def _run(self) -> None:
        """Read and pause by turns, until cancelled."""
        if first_pause_s := self.pause_s(0):
            await asyncio.sleep(first_pause_s)
        while True:
            # The read goes on, so a sensor that is stuck ties up one job and no more.
            why = f"no answer for {self.stuck_s:g} s"
            alarm = self._loop.call_later(self.stuck_s, self._fail, why)
            try:
                value = await self._read()
            except (SensorError, OSError) as error:
                self._fail(str(error))
            else:
                self._succeed(value)
            finally:
                alarm.cancel()
            await asyncio.sleep(self.pause_s(self._interval_s))

    def _succeed(self, value: T) -> None:
        """Pass a reading on, and report that the sensor works."""
        if self._failure_logged:
            self._failure_logged = False
            log.info("%s: the %s sensor is back", self.backlight.name, self.kind)
        self.on_value(value)
        self.backlight.set_sensor_failed(self.kind, False)

    def _fail(self, why: str) -> None:
        """Report a failure. It is logged once for each spell, and at most once a minute."""
        now_s = self._loop.time()
        if not self._failure_logged and now_s - self._logged_at_s >= _LOG_EVERY_S:
            self._failure_logged = True
            self._logged_at_s = now_s
            name = self.backlight.name
            extra = {"WLEDD_BACKLIGHT": name}
            log.warning(
                "%s: %s sensor: %s; %s", name, self.kind, why, self.consequence, extra=extra
            )
        self.on_failure()
        self.backlight.set_sensor_failed(self.kind, True)
