import subprocess
import sys
import zipfile
from itertools import product
from pathlib import Path

import pytest

from wledd.base.errors import UsageError
from wledd.recordings import traces


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **columns):
        path = tmp_path / "trace.csv"
        path.write_bytes(text.encode(encoding))
        return traces.read_trace(path, columns.get("time"), columns.get("lux"))

    return read


EXPORTS = [
    "t_s,lux\n0,1234.5\n2,0\n4,7\n",
    "\ufefft_s,lux\r\n0,1234.5\r\n\r\n2,0\r\n,\r\n4,7",
    "sep=;\nZeit;Lux\n0;1234,5\n2;0\n4;7\n",
    "t_s;lux\n0,0;1.234,5\n2,0;0\n4,0;7\n",
    't_s,lux\n0,"1,234.5"\n2,0\n4,7\n',
    't_s,lux\n0,"1234,5"\n2,0\n4,7\n',
    "t_s\tlux\n0\t1 234,5\n2\t0\n4\t7\n",
    "t_s  lux\n0  1234.5\n2  0\n4  7\n",
    "Light over time, in lux\n\nIlluminance (lx),Note,Time (s)\n1.2345E3,a,0\n0,,2\n7,b,4\n",
    "# t_s,lux\n0,1234.5\n# moved\n2,0\n4,7\n",
    "time,light\nms,lx\n0,1234.5\n2000,0\n4000,7\n",
    "```csv\nt_s,lux\ns,\n0,1234.5\n2,0\n4,7\n```\n",
    "t_ms,klx\n0,1.2345\n2000,0\n4000,0.007\n",
    "t_s,lux\n0,1234.5 lx\n2,0 lx\n4,7 lx\n",
    "t_s,lux\n4,7\n2,0\n0,1234.5\n",
    "timestamp,lux\n1717164000000,1234.5\n1717164002000,0\n1717164004000,7\n",
    "timestamp,lux\n2024-03-31T01:59:58+01:00,1234.5\n2024-03-31T03:00:00+02:00,0\n"
    "2024-03-31T01:00:02Z,7\n",
    "Date,Time,Lux\n31.05.2024,23:59:58,1234.5\n01.06.2024,00:00:00,0\n01.06.2024,00:00:02,7\n",
    "time,lux\n5/31/24 11:59:58 PM,1234.5\n6/1/24 12:00:00 AM,0\n6/1/24 12:00:02 AM,7\n",
    "time,lux\n23:59:58,1234.5\n00:00:00,0\n00:00:02,7\n",
    "DATE/TIME;MS;LIGHT;RED LIGHT\n01/02/2024 10:00:00;0;1234.5;1\n01/02/2024 10:00:02;0;0;1\n"
    "01/02/2024 10:00:04;0;7;1\n",
    "timestamps,illuminances\n0,1234.5\n2,0\n4,7\n",
    "times,values\n0,1234.5\n2,0\n4,7\n",
    "Dates,Times,Lights\n31-May-24,23:59:58,1234.5\n1-Jun-24,0:00:00,0\n1-Jun-24,0:00:02,7\n",
    "time;lux\nMay 31, 2024 11:59:58 PM;1234.5\nJune 1, 2024 12:00:00 AM;0\n"
    "June 1, 2024 12:00:02 AM;7\n",
    "time,lux\nFri May 31 23:59:58 CEST 2024,1234.5\nSat Jun  1 00:00:00 CEST 2024,0\n"
    "Sat Jun  1 00:00:02 CEST 2024,7\n",
    "time,lux\nSun Mar 31 2024 01:59:58 GMT+0100 (CET),1234.5\n"
    "Sun Mar 31 2024 03:00:00 GMT+0200 (CEST),0\nSun Mar 31 2024 03:00:02 GMT+0200 (CEST),7\n",
    "time,lux\n2024/05/06 23:59:58.5,1234.5\n2024/05/07 00:00:00.5,0\n2024/05/07 00:00:02.5,7\n",
    "t_s,lux\n0,1234.5\n2,0\nSubtotal,1234.5\n4,7\n\nAverage:,413.8\n,1241.5\nEnd of log\n",
    "n,t_s,lux\n1,0,1234.5\n2,2,0\n3,4,7\nTotal (3 rows),,1241.5\n",
]


@pytest.mark.parametrize("text", EXPORTS)
def test_exports_give_the_same_samples(read, text):
    trace = read(text)
    assert trace.times_s == [0, 2, 4]
    assert trace.lux == pytest.approx([1234.5, 0, 7])


@pytest.mark.parametrize("encoding", ["utf-16", "latin-1"])
def test_encodings(read, encoding):
    assert read("Zeit;Beleuchtungsstärke\n0;5\n", encoding) == ([0], [5])


