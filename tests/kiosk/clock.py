"""A time of day that runs with the fake clock."""

import asyncio
from datetime import datetime


def at(text):
    return datetime.fromisoformat(f"2026-06-{text}").timestamp()


class FakeClock:
    def __init__(self):
        self.loop, self.is_known, self.alarms = asyncio.get_running_loop(), True, 0
        self.on_change = self._timer = None

    def open(self, on_change):
        self.on_change = on_change
        return self

    def set(self, text, tell=True):
        self._offset = at(text) - self.loop.time()
        if self.on_change and tell:
            self.on_change()

    def now(self):
        return round(self._offset + self.loop.time(), 3)

    def known(self):
        return self.is_known

    def set_alarm(self, moment):
        self.close()
        self.alarms += 1
        self._timer = self.loop.call_later(moment - self.now(), self.on_change)

    def close(self):
        if self._timer:
            self._timer.cancel()
