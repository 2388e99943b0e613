"""A panel driver dims by pulse width, and wledd holds the amplitude."""

import pytest
from pytest import approx

from tests.boards import MP3314A, WIDTH, board
from wledd.core.refusals import Unsupported

pytestmark = pytest.mark.looptime

# 4 mA on average, at a duty of 13 %.
AMPLITUDE_MA = 4 / 0.13
THERMAL = {"sensor": "x", "curve": [[45, 100], [60, 25]], "interval_ms": 100}


@pytest.fixture
def device(rig):
    return rig.folder / "sim/backlight/dsi/brightness"


async def start(rig, *chips, **settings):
    await rig.start(board(*chips or [MP3314A], strobe=WIDTH, mirror="dsi", **settings))
    await rig.wait(1)
    return rig.light


def peaks(rig):
    return [max(model.peaks_ma().values()) for model in rig.models]


async def test_brightness_sets_the_width_and_leaves_the_amplitude(rig, device):
    light = await start(rig)
    for level in 1000, 500, 100:
        light.set_brightness(level, "test", 300)
        await rig.wait(1)
        assert int(device.read_text()) == approx(4095 * level / 1000, abs=1)
        assert peaks(rig) == [approx(AMPLITUDE_MA, abs=0.05)]
        assert rig.ma == approx(4 * level / 1000, abs=0.01)


async def test_a_runtime_is_followed_and_its_brightness_is_applied_once(rig, device):
    light = await start(rig)
    device.write_text("2048\n")
    await rig.wait(1)
    assert light.brightness == 500
    assert rig.ma == approx(2, abs=0.01)
    assert int(device.read_text()) == 2048


async def test_a_runtime_cannot_get_round_a_heat_cap(rig, device):
    await start(rig, thermal=THERMAL)
    rig.simulation._set_temperature(80)
    await rig.wait(2)
    device.write_text("4095\n")
    await rig.wait(1)
    assert peaks(rig) == [approx(AMPLITUDE_MA / 4, abs=0.05)]
    assert rig.ma == approx(1, abs=0.01)


async def test_balance_acts_on_the_amplitude(rig):
    light = await start(rig, MP3314A, MP3314A | {"i2c_bus": 2})
    light.set_balance(0.5)
    await rig.wait(1)
    assert peaks(rig) == approx([AMPLITUDE_MA / 2, AMPLITUDE_MA], abs=0.05)


async def test_the_timing_is_not_a_clients_to_claim(rig):
    light = await start(rig)
    with pytest.raises(Unsupported, match="panel driver"):
        light.set_strobe(90, 100)


async def test_a_request_for_a_lit_0_ends_the_dark_of_a_runtimes_0(rig, device):
    light = await start(rig)
    device.write_text("0\n")
    await rig.wait(1)
    assert (light.brightness, rig.ma) == (0, 0)
    light.set_brightness(0, "dbus")
    await rig.wait(1)
    assert int(device.read_text()) == 1


async def test_a_rise_just_after_an_eye_is_trimmed_off_is_not_lost(rig):
    light = await start(rig, MP3314A, MP3314A | {"i2c_bus": 2}, default_brightness=100)
    rig.job_delay_s = 0.01
    light.set_balance(1)
    await rig.wait(0.002)
    light.set_brightness(900, "test")
    await rig.wait(1)
    assert max(rig.models[1].currents_ma().values()) == approx(3.6, abs=0.01)