def test_columns_can_be_named(read):
    assert read("a,lux,B\n1,2,3\n", time="A", lux="b") == ([1], [3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no samples"),
        ("t_s,lux\n", "no samples below the header on line 1"),
        ("0,5\n2,6\n", "no header.*line 1"),
        ("2023-05-08,15:03:00,21,500\n", "no header.*--lux-column"),
        ("date,time,celsius\n2023-05-08,15:03:00,21\n", "no header.*--lux-column"),
        ("2023-05-09,10:00:00,1\n2023-05-08,10:00:02,1\n", "line 2.*earlier"),
        ("2023-05-08,10:00:00,1\n2023-05-08,2\n", "line 2: expected 3 values"),
        ("t_s,lux left,lux right\n0,1,2\n", "line 1.*--lux-column"),
        ("t_s,lux\n0,5\n\n2,dark\n", "line 4: lux 'dark' is not a number"),
        ("t_s,lux\n#DIV/0!,5\n2,5\n", "line 2.*not a number"),
        ("t_s,lux\n0,nan\n", "no row has a reading"),
        ("t_s,lux\n0,1_0\n", "line 2.*not a number"),
        ("t_s,lux\n0,-1.5\n", "line 2.*negative"),
        ("t_s,sensor,lux\n0,left,1\n1,right,2\n", "rows mix sensors"),
        ("timestamp,lux\n5000000000000,1\n5000200000000,2\n", "line 2.*--time-unit"),
        ("timestamp,lux\n2000000000000,1\n2000200000000,2\n", "line 2.*--time-unit"),
        ("t_s,lux\n0,5\n2\n", "line 3: expected 2 values"),
        ("t_s,lux\n0,5,5\n", "line 2: expected 2 values"),
        ("t_s,lux\n0,5\n4,5\n2,5\n", "line 4.*earlier"),
        ("t_s,lux\n0,5\n1e300,5\n", "line 3.*too large"),
        ("t_s;lux\n0;1.234\n2;900\n", "line 2.*decimals or thousands"),
        ("t_s;lux\n0;1,5\n2;2.5\n", "line 3.*decimal mark"),
        ("time,lux\n10:00,1\n10:01,1\n", "line 2.*hours:minutes"),
        ("time,lux\n45443.5,1\n45443.50002,1\n", "line 2.*day number"),
        ("time,lux\n2024-05-31T10:00Z,1\n2024-05-31T10:01,1\n", "line 3.*time zone"),
        ("time,lux\n31 May 2024 10:00,1\n32 May 2024 10:00,1\n", "line 3.*not a date"),
        ("time,lux\n31 Mar 2024 1:59 CET,1\n31 Mar 2024 3:00 CEST,1\n", "line 3.*time zone"),
        ("time,lux\n2024-05-31 10:00,1\n2024-05-31 10:00,2\n", "all its rows have the same time"),
        ("t_s,lux\n0,5\nlater,6\n4,7\n", "line 3.*not a number"),
        ("t_s,lux\n0,\x1b[2J\n", r"line 2: lux '\\x1b"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(UsageError, match=message):
        read(text)


def test_too_many_lines_are_refused(read):
    with pytest.raises(UsageError, match="limit of 2,000,000 lines"):
        read("t_s,lux\n" + "0,1\n" * traces.LIMIT_LINES)


@pytest.mark.parametrize(
    ("name", "options", "times_s", "lux", "said"),
    [
        (
            "one-row-per-sensor.csv",
            {"lux_column": "value"},
            [0, 1],
            [100, 200],
            "skipped 1 row not",
        ),
        ("whole-seconds-and-ms.csv", {}, [0, 0.5, 1, 1.5], [100, 200, 300, 400], None),
        ("ns-since-boot.csv", {"time_unit": "ns"}, [0, 0.2, 0.4], [100, 200, 300], None),
        ("r-row-names.csv", {}, [0, 60, 120], [100, 200, 300], None),
        ("unpadded-clock.csv", {}, [0, 3, 6], [100.5, 200.5, 300.5], None),
        ("asleep-minus-one.tsv", {}, [0, 10], [100, 300], "skipped 1 row with no reading"),
        ("nan-cell.csv", {}, [0, 60], [100, 300], "skipped 1 row with no reading, from line 3"),
        ("day-month-midnight.txt", {}, [0, 30, 60], [100, 200, 300], "as day/month"),
        (
            "no-header.csv",
            {"time_column": "1", "lux_column": "2"},
            [0, 30, 60],
            [100.5, 200.5, 300.5],
            "taking it as seconds",
        ),
        ("two-columns-value.csv", {}, [0, 1, 2], [100, 200, 300], "taking it as milliseconds"),
        ("month-names.csv", {}, [0, 30, 60], [100, 200, 300], None),
        ("total-row.csv", {}, [0, 1, 2], [100, 200, 300], "skipped 1 row with no time"),
        (
            "minute-stamps.csv",
            {},
            [0, 20, 40, 60, 80, 100],
            [100, 5000, 100, 200, 300, 400],
            "evenly over 60 s",
        ),
    ],
)
def test_loggers_files_are_read_and_each_guess_is_said(name, options, times_s, lux, said):
    notes = []
    trace = traces.read_trace(Path(__file__).parent / "shapes" / name, tell=notes.append, **options)
    assert trace == (times_s, lux)
    assert said in "\n".join(notes) if said else not notes


def test_just_under_zero_is_dark_and_minus_one_is_no_reading(tmp_path):
    (path := tmp_path / "trace.csv").write_text("t_s,lux\n0,5\n1,-0.3\n2,-1\n3,-1.0\n4,-0.0\n")
    notes = []
    trace = traces.read_trace(path, tell=notes.append)
    assert (trace.times_s, list(map(str, trace.lux))) == ([0, 1, 4], ["5.0", "0.0", "0.0"])
    assert "skipped 2 rows with no reading" in notes[0]
    assert "taking 1 row just under 0 lux as dark" in notes[1]


# Three moments, 2 s and then a day and 2 s apart. The first step passes midnight.
DATES_AND_CLOCKS = [
    (["2023-05-08", "2023-05-09", "2023-05-10"], ["23:59:58", "00:00:00", "00:00:02"]),
    (["2023-05-08", "2023-05-09", "2023-05-10"], ["23:59:58", "0:00:00", "0:00:02"]),
    (["2023-05-08", "2023-05-09", "2023-05-10"], ["23:59:58.5Z", "00:00:00.5Z", "00:00:02.5Z"]),
    (["2023/05/31", "2023/06/01", "2023/06/02"], ["23:59:58", "00:00:00", "00:00:02"]),
    (["20231231", "20240101", "20240102"], ["23:59:58", "00:00:00", "00:00:02"]),
    (["23/05/08", "23/05/09", "23/05/10"], ["23:59:58", "00:00:00", "00:00:02"]),
    (["08.05.2023", "09.05.2023", "10.05.2023"], ["23:59:58", "00:00:00", "00:00:02"]),
    (["08/05/2023", "09/05/2023", "10/05/2023"], ["23:59:58", "00:00:00", "00:00:02"]),
    (["5/8/23", "5/9/23", "5/10/23"], ["11:59:58 PM", "12:00:00 AM", "12:00:02 AM"]),
    (["08-May-23", "09-May-23", "10-May-23"], ["23:59:58", "00:00:00", "00:00:02"]),
    (["8 May 2023", "9 May 2023", "10 May 2023"], ["23:59:58", "00:00:00", "00:00:02"]),
]


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "|", " "])
@pytest.mark.parametrize(("dates", "clocks"), DATES_AND_CLOCKS)
def test_a_date_and_a_time_in_two_columns_need_no_header(read, separator, dates, clocks):
    lines = [separator.join(row) for row in zip(dates, clocks, ["500", "0", "7.5"], strict=True)]
    *time_columns, lux = (str(i + 1) for i in range(len(lines[0].split(separator))))
    time_columns = [None, *time_columns[: -1 if clocks[0].endswith("M") else None]]
    for time, lux_column in product(time_columns, [None, lux]):
        trace = read("\n".join(lines), time=time, lux=lux_column)
        assert trace == ([0, 2, 86404], [500, 0, 7.5]), (time, lux_column)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("23:59:58,2023-05-08,1.5\n00:00:00,2023-05-10,2\n", {}),
        ("1.5,2023-05-08,23:59:58\n2,2023-05-10,00:00:00\n", {}),
        ("2023-05-08T23:59:58,1.5\n2023-05-10T00:00:00,2\n", {}),
        ("2023-05-08 23:59:58,1.5,\n2023-05-10 0:00:00,2,\n", {}),
        ("08.05.2023 23:59:58,250 1,5\n10.05.2023 00:00:00,250 2\n", {}),
        ("08.05.2023 23:59:58 1,5\n10.05.2023 00:00:00 2\n", {"time": "1", "lux": "3"}),
        ("May 8, 2023,23:59:58,1.5\nMay 10, 2023,00:00:00,2\n", {}),
        ("2023-05-08,23:59:56,NaN\n2023-05-08,23:59:58,1.5\n2023-05-10,00:00:00,2\n", {}),
        ("Hall,,\n\n2023-05-08,23:59:58,1.5\n2023-05-10,00:00:00,2\n", {}),
        ("2023-05-08,23:59:58,21,1.5\n2023-05-10,00:00:00,22,2\n", {"lux": "4"}),
        ("2023-05-08,7,23:59:58,1.5\n2023-05-10,7,00:00:00,2\n", {"time": "3", "lux": "4"}),
        ("Day,Time,Lux\n2023-05-08,23:59:58,1.5\n2023-05-10,00:00:00,2\n", {}),
        ("Date,Lux,Heure\n2023-05-08,1.5,23:59:58\n2023-05-10,2,00:00:00\n", {}),
        ("Date,Heure,Lux\n2023-05-08,23:59:58,1.5\n2023-05-10,00:00:00,2\n", {}),
        ("Date,Time,Lux\n2023-05-08,23:59:58,1.5\n2023-05-10,00:00:00,2\n", {"time": "Date"}),
        ("a,b,c\n2023-05-08,23:59:58,1.5\n2023-05-10,00:00:00,2\n", {"time": "1", "lux": "3"}),
    ],
)
def test_the_date_and_the_time_are_joined_wherever_they_stand(read, text, columns):
    assert read(text, **columns) == ([0, 86402], [1.5, 2])


