"""A stand-in for the PWM ioctls, by include/uapi/linux/pwm.h. `make test-newest` has Linux's."""

import errno
import struct

import pytest

from wledd.links.base import LinkError
from wledd.links.linux import pwm


def ioctl(device, request, argument):
    direction, size, kind, number = (
        request >> 30,
        request >> 16 & 0x3FFF,
        *divmod(request & 0xFFFF, 256),
    )
    if (kind, number) == (0x75, 1):
        assert (direction, size, argument) == (0, 0, 1)
        return
    assert (kind, number, direction, size) == (0x75, 3, 3, len(argument))
    channel, _, _, pulse_ns, offset_ns = struct.unpack("2I3Q", argument)
    # As MediaTek's driver does, it gives an output with no pulse the shortest period.
    period_ns = 32_000 if pulse_ns else 500
    pulse_ns = min(pulse_ns, period_ns) // 500 * 500
    argument[:] = struct.pack("2I3Q", channel, 0, period_ns, pulse_ns, offset_ns)


def refuse(device, request, argument):
    raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")


@pytest.fixture
def channel(tmp_path, monkeypatch):
    (channel := tmp_path / "sys/pwmchip0/pwm1").mkdir(parents=True)
    for name in "period", "duty_cycle", "enable":
        (channel / name).write_text("0\n")
    monkeypatch.setattr(pwm, "_DEVICES", tmp_path)
    return channel


@pytest.mark.parametrize(("answer", "grid"), [(ioctl, (32_000, 500)), (refuse, None), (None, None)])
def test_the_real_waveform_is_asked_of_a_kernel_that_tells_it(
    tmp_path, monkeypatch, channel, answer, grid
):
    if answer:
        (tmp_path / "pwmchip0").touch()
    monkeypatch.setattr(pwm.fcntl, "ioctl", answer)
    link = pwm.LinuxPwm(str(channel.parent), 1)
    assert link.grid(50_000) == grid
    link.set_period(32_000)
    assert link.state().period_ns == 32_000
    link.close()


def test_a_channel_that_was_not_got_back_is_opened_by_the_next_write(
    tmp_path, monkeypatch, channel
):
    (tmp_path / "pwmchip0").touch()
    link = pwm.LinuxPwm(str(channel.parent), 1)
    monkeypatch.setattr(pwm.fcntl, "ioctl", lambda *_: (channel / "enable").unlink(missing_ok=True))
    with pytest.raises(LinkError, match="cannot open"):
        link.grid(50_000)
    (channel / "enable").write_text("1\n")
    link.set_pulse(7)
    assert link.state() == (0, 7, True)
    link.close()


@pytest.mark.parametrize(
    ("inverted", "found", "wanted"), [(False, "inversed", "normal"), (True, "normal", "inversed")]
)
def test_a_full_duty_that_reads_upside_down_runs_on_until_it_changes(
    channel, inverted, found, wanted
):
    left = {"period": "1000\n", "duty_cycle": "0\n", "enable": "1\n", "polarity": found}
    for name, text in left.items():
        (channel / name).write_text(text)
    link = pwm.LinuxPwm(str(channel.parent), 1, inverted)
    assert link.state() == (1000, 1000, True)
    assert {name: (channel / name).read_text() for name in left} == left
    link.set_pulse(900)
    assert (link.state(), (channel / "polarity").read_text()) == ((1000, 900, True), wanted)
    link.close()
