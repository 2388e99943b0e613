"""The life of an I2C chip: identify, program while dark, read back, and enable last."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import Field

from wledd.chips.driver import Driver, RegisterReading
from wledd.chips.levels import Output
from wledd.chips.registers import Codes, RegisterMap, merge
from wledd.chips.settings import ChipSettings, Strobe
from wledd.links.base import Hardware, I2cDevice, LinkError, TransferError
from wledd.tables import Device, Whole

_TRIES = 3
_RETRY_S = 0.002
_MOST_SKIPPED_WAKES = 15

I2cBus = Device("a bus number, a device path or an adapter's name", "/dev/i2c-")
I2cAddress = Annotated[int, Whole(0x08, 0x77)]


def fixed_address(address: int) -> Any:
    return Field(address, description=f"{address:#04x}, unless an address translator moves it.")


class I2cSettings(ChipSettings):
    readable = True
    registers: ClassVar[RegisterMap]
    starter: ClassVar[dict[str, str]]
    """The keys that `wledctl probe` asks a new board's author for, each with a hint."""

    i2c_bus: Annotated[str, I2cBus] = Field(
        description="The bus. An adapter's name stays the same between boots."
    )
    i2c_address: I2cAddress

    @property
    def bus(self) -> str:
        return self.i2c_bus

    @property
    def place(self) -> str:
        return f"{self.i2c_bus} at {self.i2c_address:#04x}"

    def wires(self) -> dict[str, str]:
        return super().wires() | {"i2c_bus": self.place}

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
        self._expected: Codes = {}
        self._code: int | None = None
        """The level known to be latched, which a read-back cannot tell."""

        self._latched_off = False
        """An over-current leaves the registers looking right, and the chip dark until cycled."""

        self._awake = False
        self._just_checked = False
        self._skips_after_failure = 0
        self._skipped_wakes: list[str] = []
        """The error to give for each of the next attempts, in place of making it."""

    @property
    def wakes_dark(self) -> bool:
        enable = self._map.enable
        return not enable.extract(self._map.defaults[enable.register])

    def end_back_off(self) -> None:
        self._skipped_wakes, self._skips_after_failure = [], 0

    def connect(self) -> None:
        self._open()
        woken_here = self.settings.enable_gpio and not self._enable_pin.high
        if self._skipped_wakes:
            raise LinkError(self._skipped_wakes.pop())
        try:
            self._wake()
            self._awake = True
            self._identify()
            self._load()
            if self._latched_off or not self._is_set_up():
                self._set({self._map.enable: 0})
                self._program()
                self._verify()
        except LinkError as error:
            # Awake and unprogrammed, a chip may be lit at its defaults.
            if woken_here:
                self.cut()
            if woken_here and not self.wakes_dark:
                # Each attempt may be a blink, so they grow rarer.
                skips = self._skips_after_failure
                self._skipped_wakes = [str(error)] * skips
                self._skips_after_failure = min(2 * skips + 1, _MOST_SKIPPED_WAKES)
            raise
        self._skips_after_failure = 0
        self._just_checked = True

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
        else:
            # Nothing watched the chip while it was off.
            if not self._just_checked and not self._lit:
                self.connect()
            self._show(output.code, output)
        self._just_checked = False

    def poll(self) -> bool:
        self._just_checked = False
        if not self._awake:
            return True
        if not self._lit:
            enable = self._map.enable
            return not enable.extract(self._read(enable.register))
        if self._map.fault_register not in self._owned:
            self._read(self._map.fault_register)
        return not self._differences() and super().poll()

    def dump(self) -> list[RegisterReading]:
        if not self._awake:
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
        if self._device:
            self._device.close()
        self._device = None
        self._awake = self._just_checked = False

    @property
    def _lit(self) -> bool:
        return self._awake and bool(
            self._map.enable.extract(self._shadow[self._map.enable.register])
        )

    def _ways_to_darken(self) -> list[Callable[[], None]]:
        return super()._ways_to_darken() + ([] if self.can_cut else [self._disable_afresh])

    def _disable_afresh(self) -> None:
        """Trusts nothing that was read before."""
        self._identify()
        enable = self._map.enable
        if enable.extract(byte := self._read(enable.register)):
            self._write(enable.register, enable.insert(byte, 0))

    def _wake(self) -> None:
        if self.settings.enable_gpio and not self._enable_pin.high:
            self._enable_pin.set(True)
            self.hardware.sleep(self.wake_s)

    def _sleep(self) -> None:
        if self.settings.enable_gpio:
            self._enable_pin.set(False)
            self._awake = False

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
        self._latched_off &= codes.get(self._map.enable) != 0

    def _differences(self) -> Codes:
        """Read back, and return the fields that are not as written, with what they hold."""
        values = {register: self._read(register) for register in self._owned}
        found = {bits: bits.extract(values[bits.register]) for bits in self._expected}
        return {bits: code for bits, code in found.items() if code != self._expected[bits]}

    def _verify(self) -> None:
        if wrong := self._differences():
            # It may have browned out half way, and come back enabled.
            self._disable_afresh()
            raise LinkError(self._refusal(wrong))

    def _refusal(self, wrong: Codes) -> str:
        fields = ", ".join(f"{bits.name} reads {code}" for bits, code in wrong.items())
        return f"settings did not hold ({fields}); check its supply and for another bus master"

    def _open(self) -> I2cDevice:
        if self._device is None:
            self._device = self.hardware.i2c(self.settings.i2c_bus, self.settings.i2c_address)
        return self._device

    def _read(self, register: int) -> int:
        """Every read comes through here, because reading fault bits may clear them."""
        byte = self._retrying(lambda device: device.read(register))
        if register == self._map.fault_register:
            shown = {name for bits, name in self._map.faults.items() if bits.extract(byte)}
            self._faults |= shown
            self._latched_off |= not shown.isdisjoint(self.settings.latching_faults)
            self.stuck_faults &= shown
        return byte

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