def test_columns_that_were_found_by_their_looks_are_told(tmp_path):
    (path := tmp_path / "trace.csv").write_text("2023-05-08,15:03:00,500\n2023-05-08,15:03:30,5\n")
    notes = []
    assert traces.read_trace(path, tell=notes.append) == ([0, 30], [500, 5])
    assert notes == [
        f"{path}: taking column 3 as lux",
        f"{path}: taking columns 1 and 2 as the time",
    ]


def test_a_date_far_from_a_headed_time_is_about_something_else(read):
    text = "time,lux,calibrated\n23:59:58,1,2023-01-01\n00:00:00,2,2023-01-01\n"
    assert read(text).times_s == [0, 2]


def test_milliseconds_within_the_second_are_added(read):
    text = "time,ms,lux\n10:00:00,250,1\n10:00:00,750,2\n10:00:01,250,3\n"
    assert read(text).times_s == [0, 0.5, 1]


def test_numbered_columns_pass_over_a_header(read):
    assert read("when,what\n0,5\n2,6\n", time="1", lux="2") == ([0, 2], [5, 6])


def test_a_zip_archive_is_named_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "light.csv", "w") as archive:
        archive.writestr("light.csv", "t_s,lux\n0,1\n")
    with pytest.raises(UsageError, match="zip archive"):
        traces.read_trace(tmp_path / "light.csv")


