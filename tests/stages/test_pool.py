"""The pool of threads for CPU work."""

import asyncio
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import anyio
import pytest

from streamtag.stages.pool import _pool_size, run_in_pool
from tests.support import PATIENCE

pytestmark = pytest.mark.anyio


async def until(condition):
    with anyio.fail_after(PATIENCE):
        while not condition():  # noqa: ASYNC110 - another thread makes it true
            await anyio.sleep(0.001)


async def test_results_and_errors_come_back():
    assert await run_in_pool(divmod, 7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        await run_in_pool(divmod, 7, 0)


async def test_a_full_pool_stays_small_drops_cancelled_calls_and_starves_no_other_threads():
    release, ran = threading.Event(), []

    def work():
        ran.append(threading.current_thread())
        release.wait(PATIENCE)

    async with anyio.create_task_group() as tasks:
        for _ in range(50):
            tasks.start_soon(run_in_pool, work)
        await until(lambda: len(ran) == _pool_size())
        with anyio.move_on_after(0.01):
            await run_in_pool(work)
        await anyio.to_thread.run_sync(release.set)
    await run_in_pool(int)
    assert len(ran) == 50
    assert len(set(ran)) == _pool_size()
    assert threading.current_thread() not in ran


@pytest.mark.parametrize(
    ("anyio_backend", "native"), [("asyncio", False), ("asyncio", True), ("trio", False)]
)
async def test_cancellation_waits_for_a_call_that_has_started(native):
    release, order = threading.Event(), []

    def work():
        order.append("started")
        release.wait(PATIENCE)
        order.append("finished")

    async def wait():
        try:
            await run_in_pool(work)
            order.append("not cancelled")
        finally:
            order.append("left")

    async def interrupt(cancel):
        await until(lambda: order)
        with anyio.CancelScope(shield=True):
            for _ in range(2):
                cancel()
                await anyio.wait_all_tasks_blocked()
        release.set()

    if native:
        task = asyncio.create_task(wait())
        await interrupt(task.cancel)
        with suppress(asyncio.CancelledError):
            await task
    else:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(wait)
            await interrupt(tasks.cancel_scope.cancel)
    assert order == ["started", "finished", "left"]


def test_several_event_loops_share_it():
    async def total():
        return sum([await run_in_pool(abs, -number) for number in range(100)])

    with ThreadPoolExecutor(4) as threads:
        totals = threads.map(lambda name: anyio.run(total, backend=name), ["asyncio", "trio"] * 2)
        assert list(totals) == [4950] * 4


FORK_AND_EXIT = """
import asyncio, os, threading
from streamtag.stages.pool import run_in_pool

asyncio.run(run_in_pool(int))
if not os.fork():
    os._exit(asyncio.run(run_in_pool(int, "7")))
print(os.waitstatus_to_exitcode(os.wait()[1]))

started = threading.Event()
endless = run_in_pool(lambda: (started.set(), threading.Event().wait()))
threading.Thread(target=asyncio.run, args=[endless], daemon=True).start()
started.wait()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fork")
def test_it_works_after_a_fork_and_does_not_delay_the_exit():
    done = subprocess.run([sys.executable, "-c", FORK_AND_EXIT], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout) == (0, b"7\n")
