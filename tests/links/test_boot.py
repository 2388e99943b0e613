"""A device that udev has yet to hand over is waited for. One that it never will is not."""

import math

import pytest

from wledd.links.base import LinkError
from wledd.links.linux import LinuxHardware, boot


@pytest.fixture
def waits(tmp_path, monkeypatch):
    """udev is busy until wledd has waited three times."""
    (queue := tmp_path / "queue").touch()
    waits = []

    def sleep(seconds):
        waits.append(seconds)
        if len(waits) == 3:
            queue.unlink()

    monkeypatch.setattr(boot, "_QUEUE", queue)
    monkeypatch.setattr(boot, "_PATIENT_UNTIL_S", math.inf)
    monkeypatch.setattr(boot.time, "sleep", sleep)
    return waits


def test_a_device_that_comes_with_udevs_last_event_is_opened(waits):
    def open_link():
        if len(waits) < 3:
            raise LinkError("permission denied")
        return "link"

    assert boot.once_udev_allows(open_link) == "link"


@pytest.mark.parametrize(("until_s", "count"), [(math.inf, 3), (0, 0)])
def test_a_missing_bus_fails_once_udev_is_idle_or_boot_is_long_past(
    waits, monkeypatch, tmp_path, until_s, count
):
    monkeypatch.setattr(boot, "_PATIENT_UNTIL_S", until_s)
    with pytest.raises(LinkError, match="does not exist"):
        LinuxHardware().i2c(str(tmp_path / "i2c-9"), 0x17)
    assert len(waits) == count
