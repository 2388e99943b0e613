"""The members of wledd's D-Bus objects. The XML files in `dbus/` describe each one."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from dbus_next.errors import DBusError

from wledd import __version__
from wledd.base.errors import Failure
from wledd.base.events import Throttle
from wledd.core._causes import Cause
from wledd.core.backlight import Backlight, checked_fade
from wledd.core.refusals import InvalidRequest, NotNow, Unsupported
from wledd.core.registry import Registry
from wledd.core.state import SAVE_EVERY_S, StateStore
from wledd.core.status import FEED_INTERVAL_S, Status
from wledd.dbus.connection import BACKLIGHT, ERROR, MANAGER, ROOT
from wledd.dbus.names import object_path
from wledd.dbus.session import BusSession
from wledd.frontends.dbus._records import record_methods
from wledd.frontends.dbus.access import Right
from wledd.frontends.dbus.dims import Dims
from wledd.frontends.dbus.holds import Holds
from wledd.frontends.dbus.inspection import Inspection
from wledd.frontends.dbus.interface import Interface, Method, Property
from wledd.frontends.dbus.server import Server
from wledd.links.base import LinkError

CAUSE = Cause.DBUS
SIGNAL_INTERVAL_S = FEED_INTERVAL_S
# Within one interval this many requests are announced one by one; of the rest, only the last.
_CHANGED_BURST = 8
_MOST_STEPS = 1000
_STROBE_PATIENCE_S = 1.0
_CLEAR_PATIENCE_S = 2.0
_SIGNATURES = {int: "u", bool: "b", float: "d", str: "s", list[str]: "as"}


class Api:
    def __init__(
        self,
        session: BusSession,
        registry: Registry,
        state: StateStore,
        reload: Callable[[], Awaitable[None]],
        describe_board: Callable[[], str] = lambda: "{}",
    ) -> None:
        self.server = Server(session.spawn)
        self._holds, self._state = Holds(session, registry), state
        self._objects: dict[str, _BacklightObject] = {}

        async def reload_or_explain() -> None:
            try:
                await reload()
            except Failure as error:
                raise InvalidRequest(str(error)) from None

        self._manager = Interface(
            MANAGER,
            {
                "Reload": Method(reload_or_explain, Right.ADMINISTER),
                "GetBoard": Method(describe_board, Right.SET, output="board:s"),
            },
            {
                "Version": Property("s", lambda: __version__),
                "Backlights": Property("as", lambda: list(registry.backlights)),
            },
        )
        self._announce = Throttle(
            lambda: self.server.emit_changes(
                ROOT, self._manager, {"Backlights": [*registry.backlights]}
            ),
            SIGNAL_INTERVAL_S,
        )
        self.server.export(ROOT, self._manager)
        session.opened.listen(self.server.attach)
        registry.replaced.listen(self._replace)
        for name, backlight in registry.backlights.items():
            self._replace(name, backlight)

    def _replace(self, name: str, backlight: Backlight | None) -> None:
        if old := self._objects.pop(name, None):
            old.close()
        if backlight:
            methods = _methods(backlight, self._holds, self._state)
            new = self._objects[name] = _BacklightObject(self.server, backlight, methods)
            if old:
                new.catch_up_from(old)
        else:
            self.server.unexport(object_path(name))
        self._announce.request()


class _BacklightObject:
    def __init__(self, server: Server, backlight: Backlight, methods: dict[str, Method]) -> None:
        self._server, self._backlight = server, backlight
        self._path = object_path(backlight.name)
        self._interface = Interface(
            BACKLIGHT,
            methods,
            _properties(backlight),
            {"Changed": "brightness:u cause:s", "Fault": "chip:s name:s active:b"},
            read_all=lambda: backlight.status,
        )
        self._published = backlight.status
        self._requests: list[tuple[int, str]] = []
        self._stops = [
            backlight.feed.listen(self._publish),
            backlight.requested.listen(self._note_request),
            backlight.fault_changed.listen(partial(server.emit, self._path, BACKLIGHT, "Fault")),
        ]
        server.export(self._path, self._interface)

    def catch_up_from(self, old: "_BacklightObject") -> None:
        self._published, self._requests = old._published, old._requests

    def close(self) -> None:
        for stop in self._stops:
            stop()

    def _note_request(self, brightness: int, cause: str) -> None:
        self._requests[_CHANGED_BURST - 1 :] = [(brightness, cause)]

    def _publish(self, status: Status) -> None:
        fields = zip(self._interface.properties, status, self._published, strict=True)
        changed = {name: value for name, value, before in fields if value != before}
        self._published = status
        if changed:
            self._server.emit_changes(self._path, self._interface, changed)
        for request in self._requests:
            self._server.emit(self._path, BACKLIGHT, "Changed", *request)
        self._requests = []


def _properties(light: Backlight) -> dict[str, Property]:
    setters: dict[str, Callable[[Any], None]] = {
        "brightness": lambda value: light.set_brightness(value, CAUSE),
        "nits": lambda nits: light.set_brightness(light.scale.level_for_nits(nits), CAUSE),
        "power": lambda on: light.set_power(on, CAUSE),
        "auto": light.set_auto,
        "balance": light.set_balance,
    }

    def read(field: str) -> Any:
        return getattr(light.status, field)

    return {
        field.title().replace("_", ""): Property(
            _SIGNATURES[kind], partial(read, field), setters.get(field)
        )
        for field, kind in Status.__annotations__.items()
    }


def _methods(light: Backlight, holds: Holds, state: StateStore) -> dict[str, Method]:
    def set_brightness(sender: str, value: int, fade_ms: int) -> None:
        cause = Cause.SELFTEST if holds.test_of(light, sender) else CAUSE
        light.set_brightness(value, cause, fade_ms)

    def try_amplitude(sender: str, share: float) -> None:
        if not (test := holds.test_of(light, sender)):
            raise NotNow("this connection is running no self-test; call BeginTest")
        test.lower_amplitude(share)

    def step(steps: int) -> int:
        return light.step(min(max(steps, -_MOST_STEPS), _MOST_STEPS), CAUSE)

    def set_strobe(rate_hz: float, pulse_us: int) -> Awaitable[None]:
        light.set_strobe(rate_hz, pulse_us)
        board_timing = light.scale.board_timing
        longer = board_timing and light.scale.panel_duty > board_timing.duty
        return _until_applied(light, state if longer else None)

    hold, cookie, dims = "reason:s fade_ms:u", "cookie:u", Dims(light)
    return {
        "SetBrightness": Method(set_brightness, Right.SET, "value:u fade_ms:u", wants_sender=True),
        "Step": Method(step, Right.SET, "steps:i", "brightness:u"),
        "Adjust": Method(
            lambda change: light.adjust(change, CAUSE), Right.SET, "change:i", "brightness:u"
        ),
        "SetStrobe": Method(set_strobe, Right.SET, "rate_hz:d pulse_us:u"),
        "Hold": Method(partial(holds.hold, light), Right.SET, f"limit:u {hold}", cookie, True),
        "Dim": Method(partial(holds.dim, light), Right.SET, f"factor:d {hold}", cookie, True),
        # Only its holder can name a cookie, and a login that has lost its right may still let go.
        "Release": Method(holds.release, Right.READ, cookie, wants_sender=True),
        "DimTo": Method(light.dim, Right.SET, "limit:u"),
        "Undim": Method(lambda: light.dim(None), Right.SET),
        "DimInTurn": Method(dims.dim, Right.SET, "limit:i turn:t"),
        "UndimInTurn": Method(dims.undim, Right.SET, "turn:t"),
        "SetPower": Method(
            lambda on, fade_ms: light.set_power(on, CAUSE, fade_ms), Right.SET, "on:b fade_ms:u"
        ),
        "GoIdle": Method(lambda: light._go_idle(0), Right.SET),
        "FadeToIdle": Method(
            lambda fade_ms: light._go_idle(checked_fade(fade_ms)), Right.SET, "fade_ms:u"
        ),
        "Wake": Method(light.wake, Right.SET),
        "KeepAwake": Method(partial(holds.keep_awake, light), Right.SET, wants_sender=True),
        "BrightnessForNits": Method(
            light.scale.level_for_nits, Right.READ, "nits:d", "brightness:u"
        ),
        "BrightnessForMilliamps": Method(
            light.scale._level_for_ma, Right.READ, "milliamps:d", "brightness:u"
        ),
        "ResetAutoCurve": Method(lambda: light.set_learned(()), Right.SET),
        "Flash": Method(light.flash, Right.ADMINISTER, "milliamps:d ms:u"),
        "ClearFaults": Method(partial(_clear_faults, light), Right.ADMINISTER),
        "DumpRegisters": Method(partial(_dump, light), Right.SET, output="registers:a(syyyss)"),
        "DumpChip": Method(partial(_dump, light), Right.SET, "chip:s", "registers:a(syyyss)"),
        "BeginTest": Method(partial(holds.begin_test, light), Right.SET, wants_sender=True),
        "EndTest": Method(partial(holds.end_test, light), Right.READ, wants_sender=True),
        "TryAmplitude": Method(try_amplitude, Right.SET, "share:d", wants_sender=True),
        **Inspection(light).methods(),
        **record_methods(light),
    }


async def _until_applied(light: Backlight, state: StateStore | None) -> None:
    """A runtime may lengthen the panel's pulses only once the amplitude has come down.

    It must stay down if wledd is killed, so with `state` the reply also waits for the save.
    """
    if not await light.supervisor.confirmed(_STROBE_PATIENCE_S):
        raise DBusError(
            ERROR + "IOError",
            "a chip is offline or its bus is stuck: it gets the new timing when it returns, "
            "and until then the pulses must not grow",
        )
    if state:
        with suppress(TimeoutError):
            async with asyncio.timeout(SAVE_EVERY_S + _STROBE_PATIENCE_S):
                await state.next_save()


async def _clear_faults(light: Backlight) -> None:
    light.clear_faults()
    with suppress(TimeoutError):
        async with asyncio.timeout(_CLEAR_PATIENCE_S):
            await light.supervisor.settled()
    chips = light.supervisor.chips
    if left := [f"{chip.label}: {chip.cannot_clear}" for chip in chips if chip.cannot_clear]:
        raise Unsupported(f"no way to clear {'; '.join(left)}; switch its supply off and on")


async def _dump(light: Backlight, label: str | None = None) -> list[list[Any]]:
    """The registers of the chip with this label, or of all."""
    asked = [chip for chip in light.supervisor.chips if label in (None, chip.label)]
    if not asked:
        raise InvalidRequest(f"the chips are: {', '.join(light.settings.chip_labels())}")
    chips = [chip for chip in asked if chip.settings.readable]
    if not chips:
        raise Unsupported("these chips cannot be read; `wledd --trace` shows what is sent")
    rows = []
    for chip in chips:
        try:
            rows += [[chip.label, *row] for row in await chip.runner.use(chip.runner.driver.dump)]
        except LinkError as error:
            raise DBusError(ERROR + "IOError", f"{chip.label}: {error}") from None
    return rows
