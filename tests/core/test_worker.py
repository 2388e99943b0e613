"""The bus's thread keeps time, which the fake clock's tests leave to the loop."""

import asyncio
import threading

from wledd.core.worker import BusThreads, call_at, run_on


async def test_alarms_ring_in_order_on_the_bus_and_hold_up_no_job():
    loop, submit = asyncio.get_running_loop(), BusThreads().for_bus("bus")
    rung, last = [], threading.Event()
    now_s = loop.time()
    call_at(loop, submit, now_s + 3600, lambda: rung.append("far too early"))
    call_at(loop, submit, now_s + 0.3, last.set)
    call_at(loop, submit, now_s + 0.01, lambda: rung.append(threading.current_thread().name))
    # The loop is blocked meanwhile.
    assert last.wait(30) and loop.time() >= now_s + 0.299
    assert await run_on(submit, lambda: rung) == ["bus"]
