"""The file tree, written in each of the ways that real clients write."""

import os
import shlex

import pytest

from tests.boards import board
from tests.live import eventually, run
from wledd.core.refusals import InvalidRequest
from wledd.frontends.files import parse


@pytest.fixture
def device(running):
    return running.tree / "panel"


@pytest.mark.parametrize(
    ("content", "value"),
    [(b"70", 70), (b"0x10\n", 16), (b"010", 8), (b"0", 0), (b"+5\n", 5), (b"70\n0\n", 70)],
)
def test_numbers_are_read_as_the_kernel_reads_them(content, value):
    assert parse(content) == value


@pytest.mark.parametrize(
    "content", [b"\n", b"-1", b"08", b"1_0", b"0b1", b"5%", b"1.5", b"\xff", b"9" * 5000]
)
def test_anything_else_is_refused(content):
    with pytest.raises(InvalidRequest):
        parse(content)


def test_the_files_have_the_kernels_formats(device):
    expected = {
        "actual_brightness": "300\n",
        "bl_power": "0\n",
        "brightness": "300\n",
        "max_brightness": "1000\n",
        "scale": "linear\n",
        "type": "raw\n",
    }
    eventually(lambda: {f.name: f.read_text() for f in device.iterdir() if f.is_file()}, expected)
    assert (device / "subsystem").resolve() == device.parent
    assert not any(file.stat().st_mode & 0o002 for file in device.iterdir())


def test_echo(running, device):
    run("sh", "-c", f"echo 900 > {device}/brightness; echo 1 > {device}/bl_power", check=True)
    running.becomes("Power", False)
    eventually((device / "bl_power").read_text, "1\n")
    (device / "bl_power").write_text("0")
    eventually((device / "actual_brightness").read_text, "900\n")
    assert running.milliamps() == [18, 18]


def test_a_bad_value_is_put_back_and_logged_once(running, device):
    for text in ("1001", "bright\x1b[2J", "-4"):
        (device / "brightness").write_text(text)
        eventually((device / "brightness").read_text, "300\n")
    assert (running.get("Brightness"), running.log.count("putting the last good value back")) == (
        300,
        1,
    )


def test_empty_is_never_zero_and_a_slow_writer_is_not_disturbed(running, device):
    with (device / "brightness").open("w") as file:
        running.set("Power", "b", "true")
        assert running.get("Brightness") == 300
        file.write("55")
    running.becomes("Brightness", 55)
    eventually((device / "brightness").read_text, "55\n")


def test_a_writer_that_keeps_the_file_open_is_heard_and_kept_up_to_date(running, device):
    fd = os.open(device / "brightness", os.O_RDWR)
    for value in (1000, 70):
        os.pwrite(fd, b"%d\n" % value, 0)
        running.becomes("Brightness", value)
    running.set("Brightness", "u", 5)
    eventually(lambda: os.pread(fd, 32, 0), b"5\n")
    os.pwrite(fd, b"800\n", 0)
    running.becomes("Brightness", 800)
    os.close(fd)


@pytest.mark.parametrize(
    ("command", "value"), [("sed -i s/300/420/", 420), ("sed -i.bak s/300/420/", 420), ("rm", 300)]
)
def test_a_file_that_is_replaced_or_removed_goes_on_working(running, device, command, value):
    run(*command.split(), device / "brightness", check=True)
    running.becomes("Brightness", value)
    eventually((device / "brightness").exists)
    (device / "brightness").write_text("77")
    running.becomes("Brightness", 77)


async def test_the_daemons_writes_never_come_back_nor_leave_a_file_empty(running, device, peer):
    client = await peer()
    await client.call_ok("SetBrightness", "uu", 1000, 0)
    await client.until(lambda: (device / "actual_brightness").read_text() == "1000\n")
    await client.call_ok("SetBrightness", "uu", 1, 600)
    targets, actual = set(), None
    while actual != 1:
        targets.add(int((device / "brightness").read_text()))
        actual = int((device / "actual_brightness").read_text())
    await client.until(lambda: len(client.heard("Changed")) == 2)
    assert targets <= {1000, 1}
    assert (client.heard("Changed"), running.get("Brightness")) == (
        [[1000, "dbus"], [1, "dbus"]],
        1,
    )


async def test_a_client_write_is_never_lost_to_the_daemons_own(running, device, peer):
    client = await peer()
    for value in range(100, 200):
        await client.call_ok("SetBrightness", "uu", 900, 0)
        # Every other write repeats what the file may still hold.
        (device / "brightness").write_text(f"{value // 2}\n")
        await client.until(lambda: client.heard("Changed")[-1:] == [[value // 2, "file"]])  # noqa: B023
        client.signals.clear()
    assert running.get("Brightness") == 99


def in_sysfs(running, command):
    """Run a command with the tree at /sys/class/backlight, in a mount namespace of its own."""
    # light keeps its settings in /etc when it runs as root.
    script = f"""set -e
        mount -t tmpfs none /etc
        [ -d /sys/class/backlight ] || mount -t tmpfs none /sys/class
        mkdir -p /sys/class/backlight /sys/class/leds
        mount --bind {shlex.quote(str(running.tree))} /sys/class/backlight
        {command}"""
    as_root = [] if os.getuid() == 0 else ["--map-root-user"]
    done = run(
        "unshare",
        "--mount",
        *as_root,
        "sh",
        "-c",
        script,
        env=os.environ | {"HOME": str(running.folder)},
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    ("setter", "getter", "reading"),
    [
        ("brightnessctl -q set 40%", "brightnessctl get", "650"),
        ("light -S 40", "light -G", "65.00"),
    ],
)
def test_real_clients(running, device, setter, getter, reading):
    in_sysfs(running, setter)
    running.becomes("ActualBrightness", 400)
    assert running.milliamps() == [8, 8]
    running.set("Brightness", "u", 650)
    eventually(lambda: in_sysfs(running, getter), reading)


def test_the_folder_outlives_the_daemon_for_the_sake_of_a_bind_mount(running):
    inode = running.tree.stat().st_ino
    running.stop()
    assert list(running.tree.iterdir()) == []
    assert running.start(board()).tree.stat().st_ino == inode
