"""When the time can be believed, with made-up hardware clocks. The system tests have real ones."""

import time

import pytest

from wledd.base.seen import Seen
from wledd.host import wall_clock

HOUR = 3600


@pytest.fixture
async def clock(tmp_path, monkeypatch):
    """In Tokyo, with no NTP."""
    monkeypatch.setattr(wall_clock, "_RTCS", tmp_path)
    monkeypatch.setattr(wall_clock, "_ADJTIME", tmp_path / "adjtime")
    monkeypatch.setattr(wall_clock, "_synchronised", lambda: False)
    monkeypatch.setenv("TZ", "JST-9")
    clock = wall_clock.WallClock(lambda: None, Seen())
    yield clock
    clock.close()
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("ahead_s", "kept_in", "known"),
    [
        ([0], "UTC", True),
        ([-120], "UTC", True),
        ([9 * HOUR], "UTC", False),
        ([-9 * HOUR], "UTC", False),
        ([9 * HOUR], "LOCAL", True),
        ([0], "LOCAL", False),
        ([-50 * 8760 * HOUR, 9 * HOUR], "UTC", False),
        ([-50 * 8760 * HOUR, 0], "UTC", True),
    ],
)
async def test_a_hardware_clock_counts_only_if_the_system_has_its_time(
    clock, tmp_path, ahead_s, kept_in, known
):
    (tmp_path / "adjtime").write_text(f"0.0 0 0.0\n0\n{kept_in}\n")
    for number, seconds in enumerate(ahead_s):
        (tmp_path / f"rtc{number}").mkdir()
        (tmp_path / f"rtc{number}/since_epoch").write_text(f"{int(time.time() + seconds)}\n")
    assert clock.known() == known


@pytest.mark.parametrize(("synchronised", "within_s"), [(False, 60), (True, HOUR)])
async def test_an_unknown_time_is_asked_about_each_minute(
    clock, monkeypatch, synchronised, within_s
):
    monkeypatch.setattr(wall_clock, "_synchronised", lambda: synchronised)
    clock.set_alarm(time.time() + HOUR)
    with open(f"/proc/self/fdinfo/{clock._alarm}") as about:  # noqa: PTH123
        left_s = int(about.read().split("it_value: (")[1].split(",")[0])
    assert within_s - 30 < left_s <= within_s
