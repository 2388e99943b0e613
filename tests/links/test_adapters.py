"""Bus names, on a copy of a Qualcomm board's sysfs. The system tests use the kernel's own."""

import pytest

from wledd.links.base import LinkError
from wledd.links.linux.adapters import device_of, stable_name


@pytest.fixture
def adapters(tmp_path):
    def adapter(folder, name):
        (listed := tmp_path / "i2c-dev" / folder.name).mkdir(parents=True)
        folder.mkdir(parents=True)
        (folder / "name").write_text(f"{name}\n")
        (listed / "device").symlink_to(folder)
        return folder

    for number, address in (0, "a80000"), (3, "a84000"):
        bus = adapter(tmp_path / f"{address}.i2c/i2c-{number}", "Geni-I2C")
        (bus.parent / "subsystem").mkdir()
        (node := tmp_path / f"devicetree/base/soc/i2c@{address}").mkdir(parents=True)
        (bus / "of_node").symlink_to(node)
    (mux := bus / "3-0070").mkdir()
    for channel in 0, 1:
        child = adapter(bus / f"i2c-{7 + channel}", f"i2c-3-mux (chan_id {channel})")
        (child / "mux_device").symlink_to(mux)
        (mux / f"channel-{channel}").symlink_to(child)
    return tmp_path / "i2c-dev"


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("a84000.i2c", 3),
        ("/soc/i2c@a80000", 0),
        ("a84000.i2c/0x70/1", 8),
        ("/soc/i2c@a84000/0x70/0", 7),
        ("i2c-3-mux (chan_id 1)", 8),
        ("/dev/i2c-5", 5),
    ],
)
def test_a_name_finds_its_bus(adapters, name, number):
    assert device_of(name, adapters) == f"/dev/i2c-{number}"


def test_the_stable_name_holds_no_bus_number(adapters):
    names = [stable_name(f"/dev/i2c-{number}", adapters) for number in (0, 8)]
    assert names == ["a80000.i2c", "a84000.i2c/0x70/1"]


def test_a_shared_name_is_refused_with_the_better_ones(adapters):
    with pytest.raises(LinkError, match=r'"a80000\.i2c" or "a84000\.i2c"'):
        device_of("Geni-I2C", adapters)
