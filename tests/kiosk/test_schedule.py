"""How times are written, and what a schedule says at a given moment."""

import sys
from datetime import datetime

import pytest

from tests.boards import board
from wledd.base.errors import UsageError
from wledd.policy.schedule import verdict
from wledd.settings.kiosk import PeriodSettings

pytestmark = pytest.mark.usefixtures("zone")


def period(start, until, percent=0, **more):
    return PeriodSettings.model_validate({"from": start, "until": until, "percent": percent} | more)


def at(text):
    return datetime.fromisoformat(text).timestamp()


def entry(**keys):
    keys = {"from": '"1:23"', "until": '"4:56"', "percent": 0} | keys
    lines = [f"{key} = {value}" for key, value in keys.items() if value is not None]
    return "\n".join([board(), "[[backlight.panel.schedule]]", *lines])


@pytest.mark.parametrize(
    ("written", "minutes"),
    [
        ('"7:00"', 420),
        ('" 07:00 "', 420),
        ("07:00:00", 420),
        ('"22:30:00"', 1350),
        ('"10:30 pm"', 1350),
        ('"10:30PM"', 1350),
        ('"10:30\u202fp.m."', 1350),
        ('"7am"', 420),
        ('"12:15 am"', 15),
        ('"12 pm"', 720),
        ('"Noon"', 720),
        ('"midnight"', 0),
        ('"24:00"', 1440),
    ],
)
def test_times_as_people_type_them(panel, written, minutes):
    assert panel(entry(until=written)).schedule[0].until_s == 60 * minutes


def test_a_bare_time_with_no_seconds_is_read_where_toml_allows_it(panel):
    if sys.version_info >= (3, 15):  # It has TOML 1.1.
        assert panel(entry(until="22:00")).schedule[0].until_s == 22 * 3600
    else:
        with pytest.raises(UsageError, match="in quotes"):
            panel(entry(until="22:00"))


@pytest.mark.parametrize(
    ("written", "days"),
    [
        ('["Mon", "tuesday", "thurs"]', (0, 1, 3)),
        ('"weekend"', (5, 6)),
        ('"mon-wed, fri"', (0, 1, 2, 4)),
        ('["sat-tue"]', (0, 1, 5, 6)),
    ],
)
def test_days_as_people_type_them(panel, written, days):
    assert panel(entry(days=written)).schedule[0].days == days


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"from": '"25:00"'}, "a day ends at 24:00"),
        ({"from": '"24:00"'}, 'starts at "0:00"'),
        ({"from": '"7:60"'}, "up to 59"),
        ({"from": '"7:5"'}, "two digits"),
        ({"from": '"7"'}, "minutes are missing"),
        ({"from": '"22.30"'}, "put a colon"),
        ({"from": '"2230"'}, "put a colon"),
        ({"from": '"13:00 pm"'}, "from 1 to 12"),
        ({"from": '"22:00 UTC"'}, "no time zone"),
        ({"from": '"22:00+01:00"'}, "no time zone"),
        ({"from": '"22:00-07:00"'}, "one time in from"),
        ({"from": '"sunset"'}, "the sun"),
        ({"from": '""'}, "not a time"),
        ({"from": "22"}, "in quotes"),
        ({"from": "2026-01-01T22:00:00"}, "has a date"),
        ({"from": None}, r"schedule\[0\].from is missing"),
        ({"from": None, "form": '"1:00"'}, "did you mean from"),
        ({"until": '"1:23 am"'}, "a whole day is"),
        ({"days": '["mon", "funday"]'}, '"funday" is not a day'),
        ({"days": '["s"]'}, '"s" is not a day'),
        ({"days": "[1]"}, "name the days"),
        ({"days": "[]"}, "a list of days"),
        ({"percent": 20, "wake_s": 5}, "with wake_percent, or with percent = 0"),
        ({"percent": 20, "wake_percent": 20}, "more than percent"),
    ],
)
def test_anything_else_is_refused_with_its_cause(panel, keys, cause):
    with pytest.raises(UsageError, match=cause):
        panel(entry(**keys))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"idle": {"dim_after_s": 60, "off_after_s": 30}}, "more than dim_after_s"),
        ({"schedule": {"from": "1:00"}}, "a list of tables with from, until"),
        ({"schedule": [{"from": "1:00", "until": "2:00", "percent": 0}] * 65}, "up to 64"),
    ],
)
def test_tables_that_make_no_sense(panel, settings, cause):
    with pytest.raises(UsageError, match=cause):
        panel(board(**settings))


@pytest.mark.parametrize(
    ("now", "percent", "dark", "until"),
    [
        ("2026-06-05 20:59:59", 100, False, "2026-06-05 21:00"),
        ("2026-06-05 21:00", 40, False, "2026-06-05 23:00"),
        ("2026-06-06 00:00", 10, True, "2026-06-06 06:00"),
        ("2026-06-06 03:00", 5, True, "2026-06-06 06:00"),
        ("2026-06-06 06:00", 40, False, "2026-06-06 07:00"),
        ("2026-06-06 23:30", 40, False, "2026-06-07 02:00"),
    ],
)
def test_the_lowest_cap_wins_and_a_night_belongs_to_the_day_it_starts(now, percent, dark, until):
    """The 5th is a Friday."""
    periods = [period("21:00", "7:00", 40), period("23:00", "6:00", days="fri")]
    found = verdict([*periods, period("2:00", "4:00", 5)], at(now))
    assert (found.percent, found.dark, found.until) == (percent, dark, at(until))


def test_a_clock_that_starts_in_1970():
    assert verdict([period("22:00", "7:00")], 5).stale_at == 6 * 3600


def test_whole_days_join_up():
    weekend = [period("0:00", "24:00", days="weekend")]
    assert verdict(weekend, at("2026-06-06 09:00")).until == at("2026-06-08 00:00")
    assert verdict(weekend, at("2026-06-08 00:00")).until == at("2026-06-13 00:00")
    assert verdict([period("0:00", "24:00")], at("2026-06-06 09:00")).until == 0


@pytest.mark.parametrize(
    ("start", "until", "first", "last"),
    [
        # 02:00 becomes 03:00, at 01:00 UTC.
        ("22:00", "7:00", "2026-03-28 21:00Z", "2026-03-29 05:00Z"),
        ("2:30", "7:00", "2026-03-29 01:00Z", "2026-03-29 05:00Z"),
        ("22:00", "2:30", "2026-03-28 21:00Z", "2026-03-29 01:00Z"),
        # 03:00 becomes 02:00, at 01:00 UTC.
        ("22:00", "7:00", "2026-10-24 20:00Z", "2026-10-25 06:00Z"),
        ("2:30", "7:00", "2026-10-25 00:30Z", "2026-10-25 06:00Z"),
        ("22:00", "2:30", "2026-10-24 20:00Z", "2026-10-25 00:30Z"),
    ],
)
def test_daylight_saving_neither_skips_nor_repeats_a_period(start, until, first, last):
    first, last = int(at(first)), int(at(last))
    moments = range(first - 7200, last + 7200, 600)
    dark = [moment for moment in moments if verdict([period(start, until)], moment).dark]
    assert dark == list(range(first, last, 600))
    assert verdict([period(start, until)], first).stale_at == last
