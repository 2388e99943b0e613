"""The life of an I2C chip: identify, program while dark, read back, and enable last."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import Field

from wledd.chips.driver import CYCLE_S, Driver, RegisterReading
from wledd.chips.levels import Output
from wledd.chips.registers import Codes, RegisterMap, merge
from wledd.chips.settings import ChipSettings, Strobe
from wledd.links.base import Hardware, I2cDevice, LinkError, TransferError, WakeError
from wledd.tables import Device, Number, Whole

_TRIES = 3
_RETRY_S = 0.002
# A filter on the enable pin slows a chip's waking. One shipping headset allows 100 ms.
_WAKE_TRIES, _WAKE_POLL_S = 120, 0.001

I2cBus = Device("a bus number, a device path, or the name that `wledctl probe` prints", "/dev/i2c-")
I2cAddress = Annotated[int, Whole(0x08, 0x77)]


def fixed_address(address: int) -> Any:
    return Field(address, description=f"{address:#04x}, unless an address translator moves it.")


class I2cSettings(ChipSettings):
    readable = True
    registers: ClassVar[RegisterMap]
    starter: ClassVar[dict[str, str]]
    """The keys that `wledctl probe` asks a new board's author for, each with a hint."""

    i2c_bus: Annotated[str, I2cBus] = Field(
        description="The bus. Its number can change between boots, and its name cannot."
    )
    i2c_address: I2cAddress
    enable_wait_ms: Annotated[float, Number(1, 1000)] | None = Field(
        None,
        description="The wait after raising the enable pin; by default the datasheet's. "
        f"A silent chip gets {_WAKE_TRIES * _WAKE_POLL_S * 1000:g} ms more.",
    )

    @property
    def bus(self) -> str:
        return self.i2c_bus

    @property
    def place(self) -> str:
        return f"{self.i2c_bus} at {self.i2c_address:#04x}"

    def wires(self) -> dict[str, str]:
        return super().wires() | {"i2c_bus": self.place}

    @property
    def wakes_within_limits(self) -> bool:
        """False if the chip passes a limit of this table when its enable pin rises."""
        return True

    def setup_codes(self) -> Codes:
        """The fields that are written once, while the chip is disabled."""
        raise NotImplementedError

    def level_codes(self, code: int) -> Codes:
        """The fields that carry a level, in the order to write them. The last one latches."""
        raise NotImplementedError

    def running_registers(self, code: int) -> dict[int, int]:
        """What a chip fresh from reset holds once it is lit at this level."""
        codes = self.setup_codes() | self.level_codes(code) | {self.registers.enable: 1}
        return dict(sorted(merge(self.registers.defaults, codes).items()))


S = TypeVar("S", bound=I2cSettings)
T = TypeVar("T")


