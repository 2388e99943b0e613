import re
from pathlib import Path

import pytest

from wledd.core.life import KEPT_DARK, TRANSITIONS, Happening, State, after


def run(state, story):
    for name in story.split():
        state = after(state, Happening[name])
    return state


@pytest.mark.parametrize(
    ("story", "end"),
    [
        ("LIT", "READY"),
        ("DARK RELOADED", "STARTING"),
        ("LIT FAILED FAILED", "OFFLINE"),
        ("FAILED LIT LIT", "ON_TRIAL"),
        ("FAILED DARK LIT PASSED", "READY"),
        ("FAILED LIT DARK PASSED", "RETURNED"),
        ("BLINKED FAILED", "BACKING_OFF"),
        ("BLINKED WANTED", "OFFLINE"),
        ("LIT TRIPPED WANTED RELOADED", "RESTING"),
        ("LIT TRIPPED DUE LIT GAVE_UP", "LOCKED"),
        ("GAVE_UP CLEARED LIT PASSED", "READY"),
    ],
)
def test_stories(story, end):
    assert run(State.STARTING, story) is State[end]


def test_only_clearing_unlocks():
    assert [h for h in Happening if after(State.LOCKED, h) is not State.LOCKED] == [
        Happening.CLEARED
    ]


@pytest.mark.parametrize("state", sorted(KEPT_DARK, key=str))
def test_no_late_report_lights_a_chip_that_is_kept_dark(state):
    assert run(state, "LIT DARK PASSED FAILED BLINKED") is state


@pytest.mark.parametrize("state", State)
def test_every_state_has_a_way_back(state):
    assert run(state, "CLEARED LIT PASSED") is State.READY


def test_after_trouble_the_only_way_to_ready_is_a_trial():
    ways = {s for s, row in TRANSITIONS.items() if State.READY in row.values()}
    assert ways == {State.STARTING, State.ON_TRIAL}


def test_the_manual_draws_the_table():
    page = (Path(__file__).parents[2] / "docs/chip-states.md").read_text()
    page = page.split("# A chip's life\n")[1].split("\n#")[0]
    trouble = {Happening.FAILED, Happening.BLINKED, Happening.TRIPPED, Happening.GAVE_UP}
    active = [state for state in State if state not in KEPT_DARK]
    drawn = {
        (state, Happening[name], State[end])
        for start, end, names in re.findall(r"^ *(\w+) --> (\w+): (.+)$", page, re.M)
        for state in (active if start == "Active" else [State[start]])
        for name in names.split(", ")
    }
    assert drawn == {(s, h, end) for s, row in TRANSITIONS.items() for h, end in row.items()}
    assert all(trouble <= set(TRANSITIONS[state]) for state in active)
