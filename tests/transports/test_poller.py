import os
import socket
from contextlib import ExitStack
from functools import partial

import anyio
import pytest

import streamtag as st
from streamtag.testing import Station
from streamtag.transports import poller
from tests.support import collect

pytestmark = [pytest.mark.anyio, pytest.mark.skipif(not poller.AVAILABLE, reason="needs epoll")]


@pytest.mark.parametrize("count", [3, 40])
async def test_each_waiter_gets_its_own_outcome_whoever_leaves_first(count):
    outcomes, scopes = {}, [anyio.CancelScope() for _ in range(count)]

    async def wait(index):
        with scopes[index]:
            outcomes[index] = await poller.readable(pairs[index][0].fileno(), 0.05 if index % 3 == 1 else 60)

    descriptors = len(os.listdir("/proc/self/fd"))
    with ExitStack() as stack:
        pairs = [[stack.enter_context(end) for end in socket.socketpair()] for _ in range(count)]
        async with anyio.create_task_group() as tasks:
            for index in range(count):
                tasks.start_soon(wait, index)
                await anyio.lowlevel.checkpoint()
            for scope in scopes[::3]:  # the first one leads
                scope.cancel()
                await anyio.sleep(0.001)
            for _, other_end in pairs[2::3]:
                other_end.send(b"x")
    assert outcomes == {index: index % 3 == 2 for index in range(count) if index % 3}
    assert len(os.listdir("/proc/self/fd")) == descriptors


@pytest.mark.parametrize("available", [True, False])
async def test_many_stations_miss_no_title(available, monkeypatch):
    monkeypatch.setattr(poller, "AVAILABLE", available)
    async with Station([str(number) for number in range(1000)], track_seconds=0.25, speed=10) as station:
        five = st.tracks() | st.only(st.Track) | st.take(5)
        sources = [st.source(station.url, name=str(number), packets=False) | five for number in range(40)]
        tracks = await collect(st.merge(*sources))
    for number in range(40):
        heard = [int(track.title) for track in tracks if track.source == str(number)]
        assert heard == list(range(heard[0], heard[0] + 5))


@pytest.mark.parametrize(("last_can_wait", "interval"), [(True, 0.123), (False, 0.05)])
async def test_the_poll_interval_is_longer_only_if_every_reader_can_wait(
    monkeypatch, last_can_wait, interval
):
    intervals, sleep = [], anyio.sleep
    monkeypatch.setattr(anyio, "sleep", lambda seconds: intervals.append(seconds) or sleep(0))
    monkeypatch.setattr(poller, "_URGENT_SECONDS", 600)
    poller.allow_delay(0.123)
    with ExitStack() as stack:
        pairs = [[stack.enter_context(end) for end in socket.socketpair()] for _ in range(40)]
        async with anyio.create_task_group() as tasks:
            for pair in pairs:
                can_wait = last_can_wait or pair is not pairs[-1]
                tasks.start_soon(partial(poller.readable, pair[0].fileno(), 600, can_wait=can_wait))
            await anyio.wait_all_tasks_blocked()
            pairs[0][1].send(b"x")
            intervals.clear()
            while not intervals:
                await sleep(0.001)
            tasks.cancel_scope.cancel()
    assert intervals[0] == interval