class I2cDriver(Driver[S]):
    wake_s: ClassVar[float]
    """From the enable pin's rise until the chip answers."""

    def __init__(self, settings: S, hardware: Hardware, strobe: Strobe | None) -> None:
        super().__init__(settings, hardware, strobe)
        self._map = settings.registers
        self._setup = settings.setup_codes()
        level = settings.level_codes(settings.ladder().codes[0])
        self._owned = sorted({bits.register for bits in (*self._setup, *level, self._map.enable)})
        self._device: I2cDevice | None = None
        self._shadow: dict[int, int] = {}
        """Empty while the chip is shut down or out of touch."""

        self._expected: Codes = {}
        self._code: int | None = None
        """The level known to be latched, which a read-back cannot tell."""

        self._latch: Literal["possible", "seen"] | None = None
        """An over-current leaves the registers looking right, and the chip dark until cycled."""

    @property
    def wakes_dark(self) -> bool:
        enable = self._map.enable
        return not enable.extract(self._map.defaults[enable.register])

    @property
    def lights_by_itself(self) -> bool:
        return not self.wakes_dark and self._enable_pin.high is not False

    def would_flash(self) -> bool:
        return not self.wakes_dark and self._is_shut_down()

    def connect(self) -> None:
        # The bus may have gone and returned while the chip was off. Waking it to learn so blinks.
        self._close_device()
        self._open()
        self._reach()
        if self._must_restart:
            self._switch_off()
            self.hardware.sleep(CYCLE_S)
            self._reach()
        if self._latch or not self._is_set_up():
            self._set({self._map.enable: 0})
            self._program()
            self._verify()

    def _reach(self) -> None:
        if not self._is_shut_down():
            self._enable_pin.set(True)
            self._identify()
            self._load()
            return
        try:
            self._wake()
            self._identify()
            self._load()
        except LinkError as error:
            # Awake and unprogrammed, a chip may be lit at its defaults.
            self.cut()
            raise (LinkError if self.wakes_dark else WakeError)(str(error)) from None

    def _load(self) -> None:
        self._shadow, self._code, self._expected = {}, None, dict(self._setup)
        enable = self._map.enable
        for register in sorted(self._owned, key=lambda register: register != enable.register):
            self._shadow[register] = byte = self._read(register)
            # Every read that comes first keeps a wrongly set chip lit for longer.
            if any(b.extract(byte) != c for b, c in self._setup.items() if b.register == register):
                self._set({enable: 0})
        if self._map.fault_register in self._owned:
            self._shadow |= merge(self._shadow, dict.fromkeys(self._map.faults, 0))
        else:
            self._read(self._map.fault_register)

    def apply(self, output: Output) -> None:
        if output.code is None:
            self._switch_off()
            return
        # Nothing watched the chip while it was off.
        if not self._lit:
            self.connect()
        self._show(output.code, output)

    def poll(self) -> bool:
        enable = self._map.enable
        if not self._expected.get(enable):
            if self._is_shut_down() or not enable.extract(self._read(enable.register)):
                return True
            return self._was_reset()
        # Another chip on the enable line may have dropped it.
        if not self._lit:
            return self._was_reset()
        if self._map.fault_register not in self._owned:
            self._read(self._map.fault_register)
        if self._differences():
            return self._was_reset()
        return super().poll() and self._latch != "possible"

    def dump(self) -> list[RegisterReading]:
        if self._is_shut_down():
            raise LinkError("it is off and its enable pin is low; switch it on first")
        values = {register: self._read(register) for register in sorted(self._map.defaults)}
        no_faults = dict.fromkeys(self._map.faults, 0)
        expected = values | merge(values, self._expected | no_faults)
        describe = self._map.describe
        return [
            RegisterReading(
                at, value, expected[at], describe(at, value), describe(at, expected[at])
            )
            for at, value in values.items()
        ]

    def disconnect(self) -> None:
        super().disconnect()
        self._close_device()
        self._shadow = {}

    @property
    def _lit(self) -> bool:
        enable = self._map.enable
        return bool(enable.extract(self._shadow.get(enable.register, 0)))

    @property
    def _must_restart(self) -> bool:
        """The pin is the surer way out of a latch, but is not worth passing a limit for."""
        harmless = self.wakes_dark or self.settings.wakes_within_limits
        return self._latch == "seen" and self.settings.enable_gpio is not None and harmless

    @property
    def _stays_awake(self) -> bool:
        """Whether the enable pin stays high while the chip is off."""
        return False

    def _darken_by_bus(self) -> None:
        """Trusts nothing that was read before."""
        self._identify()
        enable = self._map.enable
        if enable.extract(byte := self._read(enable.register)):
            self._write(enable.register, enable.insert(byte, 0))

    def _is_shut_down(self) -> bool:
        if self.settings.enable_gpio is None:
            return False
        if self._enable_pin.high is None:
            # An earlier daemon may have left the line high, and only an answer shows that.
            return not self._answers(_TRIES)
        return not self._enable_pin.high

    def _answers(self, tries: int) -> bool:
        for _ in range(tries):
            with suppress(TransferError):
                self._open().read(min(self._map.defaults))
                return True
            self.hardware.sleep(_WAKE_POLL_S)
        return False

    def _wake(self) -> None:
        for chip in self._on_enable_line:
            chip._before_waking()
        self._wake_by(lambda: self._enable_pin.set(True))
        if not self.wakes_dark:
            self._darken_by_bus()
        for chip in self._on_enable_line:
            if chip is not self and not chip.wakes_dark:
                try:
                    chip._answers(_WAKE_TRIES)
                    chip._darken_by_bus()
                except LinkError as error:
                    where = f"{chip.settings.place}, on the same enable line"
                    raise LinkError(f"{where}: {error}") from None

    def _before_waking(self) -> None:
        pass

    def _wake_by(self, raise_pin: Callable[[], None]) -> None:
        wait_ms = self.settings.enable_wait_ms
        try:
            raise_pin()
        finally:
            # It may have risen all the same.
            self.hardware.sleep(wait_ms / 1000 if wait_ms else self.wake_s)
        self._answers(_WAKE_TRIES)

    def _sleep(self) -> None:
        self._enable_pin.set(False)
        if self._enable_pin.high is False:
            self._shadow = {}

    def _shut_down(self) -> None:
        super()._shut_down()
        for chip in self._on_enable_line:
            chip._shadow = {}
        self._latch = None

    def _identify(self) -> None:
        if self._map.identity:
            bits, expected = self._map.identity
            found = bits.extract(self._read(bits.register))
            if found != expected:
                raise LinkError(
                    f"wrong ID {found:#04x} in register {bits.register:#04x}, expected "
                    f"{expected:#04x}: another part is there; check model and i2c_bus"
                )

    def _is_set_up(self) -> bool:
        return all(
            self._shadow[at] == byte for at, byte in merge(self._shadow, self._setup).items()
        )

    def _program(self) -> None:
        self._set(self._setup)

    def _show(self, code: int, output: Output) -> None:
        self._set_level(code)
        if not self._lit:
            self._verify()
        self._set({self._map.enable: 1})

    def _switch_off(self) -> None:
        if self._lit:
            self._set({self._map.enable: 0})
            # The last chance to see what latched since the last poll.
            self._read(self._map.fault_register)
        self._expected[self._map.enable] = 0
        if self._must_restart:
            self._shut_down()
        elif not self._stays_awake:
            self._sleep()

    def _set_level(self, code: int) -> None:
        if code == self._code:
            return
        codes = self.settings.level_codes(code)
        writes = merge(self._shadow, codes)
        for register, byte in writes.items():
            if byte != self._shadow[register] or register == next(reversed(writes)):
                self._write(register, byte)
        self._expected |= codes
        self._code = code

    def _set(self, codes: Codes) -> None:
        for register, byte in merge(self._shadow, codes).items():
            if byte != self._shadow[register]:
                self._write(register, byte)
        self._expected |= codes
        if codes.get(self._map.enable) == 0 and not self._must_restart:
            self._latch = None

    def _differences(self) -> Codes:
        """Read back, and return the fields that are not as written, with what they hold."""
        values = {register: self._read(register) for register in self._owned}
        found = {bits: bits.extract(values[bits.register]) for bits in self._expected}
        return {bits: code for bits, code in found.items() if code != self._expected[bits]}

    def _verify(self) -> None:
        if wrong := self._differences():
            # It may have browned out half way, and come back enabled.
            self._darken_by_bus()
            raise LinkError(self._refusal(wrong))

    def _refusal(self, wrong: Codes) -> str:
        fields = ", ".join(f"{bits.name} reads {code}" for bits, code in wrong.items())
        return f"settings did not hold ({fields}); check its supply and for another bus master"

    def _open(self) -> I2cDevice:
        if self._device is None:
            self._device = self.hardware.i2c(self.settings.i2c_bus, self.settings.i2c_address)
        return self._device

    def _close_device(self) -> None:
        if self._device:
            self._device.close()
        self._device = None

    def _read(self, register: int) -> int:
        """Every read comes through here, because reading fault bits may clear them."""
        if register != self._map.fault_register:
            return self._retrying(lambda device: device.read(register))
        byte = self._retrying(self._read_faults)
        shown = {name for bits, name in self._map.faults.items() if bits.extract(byte)}
        self._faults |= shown
        self.stuck_faults &= shown
        if not shown.isdisjoint(self.settings.latching_faults):
            self._latch = "seen"
        return byte

    def _read_faults(self, device: I2cDevice) -> int:
        try:
            return device.read(self._map.fault_register)
        except TransferError:
            # The chip may have cleared its bits for an answer that never arrived.
            if self.settings.latching_faults:
                self._latch = self._latch or "possible"
            raise

    def _write(self, register: int, byte: int) -> None:
        self._retrying(lambda device: device.write(register, byte))
        self._shadow[register] = byte

    def _retrying(self, transfer: Callable[[I2cDevice], T]) -> T:
        for _ in range(_TRIES - 1):
            try:
                return transfer(self._open())
            except TransferError:
                self._faults.add("bus-error")
                self.hardware.sleep(_RETRY_S)
        return transfer(self._open())
