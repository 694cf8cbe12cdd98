"""`map` with `concurrency` and `thread`."""

import asyncio
import threading
import time

import anyio
import pytest

import streamtag as st
from tests.stages.test_pipeline import fail_after, numbers
from tests.support import PATIENCE

pytestmark = pytest.mark.anyio


async def same(item):
    await anyio.lowlevel.checkpoint()
    return item


async def test_results_keep_their_order_although_calls_end_in_reverse():
    done = [anyio.Event() for _ in range(4)]

    async def after_the_next(number):
        if number < 3:
            await done[number + 1].wait()
        done[number].set()
        return -number

    assert await (numbers(4) | st.map(after_the_next, concurrency=4)).collect() == [0, -1, -2, -3]


async def test_more_threads_than_anyio_allows_run_at_once():
    barrier = threading.Barrier(50, timeout=PATIENCE)
    stage = st.map(lambda number: (barrier.wait(), number)[1], concurrency=50, thread=True)
    assert await (numbers(100) | stage).collect() == list(range(100))


async def test_a_result_comes_while_the_source_is_idle():
    async def one():
        yield 1
        await anyio.sleep_forever()

    assert await (st.from_events(one) | st.map(same, concurrency=3) | st.take(1)).collect() == [1]


async def test_read_ahead_is_bounded_and_leaving_cancels_the_calls():
    log, cancelled = [], []

    async def call(number):
        try:
            return await anyio.sleep_forever() if number else number
        except anyio.get_cancelled_exc_class():
            cancelled.append(number)
            raise

    async with (numbers(100, log) | st.map(call, concurrency=3)).open() as results:
        assert await anext(results) == 0
        await anyio.wait_all_tasks_blocked()
    assert (log, sorted(cancelled)) == ([0, 1, 2, 3, "closed"], [1, 2, 3])


async def test_leaving_waits_for_a_thread():
    started, log = threading.Event(), []

    def call(number):
        started.set()
        time.sleep(0.05)
        log.append(number)

    async with (numbers(9) | st.map(call, thread=True)).open():
        await anyio.to_thread.run_sync(started.wait)
    assert log == [0]


@pytest.mark.parametrize(
    "stage",
    [
        st.map(lambda number: 6 // (2 - number), concurrency=4, thread=True),
        fail_after(2, ZeroDivisionError()) | st.map(lambda number: same(6 // (2 - number)), concurrency=4),
    ],
)
async def test_an_error_comes_after_the_results_before_it(stage):
    async with (numbers(100) | stage).open() as results:
        assert [await anext(results), await anext(results)] == [3, 6]
        with pytest.raises(ZeroDivisionError):
            await anext(results)


async def test_senseless_combinations():
    with pytest.raises(TypeError, match="blocking function"):
        st.map(same, thread=True)
    with pytest.raises(TypeError, match="blocking function"):
        await (numbers(1) | st.map(lambda number: same(number), thread=True)).run()
    with pytest.raises(TypeError, match="thread=True"):
        await (numbers(1) | st.map(str, concurrency=2)).run()
    with pytest.raises(ValueError, match="concurrency"):
        st.map(same, concurrency=0)
    with pytest.raises(TypeError, match="concurrency"):
        st.map(same, concurrency=1.5)


async def await_a_cancelled_future(number):
    if number == 3:
        future = asyncio.get_running_loop().create_future()
        future.cancel()
        await future
    return number


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
@pytest.mark.parametrize(
    "stage",
    [
        st.map(await_a_cancelled_future, concurrency=2),
        st.map(await_a_cancelled_future) | st.buffer(),
        st.broadcast(st.map(await_a_cancelled_future)),
    ],
)
async def test_a_stray_cancellation_is_an_error_and_not_the_end(stage, anyio_backend):
    with pytest.raises(RuntimeError, match="cancelled"):
        await (numbers(6) | stage).collect()
