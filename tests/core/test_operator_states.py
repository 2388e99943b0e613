import re
from itertools import product
from pathlib import Path

import pytest

from wledd.core._operator_states import CONTACT, GATE, Contact, Gate, Happening, after


def run(story, contact=Contact.UNCONNECTED, gate=Gate.OPEN):
    for name in story.split():
        contact, gate = after(contact, gate, Happening[name])
    return contact, gate


@pytest.mark.parametrize(
    ("story", "contact", "gate"),
    [
        ("ANSWERED", "CONNECTED", "OPEN"),
        ("ANSWERED DROPPED", "UNCONNECTED", "OPEN"),
        ("ANSWERED FAILED DROPPED", "UNREACHABLE", "OPEN"),
        ("ANSWERED FELL HEARD", "CONNECTED", "FALL_UNREPORTED"),
        ("ANSWERED FELL REPORTED HEARD", "CONNECTED", "OPEN"),
        ("ANSWERED FELL REPORTED FAILED REPORTED ANSWERED", "CONNECTED", "FALL_UNHEARD"),
        ("BLINKED DROPPED REPORTED HEARD", "WOKEN_IN_VAIN", "OPEN"),
        ("BLINKED REPORTED FAILED", "UNREACHABLE", "FALL_UNHEARD"),
        ("ENDED ANSWERED FAILED DROPPED", "CLOSED", "OPEN"),
    ],
)
def test_stories(story, contact, gate):
    assert run(story) == (Contact[contact], Gate[gate])


def test_after_any_fall_the_gate_opens_only_once_it_is_reported_and_then_heard():
    for gate, fall in product(Gate, ["FELL", "BLINKED"]):
        for names in product(Happening.__members__, repeat=3):
            story = " ".join([fall, *names])
            since_last_fall = re.split("FELL|BLINKED", story)[-1]
            heard = re.search("REPORTED.*HEARD", since_last_fall) is not None
            assert (run(story, gate=gate)[1] is Gate.OPEN) == heard, story


def test_every_state_but_closed_has_a_way_back():
    for contact, gate in product(Contact, Gate):
        end = Contact.CLOSED if contact is Contact.CLOSED else Contact.CONNECTED
        assert run("ANSWERED REPORTED HEARD", contact, gate) == (end, Gate.OPEN)


@pytest.mark.parametrize(
    ("heading", "states", "table"), [("Contact", Contact, CONTACT), ("The gate", Gate, GATE)]
)
def test_the_manual_draws_the_table(heading, states, table):
    page = (Path(__file__).parents[2] / "docs/chip-states.md").read_text()
    section = page.split(f"# {heading}\n")[1].split("\n#")[0]
    running = [state for state in Contact if state is not Contact.CLOSED]
    drawn = {
        (state, Happening[name], states[end])
        for start, end, names in re.findall(r"^ *(\w+) --> (\w+): (.+)$", section, re.M)
        for state in (running if start == "Running" else [states[start]])
        for name in names.split(", ")
    }
    assert drawn == {(s, h, end) for s, row in table.items() for h, end in row.items()}
    assert re.findall(r"^\| `(\w+)` \|", section, re.M) == list(states.__members__)
