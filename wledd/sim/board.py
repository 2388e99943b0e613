"""A simulated board: chip models behind the same links as real hardware."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

from wledd.links.base import GpioLine, Hardware, I2cDevice, Pwm, Spi, Uart
from wledd.sim.chip import ChipModel
from wledd.sim.links import Host, SimGpio, SimI2c, SimPwm, SimSpi, SimUart
from wledd.sim.wiring import Wire, gpio_wire, pwm_wire

__all__ = ["ChipModel", "SimBoard"]


class _BeforeFirstUse:
    """Stands for a board, and runs an action before anything is first asked of it."""

    def __init__(self, board: "SimBoard", action: Callable[[], object]) -> None:
        self._board = board
        self._actions = [action]

    def __getattr__(self, name: str) -> Any:
        while self._actions:
            self._actions.pop()()
        return getattr(self._board, name)


class SimBoard(Host):
    """Implements `Hardware`. `Host` has the hooks and the settings for bus timing."""

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        super().__init__(clock, sleep)
        self.chips: dict[str, ChipModel] = {}
        self.supply_rise_s = 0.02
        self._screen_on = True

    def attach(self, label: str, wiring: Mapping[str, Any]) -> ChipModel:
        """Wire up a chip as a board file's table describes it.

        A chip of the same model in the same place keeps its state; any other there is removed.
        One that only loses its label stays on its wires, so its driver can still switch it off.
        """
        return self._label(self._fit(wiring), label)

    def attach_for_driver(self, label: str, wiring: Mapping[str, Any]) -> Hardware:
        """As `attach`, but a chip that is there already is rewired only at the driver's first use.

        Its old driver may still be at work until then, and is judged by the table that it had.
        """
        if chip := self.circuit.find(wiring):
            self._label(chip, label)
            return cast(Hardware, _BeforeFirstUse(self, partial(self._fit, wiring)))
        self.attach(label, wiring)
        return self

    def _fit(self, wiring: Mapping[str, Any]) -> ChipModel:
        chip = self.circuit.fit(wiring)
        chip.set_supply(self._screen_on or not chip.wiring.goes_with_screen)
        return chip

    def _label(self, chip: ChipModel, label: str) -> ChipModel:
        # A new dict, so that another thread can go on iterating over the old one.
        self.chips = {
            name: other
            for name, other in (self.chips | {label: chip}).items()
            if name == label
            or (other is not chip and self.circuit.chip_at(other.wiring.place) is other)
        }
        return chip

    def set_screen(self, on: bool) -> None:
        """Switch the supplies that go with the screen."""
        self._screen_on = on
        for chip in self.chips.values():
            if chip.wiring.goes_with_screen:
                chip.set_supply(on, self.supply_rise_s)

    def set_bus_present(self, label: str, present: bool) -> None:
        """Take away or bring back a chip's I2C bus, UART, SPI or, lacking those, its PWM."""
        if place := self.chips[label].wiring.place:
            self.circuit.set_bus_present(place.bus, present)

    def i2c(self, bus: str, address: int) -> I2cDevice:
        return SimI2c(self, Wire("i2c", bus, address))

    def gpio(self, chip: str, line: int, high: bool) -> GpioLine:
        link = SimGpio(self, gpio_wire(chip, line))
        try:
            link.set(high)
        except BaseException:
            link.close()
            raise
        return link

    def pwm(self, chip: str, channel: int, inverted: bool = False) -> Pwm:
        return SimPwm(self, pwm_wire(chip, channel))

    def uart(self, path: str) -> Uart:
        return SimUart(self, Wire("uart", path))

    def spi(self, path: str) -> Spi:
        return SimSpi(self, Wire("spi", path))
