"""No test guest has Linux 6.17, so this answers the PWM ioctls as include/uapi/linux/pwm.h says."""

import struct

import pytest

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
    argument[:] = struct.pack("2I3Q", channel, 0, 32_000, pulse_ns // 500 * 500, offset_ns)


@pytest.mark.parametrize(("has_device", "grid"), [(True, (32_000, 500)), (False, None)])
def test_the_real_waveform_is_asked_of_a_kernel_that_tells_it(
    tmp_path, monkeypatch, has_device, grid
):
    (channel := tmp_path / "sys/pwmchip0/pwm1").mkdir(parents=True)
    for name in "period", "duty_cycle", "enable":
        (channel / name).write_text("0\n")
    if has_device:
        (tmp_path / "pwmchip0").touch()
    monkeypatch.setattr(pwm, "_DEVICES", tmp_path)
    monkeypatch.setattr(pwm.fcntl, "ioctl", ioctl)
    link = pwm.LinuxPwm(str(channel.parent), 1)
    assert link.grid(50_000) == grid
    link.set_period(32_000)
    assert link.state().period_ns == 32_000
    link.close()
