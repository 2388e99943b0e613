"""The MP3314A's design rules, which strobing sets apart from the other converters'."""

from collections.abc import Iterator
from typing import Protocol

from wledd.chips import design
from wledd.chips.design import Boost, Finding, judge
from wledd.chips.wiring import Strobe

_SLOWEST_USUAL_HZ = 72


class _Chip(Protocol):
    """What the rules read of the chip's settings."""

    @property
    def electrical(self) -> design.Electrical | None: ...
    @property
    def strings(self) -> tuple[int, ...]: ...
    @property
    def max_current_ma(self) -> float: ...
    @property
    def gain(self) -> float: ...
    @property
    def output_v(self) -> float: ...
    @property
    def ovp_v(self) -> float: ...
    @property
    def short_threshold_v(self) -> float: ...
    @property
    def switching_khz(self) -> float: ...
    @property
    def current_limit_a(self) -> float: ...


def review(chip: _Chip, strobe: Strobe | None) -> Iterator[Finding]:
    yield design.over_voltage(chip.output_v, chip.ovp_v, chip.ovp_v)
    yield _power_up_finding(chip, strobe)
    facts = chip.electrical or design.Electrical()
    # The inductor may have its own supply, below the 3 V that the chip's VIN pin needs.
    yield from design.input_range(facts, 2.5, 30)
    yield from design.steps_up(facts, chip.output_v)
    # The datasheet gives 187.5 mV at 20 mA; a current sink needs more in proportion.
    needed_v = facts.output_v(0.1875 * max(1, chip.max_current_ma / 20))
    spare_v = chip.output_v - needed_v if needed_v else 0
    if needed_v:
        yield judge(
            "output headroom",
            f"{chip.output_v:.1f} V for strings that need {needed_v:.1f} V leaves "
            f"{spare_v:.1f} V; a short is declared at {chip.short_threshold_v:g} V",
            f"set vout_v 1 to 2 V above {needed_v:.1f}",
            unsafe=not 0 < spare_v < chip.short_threshold_v,
            marginal=not 0.3 < spare_v < 0.8 * chip.short_threshold_v,
        )
    load_ma = chip.max_current_ma * len(chip.strings)
    if boost := Boost.at_worst(facts, chip.output_v, load_ma, chip.switching_khz):
        yield boost.duty_limit(0.89 if chip.switching_khz == 1250 else 0.90)
        if facts.inductor_uh:
            yield _inductor_finding(chip, boost, facts.inductor_uh)
            if strobe is None:
                yield boost.peak_current(facts.inductor_uh, chip.current_limit_a)
            else:
                yield from _strobe_findings(chip, boost, facts, strobe, spare_v)


def _power_up_finding(chip: _Chip, strobe: Strobe | None) -> Finding:
    default_ma = 20 * chip.gain
    allowed_ma = chip.max_current_ma
    if strobe:
        allowed_ma = min(allowed_ma, strobe.max_average_current_ma / strobe.max_duty)
    return judge(
        "power-up current",
        f"the chip starts enabled at {default_ma:.1f} mA, until wledd next reaches it; "
        f"the board bears {allowed_ma:.1f} mA",
        "use a larger ISET resistor, or have the factory program lower defaults",
        unsafe=False,
        marginal=default_ma > allowed_ma,
    )


def _inductor_finding(chip: _Chip, boost: Boost, inductor_uh: float) -> Finding:
    """Equation 2."""
    volts = boost.input_v * (boost.output_v - boost.input_v) / boost.output_v
    most_uh = volts / (boost.switching_hz * chip.current_limit_a) * 1e6
    return judge(
        "inductor bounds",
        f"{inductor_uh:g} µH; discontinuous conduction needs {most_uh:.2f} µH or less",
        "use a smaller inductor, or a lower switching_khz or current_limit_a",
        unsafe=False,
        marginal=inductor_uh > most_uh,
    )


def _strobe_findings(
    chip: _Chip, boost: Boost, facts: design.Electrical, strobe: Strobe, droop_v: float
) -> Iterator[Finding]:
    """Equation 3: the capacitor feeds the pulse, and the converter refills it."""
    assert facts.inductor_uh
    vin, vout, limit_a = boost.input_v, boost.output_v, chip.current_limit_a
    input_a = limit_a**2 * facts.inductor_uh * 1e-6 * boost.switching_hz * vout
    input_a /= 2 * vin * (vout - vin)
    # The equation is for discontinuous conduction; the mean can never pass the peak.
    input_w = vin * min(input_a, limit_a)
    average_ma = min(strobe.max_average_current_ma, chip.max_current_ma * strobe.max_duty)
    average_w = vout * average_ma * len(chip.strings) / 1e3
    yield judge(
        "strobe power",
        f"the LEDs take {average_w:.2f} W on average; at its current limit the converter "
        f"draws {input_w:.2f} W",
        "raise current_limit_a or the input voltage, or lower max_average_current_ma",
        unsafe=average_w > input_w,
        marginal=average_w > input_w * facts.efficiency,
    )
    if not facts.output_capacitor_uf or droop_v <= 0:
        return
    # Of the pulses that carry the full average, the tallest drains the capacitor most.
    duty = average_ma / chip.max_current_ma
    energy = strobe.rate_hz * (vout**2 - (vout - droop_v) ** 2)
    least_uf = max(0, 2 * duty * (vout * boost.load_a - input_w) / energy * 1e6)
    most_uf = 2 * (1 - strobe.max_duty) * input_w / energy * 1e6
    yield judge(
        "strobe capacitor",
        f"{facts.output_capacitor_uf:g} µF; a droop of {droop_v:.1f} V at "
        f"{strobe.rate_hz:g} Hz needs {least_uf:.0f} to {most_uf:.0f} µF",
        "choose a capacitor in that range, or change vout_v to move the range",
        unsafe=facts.output_capacitor_uf < least_uf,
        marginal=facts.output_capacitor_uf > most_uf,
    )
    slowest_hz = strobe.rate_hz * least_uf / facts.output_capacitor_uf
    yield judge(
        "slowest strobe rate",
        f"the capacitor carries full brightness down to {slowest_hz:.0f} Hz",
        f"use {least_uf * strobe.rate_hz / _SLOWEST_USUAL_HZ:.0f} µF or more, or keep "
        "SetStrobe above that rate",
        unsafe=False,
        marginal=slowest_hz > _SLOWEST_USUAL_HZ,
    )
