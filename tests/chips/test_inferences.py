"""Each chip declares its own inferences, and its page in the manual lists the same ones."""

from importlib import import_module
from pathlib import Path

import pytest

from tests.boards import MP3309C, MP3314A, pin
from wledd.chips import MODELS, mp3309c, settings_class
from wledd.chips._inferences import Doubt, Doubts, Inference

PAGES = Path(__file__).parents[2] / "docs/chips"
MP3309C_PWM = MP3309C | {"dimming": "pwm", "pwm": pin(0)}
FAULT_BITS = "fault bits may stay set or clear on read; both are handled"


def names_on_page(model):
    _, _, below = (PAGES / f"{model}.md").read_text().partition("\n## Inferences\n")
    section, _, _ = below.partition("\n## ")
    rows = [line for line in section.splitlines() if line.startswith("|")]
    return [row.split("|")[1].strip(" `") for row in rows[2:]]


@pytest.mark.parametrize("model", MODELS)
def test_a_chips_page_has_one_row_for_each_inference_that_it_declares(model):
    constants = vars(import_module(f"wledd.chips.{model}")).values()
    declared = [each.name for each in constants if isinstance(each, Inference)]
    assert sorted(names_on_page(model)) == sorted(declared)


def test_only_the_inference_that_a_doubt_names_counts_as_checked():
    checked = Inference("rise", "it rises in {ms} ms")
    worded_alike = Inference("rise when cold", "it rises in 5 ms when cold")

    class Sixth(mp3309c.Settings):
        def _inferences(self):
            yield checked.given(ms=5)
            yield worded_alike

    doubts = Doubts(doubts=(Doubt("rise", "it rises", settles=checked),))
    assert list(doubts.beyond_reach(Sixth(**MP3309C))) == ["it rises in 5 ms when cold"]


def test_a_chip_that_lists_its_inferences_as_text_has_them_reported():
    class Older(mp3309c.Settings):
        def inferences(self):
            yield "it wakes in time"

    chip = Older(**MP3309C)
    assert list(chip._doubts().beyond_reach(chip)) == ["it wakes in time"]


def test_the_released_doubts_still_answer():
    from wledd.chips.doubts import doubts_about

    chip = mp3309c.Settings(**MP3309C_PWM)
    doubts = doubts_about(chip)
    [steady] = doubts.doubts
    assert steady.name == "min_duty"
    assert steady.keyword in "the converter regulates at 1% duty"
    assert list(doubts.beyond_reach(chip)) == [FAULT_BITS]

    latch = doubts_about(settings_class("mp3314a")(**MP3314A)).latch
    assert latch == (0xFF, False, "trust_level_latch")
