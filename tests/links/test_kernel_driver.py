"""Linux's own driver gets its turn, on a fake clock. The system tests have a real one."""

import math

import pytest
import smbus2

from wledd.links.base import LinkError
from wledd.links.linux import LinuxHardware, _kernel_driver, boot


@pytest.fixture
def open_chip(tmp_path, monkeypatch):
    """Opens a chip that the kernel has a device for, and returns how many seconds that took."""
    (client := tmp_path / "3-0017").mkdir()
    (bus := tmp_path / "i2c-3").touch()
    monkeypatch.setattr(_kernel_driver, "_CLIENTS", tmp_path)
    monkeypatch.setattr(boot, "_QUEUE", tmp_path / "queue")
    monkeypatch.setattr(boot, "_PATIENT_UNTIL_S", math.inf)

    def open_chip(address=0x17, udev_until_s=0, probed_at_s=math.inf):
        waits = []

        def sleep(seconds):
            waits.append(seconds)
            (tmp_path / "queue").touch()
            if sum(waits) > udev_until_s:
                (tmp_path / "queue").unlink()
            if sum(waits) > probed_at_s:
                (client / "driver").touch()

        monkeypatch.setattr(_kernel_driver.time, "sleep", sleep)
        # The bus is a plain file.
        with pytest.raises(LinkError, match="cannot open"):
            LinuxHardware().i2c(str(bus), address)
        return pytest.approx(sum(waits), abs=0.25)

    return open_chip


def test_a_probe_does_not_end_the_wait_since_it_may_yet_be_put_off(open_chip):
    assert open_chip(udev_until_s=30, probed_at_s=5) == 31


def test_a_driver_that_never_comes_is_waited_for_once(open_chip):
    assert (open_chip(udev_until_s=10), open_chip()) == (11, 0)


def test_a_chip_that_the_kernel_does_not_know_is_opened_at_once(open_chip):
    assert open_chip(address=0x28) == 0


def test_opening_a_bus_does_not_make_the_ioctl_that_smbus2_gets_wrong(open_chip, monkeypatch):
    def as_python_3_14_does(*arguments):
        raise SystemError("buffer overflow")

    monkeypatch.setattr(smbus2.smbus2, "ioctl", as_python_3_14_does)
    assert open_chip(address=0x28) == 0
