"""What `wledctl --help` shows."""

import argparse
import re

import pytest

from wledd.cli import parsers

SHARED = ["--bus", "session", "-d", "panel", "--all", "--json"]


def output(capsys, *words):
    with pytest.raises(SystemExit):
        parsers.wledctl().parse_args(words)
    return "".join(capsys.readouterr())


def test_every_command_is_listed_once_in_a_short_group(capsys):
    groups = re.findall(r"^\w.*:\n((?:  .*\n)+)", output(capsys, "--help"), re.M)
    listed = [re.findall(r"^  (\S+)", group, re.M) for group in groups]
    actions = parsers.wledctl()._actions
    (commands,) = (each for each in actions if isinstance(each, argparse._SubParsersAction))
    assert sorted(name for group in listed for name in group) == sorted(commands.choices)
    assert max(map(len, listed)) <= 8


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("set 5", "--bus -d --all --json"),
        ("status", "--bus -d --json"),
        ("reload", "--bus --json"),
        ("check board.toml", "--json"),
        ("replay walk.csv --config board.toml", "-d"),
        ("install", ""),
        ("sim light 5", "--bus --json"),
    ],
)
def test_shared_options_are_shown_where_they_act_and_accepted_everywhere(capsys, command, shown):
    words = command.split()
    found = re.findall(r"^  (--bus|-d|--all|--json)\b", output(capsys, *words, "--help"), re.M)
    assert found == shown.split()
    for line in (SHARED + words, words + SHARED):
        given = parsers.wledctl().parse_args(line)
        assert (given.bus, given.device, given.all, given.json) == ("session", "panel", True, True)


@pytest.mark.parametrize("command", ["set 5", "on", "off", "idle"])
@pytest.mark.parametrize("fade", ["600001", "-1", "2s", "1.5", "99999999999"])
def test_a_wrong_fade_states_the_real_range(capsys, command, fade):
    assert output(capsys, *command.split(), "--fade", fade).endswith("0 to 600000\n")
