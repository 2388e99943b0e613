"""Orders in which the loop and a bus's thread can take turns. Each test chooses one."""

import asyncio

import pytest

from tests.boards import GPIO, MP3314A, MP3318, board
from tests.chips.conftest import Bench
from tests.rig import refuse
from wledd.chips.levels import OFF, Output
from wledd.core._bus_thread import BusThread
from wledd.core.chip import Chip
from wledd.core.runner import ChipRunner, Frame, Report
from wledd.links.base import LinkError

LIT = Frame(Output(1000), 1)


class SteppedThread(BusThread):
    """Runs its jobs only when it is told to. The loop does not run meanwhile."""

    def __init__(self):
        self.jobs = []

    def submit(self, job):
        self.jobs.append(job)

    def call_at(self, loop, when_s, action):
        raise NotImplementedError

    def work(self):
        while self.jobs:
            self.jobs.pop(0)()


class Stepped(Bench):
    def __init__(self, backlight):
        super().__init__(backlight)
        self.thread = SteppedThread()
        self.reports = []
        self.runner = ChipRunner(self.driver, self.thread, self.reports.append)

    async def settle(self):
        """Let the bus work, the loop hear, and the bus act on the answer."""
        for _ in range(2):
            self.thread.work()
            await asyncio.sleep(0)
        self.wait(1)

    def chip(self):
        faults = self.backlight.faults
        return Chip("panel", "chip", self.driver, self.thread, faults, False, lambda: None)


@pytest.fixture
def stepped(panel):
    return lambda chip, **settings: Stepped(panel(board(chip, **settings)))


async def test_only_the_newest_frame_and_one_poll_wait(stepped):
    b = stepped(MP3318)
    for code in 100, 200, 300:
        b.runner.show(Frame(Output(code), 1))
        b.runner.poll()
    assert len(b.thread.jobs) == 2
    await b.settle()
    assert [report.shown.output.code for report in b.reports if report.shown] == [300]


async def test_a_frame_that_comes_while_a_dark_chip_is_first_read_waits_for_the_loop(stepped):
    b = stepped(MP3318)
    b.board.before_operation = lambda operation: b.runner.show(LIT)
    b.runner.poll()
    b.thread.work()
    b.wait(1)
    assert b.ma == 0
    await b.settle()
    assert b.reports[0].went_dark and b.ma > 0


async def test_a_frame_that_is_withdrawn_while_connecting_is_never_shown(stepped):
    b = stepped(MP3318)
    b.runner.show(Frame(OFF, 0))
    await b.settle()
    b.runner.reprogram()
    b.runner.show(LIT)
    b.board.before_operation = lambda operation: b.runner.show(Frame(OFF, 0))
    await b.settle()
    assert {report.shown.output for report in b.reports} == {OFF}


async def test_the_answer_to_one_fall_does_not_light_a_chip_after_the_next(stepped):
    b = stepped(MP3318)
    b.runner.show(LIT)
    await b.settle()
    b.model.power_loss()
    b.runner.poll()
    b.thread.work()
    # The second fall is queued ahead of the answer to the first.
    b.runner.cycle()
    await asyncio.sleep(0)
    b.thread.work()
    b.wait(1)
    assert b.ma == 0
    await b.settle()
    assert b.ma > 0


async def test_a_fade_does_not_repeat_a_blink_before_the_loop_has_heard(stepped):
    b = stepped(MP3314A | {"enable_gpio": GPIO, "riset_kohm": 25, "max_current_ma": 10})
    b.board.before_operation = refuse(" read ")
    for code in 100, 101, 102:
        b.runner.show(Frame(Output(code), 1))
        b.runner.poll()
        b.thread.work()
    await b.settle()
    assert sum(report.blinked for report in b.reports) == 1
    b.board.before_operation = lambda operation: None
    b.runner.show(Frame(Output(103), 1))
    b.runner.poll()
    await b.settle()
    assert b.ma > 0


async def test_a_closed_runner_does_not_lend_its_driver(stepped):
    b = stepped(MP3318)
    b.runner.show(LIT)
    await b.settle()
    b.runner.close()
    used = asyncio.create_task(b.runner.use(lambda: None))
    await b.settle()
    with pytest.raises(LinkError, match="closed"):
        await used


async def test_a_fall_is_announced_even_if_the_supply_explains_the_silence_after_it(stepped):
    b = stepped(MP3318 | {"power": "external"}, display={})
    chip, falls = b.chip(), []
    chip.went_dark.listen(lambda: falls.append(chip.online))
    chip._on_report(Report("no answer", None, set(), set(), polled=False, went_dark=True))
    chip.close()
    assert falls == [None]


async def test_it_stays_known_that_a_chip_was_found_lit_and_put_out(stepped, caplog):
    caplog.set_level("INFO")
    b = stepped(MP3314A)
    b.start(1000)
    b.driver.close()
    b.driver = stepped(MP3314A | {"strings": [1]}).settings.driver(b.board, None)
    chip = b.chip()
    chip.runner.poll()
    await b.settle()
    assert chip.runner.darkened_for
    assert caplog.text.count("had to be put out") == 1
