from itertools import pairwise
from xml.etree import ElementTree

import pytest
from pytest import approx

from tests.ambient.room import Room, plain
from wledd.base.errors import UsageError
from wledd.cli.bringup.replay import replay

CONFIG = """
[backlight.panel]
{settings}

[[backlight.panel.chip]]
model = "mp3318"
i2c_bus = 1
max_current_ma = 20
ovp_v = 30
"""
SENSOR = 'ambient.sensor = "bh1780"\n'


@pytest.fixture
def play(tmp_path, capsys):
    def play(rows, settings=SENSOR, name="trace.csv", device=None, plot=None):
        trace, config = tmp_path / name, tmp_path / "board.toml"
        trace.write_text("t_s,lux\n" + "".join(f"{t_s},{lux}\n" for t_s, lux in rows))
        config.write_text(CONFIG.format(settings=settings))
        replay(trace, config, device, plot, None, None)
        header, *lines = capsys.readouterr().out.splitlines()
        assert header == "t_s,lux,percent"
        return [tuple(map(float, line.split(","))) for line in lines]

    return play


def test_there_is_a_row_for_each_sample_and_each_change(play):
    samples = [(t_s, 50 if t_s < 10 else 5000) for t_s in range(0, 30, 2)]
    rows = play(samples)
    assert [row[:2] for row in rows if row[0] % 2 == 0] == samples
    assert all(before[0] < after[0] for before, after in pairwise(rows))
    assert all(after[0] % 2 == 0 or after[2] != before[2] for before, after in pairwise(rows))
    percent_at = {t_s: percent for t_s, _, percent in rows}
    assert percent_at[12] > percent_at[10] + 10
    assert percent_at[16] == approx(plain(5000), abs=0.1)


def test_it_matches_the_policy_fed_at_the_daemons_rate(play):
    samples = [(7 * index, lux) for index, lux in enumerate([300, 20, 20, 0, 0, 900, 1200, 5, 5])]
    percent_at = {t_s: percent for t_s, _, percent in play(samples)}
    room = Room()
    for t_s, lux in samples[:-1]:
        room.light(lux, 7)
        assert percent_at[t_s + 7] == approx(room.percent, abs=0.11)


def test_the_boards_scale_and_floor_apply(play):
    settings = SENSOR + "max_brightness = 10\nmin_brightness = 3"
    assert {row[2] for row in play([(0, 0), (10, 200), (30, 200)], settings)} == {30, 40, 50}


def test_a_listed_scale_shows_the_level_that_is_nearest_in_lightness(play):
    # 18 % of full current is half of full lightness.
    rows = play([(0, 150), (10, 150)], SENSOR + "curve = [0, 1, 18, 50, 100]")
    assert rows[-1][2] == approx(49.5, abs=0.1)


def test_a_gap_of_years_is_skipped(play):
    rows = play([(0, 100), (1e9, 1000), (1e9 + 10, 1000)])
    assert (rows[0], rows[-1]) == ((0, 100, 45), (1e9 + 10, 1000, 70))


def test_too_long_a_recording_is_refused(play):
    with pytest.raises(UsageError, match="limit of 6,000,000 readings"):
        play([(600 * index, 5) for index in range(6000)])


def test_config_problems_are_named(play):
    with pytest.raises(UsageError, match=r"add \[backlight.panel.ambient\]"):
        play([(0, 1)], settings="")
    with pytest.raises(UsageError, match="no backlight 'lid'; it has panel"):
        play([(0, 1)], device="lid")


@pytest.mark.parametrize("samples", [[(0, 0)], [(t_s, t_s % 97) for t_s in range(5000)]])
def test_the_plot_is_small_and_keeps_names_as_text(play, tmp_path, samples):
    plot = tmp_path / "plot.svg"
    play(samples, name="<script>&\x01.csv", plot=plot)
    title = ElementTree.parse(plot).find("{http://www.w3.org/2000/svg}title")
    assert title.text == "<script>&\\x01.csv on panel"
    assert plot.stat().st_size < 100_000


@pytest.mark.parametrize(("name", "message"), [("trace.csv", "overwrite"), ("a/b.svg", "cannot")])
def test_a_bad_plot_path_is_refused(play, tmp_path, name, message):
    with pytest.raises(UsageError, match=message):
        play([(0, 1)], plot=tmp_path / name)
