"""Deprecated: the renderer draws each frame itself, so that each passes the flash limit."""

import asyncio
import threading
from collections.abc import Iterable
from functools import partial

from wledd.core.runner import ChipRunner, Frame
from wledd.core.worker import Submit, call_at

__all__ = ["Playback"]


class Playback:
    def __init__(self, runner: ChipRunner, submit: Submit) -> None:
        self._runner, self._submit = runner, submit
        self._loop = asyncio.get_running_loop()
        self._stops = 0
        self._lock = threading.Lock()

    def play(self, frames: Iterable[tuple[float, Frame]]) -> None:
        for when_s, frame in frames:
            call_at(self._loop, self._submit, when_s, partial(self._show, frame, self._stops))

    def stop(self) -> None:
        """Once this returns, no frame of the old fade can overtake a new one."""
        with self._lock:
            self._stops += 1

    def _show(self, frame: Frame, stops: int) -> None:
        with self._lock:
            if stops == self._stops:
                self._runner.show(frame)