@pytest.mark.parametrize(
    ("text", "times_s"),
    [
        ("time,lux\n10:00:00,1\n10:00:00,2\n10:00:01,3\n", [0, 0.5, 1]),
        ("t_min,lux\n0,1\n0,2\n1,3\n", [0, 30, 60]),
        ("t_s,lux\n2,3\n1,2\n1,2\n0,1\n", [0, 1, 1.5, 2]),
        ("t_s,lux\n0,1\n60,1\n60,900\n120,900\n", [0, 60, 60, 120]),
    ],
)
def test_rows_that_share_a_stamp_are_spread_unless_they_draw_a_step(read, text, times_s):
    assert read(text).times_s == times_s


@pytest.mark.parametrize(
    "text",
    [
        (Path(__file__).parent / "shapes/no-header-mixed.csv").read_text(),
        "0,bh1750,100\n1,bme280,1009\n2,bh1750,200\n3,bme280,1010\n",
        "0,5,100\n1,6,1009\n2,5,200\n3,6,1010\n",
        "0,light,100\n1,light,200\n2,pressure,1009\n",
    ],
)
def test_sensors_that_mix_under_no_heading_are_refused(read, text):
    with pytest.raises(UsageError, match="rows mix sensors"):
        read(text, time="1", lux="3")


def test_a_column_of_sensors_is_known_under_any_heading(read):
    text = "t_s,topic,reading\n0,hall/lux,100\n1,hall/temp,21\n2,hall/lux,200\n"
    assert read(text, lux="reading") == ([0, 2], [100, 200])


def test_a_column_of_remarks_is_not_one_of_sensors(read):
    assert read("0,hall,1\n1,hall,2\n2,street,3\n", time="1", lux="3").lux == [1, 2, 3]


def test_the_daemon_loads_the_policy_only_for_a_light_sensor():
    script = "import sys, wledd.cli.wledd, wledd.daemon; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "wledd.settings.ambient" in modules
    assert "wledd.policy.ambient" not in modules


def test_the_daemon_imports_neither_recordings_nor_the_date_parser():
    script = "import sys, wledd.cli.wledd, wledd.daemon, wledd.host.ambient; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "wledd.host.ambient" in modules
    assert not {"wledd.recordings", "dateutil"} & set(modules)
