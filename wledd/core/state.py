"""Keeps what users chose across restarts. Power and caps are not choices of that kind."""

import asyncio
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wledd.base.errors import UsageError
from wledd.base.events import Throttle
from wledd.base.text import read_text
from wledd.core.backlight import Backlight
from wledd.core.refusals import Refusal
from wledd.core.scale import Timing
from wledd.core.worker import Submit, run_on
from wledd.policy.dims import Ledger

log = logging.getLogger(__name__)

FILE_NAME = "state.json"
SAVE_EVERY_S = 2.0
_RETRY_S = 30.0
_MAX_BYTES = 2**20

Lux = Annotated[float, Field(ge=0)]
Percent = Annotated[float, Field(ge=0, le=100)]
Rate = Annotated[float, Field(ge=1, le=100_000)]
Pulse = Annotated[int, Field(ge=1, le=1_000_000)]


class Choices(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    brightness: int = Field(ge=0, le=1_000_000)
    max_brightness: int = Field(gt=0, le=1_000_000)
    auto: bool | None = None
    """Like `strobe`, None unless it differs from the board file, so that edits to that count."""

    balance: float = 0.0
    strobe: tuple[Rate, Pulse] | None = None
    learned: tuple[tuple[Lux, Percent], ...] = ()
    dims: Ledger = Ledger()
    """Written only while a dim may yet be restored."""

    @classmethod
    def of(cls, backlight: Backlight) -> "Choices":
        timing, ambient = backlight.scale.claim, backlight.settings.ambient
        if timing == backlight.scale.board_timing:
            timing = None
        return cls(
            brightness=backlight.brightness,
            max_brightness=backlight.settings.max_brightness,
            auto=backlight.auto if ambient and backlight.auto != ambient.auto else None,
            balance=backlight.scale.balance,
            strobe=(timing.rate_hz, timing.pulse_us) if timing else None,
            learned=backlight.learned,
            dims=backlight.memory.dims,
        )

    def restore(self, backlight: Backlight, timing_is_live: bool = False) -> None:
        """Apply each choice that the board file still allows."""
        scaled = round(self.brightness * backlight.settings.max_brightness / self.max_brightness)
        backlight.brightness = min(
            max(scaled, self.brightness > 0), backlight.settings.max_brightness
        )
        backlight.learned, backlight.memory.dims = self.learned, self.dims
        with suppress(Refusal):
            backlight.set_auto(backlight.auto if self.auto is None else self.auto)
        with suppress(Refusal):
            backlight.set_balance(self.balance)
        configured = backlight.scale.board_timing
        if self.strobe and configured and not backlight.scale.by_width:
            saved = Timing(*self.strobe)
            if backlight.settings.follows_panel and saved.duty > configured.duty:
                # Even if the board file no longer allows it, the panel may be running it.
                backlight.scale.timing = saved
            elif timing_is_live or not backlight.settings.follows_panel:
                # Otherwise the panel may be back at the board's timing, which is the longer.
                with suppress(Refusal):
                    backlight.set_strobe(*saved)


class _StateFile(BaseModel):
    model_config = ConfigDict(defer_build=True)

    version: Literal[1]
    backlights: dict[str, Choices]


def _level(backlight: Backlight, brightness: int) -> dict[str, int]:
    return {"brightness": brightness, "max_brightness": backlight.settings.max_brightness}


class StateStore:
    def __init__(self, folder: Path, submit: Submit) -> None:
        """`submit` runs the writes off the loop, since a disk can block for seconds."""
        self._path = folder / FILE_NAME
        self._submit = submit
        self._saved = self._read()
        self._backlights: dict[str, Backlight] = {}
        self._last_lit: dict[str, dict[str, int]] = {}
        self._throttle = Throttle(self._start_saving, SAVE_EVERY_S, delay_s=0.1)
        self._saving: asyncio.Task[None] | None = None
        self._unsaved = self._failing = False
        self._next_save = asyncio.Event()
        self._retry: asyncio.TimerHandle | None = None

    def restore(self, backlight: Backlight) -> None:
        if choices := self._saved.get(backlight.name):
            choices.restore(backlight)

    def follow(self, backlight: Backlight) -> None:
        def on_choice() -> None:
            self._note_level(backlight)
            self._unsaved = True
            self._throttle.request()

        self._backlights[backlight.name] = backlight
        self._last_lit.setdefault(
            backlight.name, _level(backlight, backlight.settings.first_brightness)
        )
        self._note_level(backlight)
        backlight.chosen.listen(on_choice)

    async def next_save(self) -> None:
        """Return once the choices made so far are on disk, or have failed to get there."""
        self._throttle.request()
        await self._next_save.wait()

    async def flush(self) -> None:
        self._throttle.cancel()
        # Auto's own moves are not worth a write each, but its last is the best first light.
        if self._unsaved or any(backlight.auto for backlight in self._backlights.values()):
            await self._save()
        elif self._saving:
            await self._saving

    def _note_level(self, backlight: Backlight) -> None:
        """Where 0 means off it is blanking, and the level before it is the one to keep."""
        if not backlight.settings.is_dark(backlight.brightness):
            self._last_lit[backlight.name] = _level(backlight, backlight.brightness)

    def _start_saving(self) -> None:
        if self._saving and not self._saving.done():
            self._throttle.request()
        else:
            self._saving = asyncio.create_task(self._save())

    async def _save(self) -> None:
        self._unsaved = False
        this_save, self._next_save = self._next_save, asyncio.Event()
        if self._retry:
            self._retry.cancel()
        # A backlight that has left the board file keeps its entry, in case it returns.
        for name, backlight in self._backlights.items():
            self._note_level(backlight)
            self._saved[name] = Choices.of(backlight).model_copy(update=self._last_lit[name])
        no_dims = {name: {"dims"} for name, saved in self._saved.items() if not saved.dims.changes}
        state = _StateFile(version=1, backlights=self._saved)
        text = state.model_dump_json(indent=2, exclude={"backlights": no_dims})
        try:
            await run_on(self._submit, lambda: self._write(text))
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("cannot save %s: %s; carrying on", self._path, error.strerror)
            self._unsaved = self._failing = True
            self._retry = asyncio.get_running_loop().call_later(_RETRY_S, self._throttle.request)
        this_save.set()

    def _write(self, text: str) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_suffix(".new")
        with draft.open("w") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _read(self) -> dict[str, Choices]:
        if not os.path.lexists(self._path):
            return {}
        try:
            return _StateFile.model_validate_json(read_text(self._path, _MAX_BYTES)).backlights
        except UsageError as error:
            problem = str(error)
        except ValidationError as error:
            first = error.errors()[0]
            problem = f"{self._path}: {'.'.join(map(str, first['loc']))} {first['msg']}"
        aside = self._path.with_suffix(".json.corrupt")
        try:
            self._path.replace(aside)
            log.warning("%s; set aside as %s, and starting from the defaults", problem, aside.name)
        except OSError:
            log.warning("%s; starting from the defaults", problem)
        return {}
