"""The real threads of the buses, and the plain functions that a program may pass in their place."""

import asyncio
import threading

import pytest

from tests.boards import MP3318, board
from tests.chips.conftest import Bench
from wledd.core.runner import ChipRunner
from wledd.core.worker import BusThreads, call_at, run_on


async def test_alarms_ring_in_order_on_the_bus_and_hold_up_no_job():
    loop, thread = asyncio.get_running_loop(), BusThreads().for_bus("bus")
    rung, last = [], threading.Event()
    now_s = loop.time()
    thread.call_at(loop, now_s + 3600, lambda: rung.append("far too early"))
    thread.call_at(loop, now_s + 0.3, last.set)
    call_at(loop, thread, now_s + 0.01, lambda: rung.append(threading.current_thread().name))
    # The loop is blocked meanwhile.
    assert last.wait(30) and loop.time() >= now_s + 0.299
    assert await run_on(thread, lambda: rung) == ["bus"]


@pytest.mark.parametrize("error", [ValueError, SystemExit])
@pytest.mark.parametrize("as_alarm", [False, True])
async def test_a_thread_logs_a_failure_and_goes_on(caplog, error, as_alarm):
    loop, thread = asyncio.get_running_loop(), BusThreads().for_bus("i2c-7")
    went_on = threading.Event()

    def fail():
        thread.submit(went_on.set)
        raise error

    if as_alarm:
        thread.call_at(loop, loop.time(), fail)
    else:
        thread.submit(fail)
    assert went_on.wait(30)
    [record] = caplog.records
    assert "i2c-7" in record.message and record.exc_info[0] is error


async def test_a_thread_ends_when_its_last_user_has_gone():
    threads = BusThreads()
    first, second = threads.for_bus("bus"), threads.for_bus("bus")
    running = await run_on(first, threading.current_thread)
    del first
    assert await run_on(second, threading.current_thread) is running
    # A job refers to its chip, and so to the thread.
    second.submit(lambda user=second: None)
    del second
    running.join(30)
    assert not running.is_alive()


async def test_the_loop_keeps_time_for_a_plain_function():
    loop, jobs = asyncio.get_running_loop(), []
    rung = loop.create_future()
    when_s = loop.time() + 0.01
    call_at(loop, jobs.append, when_s, lambda: rung.set_result(loop.time()))
    assert await asyncio.wait_for(rung, 30) >= when_s - 0.001
    assert not jobs


@pytest.mark.looptime
async def test_a_runner_that_was_given_a_plain_function_still_polls(panel):
    loop, reports = asyncio.get_running_loop(), []
    driver = Bench(panel(board(MP3318))).driver
    runner = ChipRunner(driver, lambda job: job(), reports.append)
    runner.report_clean_polls = True
    runner.poll_while(lambda: True, 1.0)
    await asyncio.sleep(3.5 - loop.time() % 1)
    assert [report.polled for report in reports] == [False, True, True]
