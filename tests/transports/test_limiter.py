"""Staggering connections."""

from contextlib import AsyncExitStack

import anyio
import pytest
import trio.testing

import streamtag as st
from tests.server import hold, station


def starts(limiter, hosts, seconds):
    """When each attempt starts, on a clock that jumps."""

    async def attempt(index, host):
        await anyio.sleep(index * 1e-6)
        async with limiter._attempt(host):
            times[index] = round(anyio.current_time(), 2)
            await anyio.sleep(seconds)

    async def main():
        async with anyio.create_task_group() as tasks:
            for index, host in enumerate(hosts):
                tasks.start_soon(attempt, index, host)

    times = [None] * len(hosts)
    trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))
    assert not limiter._hosts
    return times


@pytest.mark.parametrize(
    ("hosts", "seconds", "expected"),
    [
        ("aaaaab", 0.1, [0, 0, 0.1, 0.1, 0.2, 0]),
        ("abcde", 0.1, [0, 0, 0, 0.1, 0.1]),
        ("aaaaa", 30, [0, 0, 0.5, 0.5, 1]),  # servers that never answer
    ],
)
def test_attempts_are_staggered(hosts, seconds, expected):
    assert starts(st.ConnectionLimiter(per_host=2, total=3), hosts, seconds) == expected


@pytest.mark.anyio
async def test_open_connections_do_not_count(serve):
    server, limiter = serve({"/live": (station("Song"), hold)}), st.ConnectionLimiter(per_host=1, total=1)
    async with AsyncExitStack() as stack:
        for _ in range(5):
            events = await stack.enter_async_context(st.source(server.url(), limiter=limiter).open())
            assert isinstance(await anext(events), st.Connected)
        assert not limiter._hosts


@pytest.mark.anyio
async def test_cancelled_attempts_leave_nothing_behind(serve):
    server, limiter = serve({"/live": hold}), st.ConnectionLimiter(per_host=1, total=1)
    with anyio.move_on_after(0.1):
        async with anyio.create_task_group() as tasks:
            for _ in range(5):
                tasks.start_soon(st.source(server.url(), limiter=limiter).run)
    assert not limiter._hosts
    assert not limiter._all._leases


def test_no_slots_is_an_error():
    with pytest.raises(ValueError, match="1 or more"):
        st.ConnectionLimiter(per_host=0)
