"""However and whenever a pipeline is left, nothing of it remains. A slow consumer costs no memory."""

import asyncio
import gc
import itertools
import os
import socket
import threading
import time
import tracemalloc
from contextlib import ExitStack, asynccontextmanager, suppress

import anyio
import pytest

import streamtag as st
from tests.builders import icy_body
from tests.server import Authority, Server, head, hold, redirect, reply, station
from tests.sources.running import MP3
from tests.support import FIXTURES, PATIENCE

pytestmark = pytest.mark.anyio
CANCELLERS = pytest.mark.parametrize(
    ("anyio_backend", "native"),
    [("asyncio", False), ("asyncio", True), ("trio", False)],
    ids=["asyncio", "Task.cancel", "trio"],
)


class Scene:
    """Things to listen to, and pipelines over them."""

    def __init__(self, stack, folder):
        self.folder = folder
        self.unfinished_stages = 0
        self.authority = Authority(folder)
        routes = {
            "/list": reply("/dead\n/moved"),
            "/moved": redirect("/live"),
            "/live": (station("One"), hold),
            "/head": (b"ICY 200 OK\r\n", hold),
            "/busy": head("503 Full"),
        }
        plain = stack.enter_context(Server(routes))
        secure = stack.enter_context(Server(routes, tls=self.authority.context()))
        mute = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        # A listener whose queue is full leaves further connections pending.
        full = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        stack.enter_context(socket.create_connection(full.getsockname()))
        os.mkfifo(folder / "fifo")
        self.targets = {
            "http": plain.url(),
            "https": secure.url(),
            "playlist": plain.url("/list"),
            "file": FIXTURES / "cbr.mp3",
            "connect": f"http://127.0.0.1:{full.getsockname()[1]}/",
            "handshake": f"https://127.0.0.1:{mute.getsockname()[1]}/",
            "head": plain.url("/head"),
            "back-off": plain.url("/busy"),
            "fifo": folder / "fifo",
        }

    def source(self, name):
        return st.source(self.targets[name], ca_file=self.authority.file, reconnect=st.Backoff(999, 999))

    def chain(self, *names):
        @st.stage
        async def mine(items):
            self.unfinished_stages += 1
            try:
                async for item in items:
                    yield item
            finally:
                self.unfinished_stages -= 1

        return (
            st.merge(*(self.source(name) | mine for name in names), size=4)
            | st.buffer(2)
            | st.broadcast(mine | st.write_jsonl(self.folder / "branch.jsonl"), size=2)
            | st.write_jsonl(self.folder / "all.jsonl")
            | mine
        )

    @asynccontextmanager
    async def no_leaks(self):
        descriptors, tasks = len(os.listdir("/dev/fd")), set(anyio.get_running_tasks())
        yield
        assert self.unfinished_stages == 0
        assert set(anyio.get_running_tasks()) <= tasks
        # The servers' ends of the connections are in this process too, and close a moment later.
        deadline = time.monotonic() + PATIENCE / 3
        while (leaked := len(os.listdir("/dev/fd")) - descriptors) > 0:
            assert time.monotonic() < deadline, f"{leaked} descriptors are still open"
            await anyio.sleep(0.001)


@pytest.fixture
def scene(tmp_path):
    with ExitStack() as stack:
        gc.disable()  # the collector would hide a leak by closing it
        stack.callback(gc.enable)
        yield Scene(stack, tmp_path)


async def cancel(work, moment, native):
    if native:
        task = asyncio.create_task(work())
        await moment()
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
    else:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(work)
            await moment()
            tasks.cancel_scope.cancel()


@pytest.mark.slow
@CANCELLERS
@pytest.mark.parametrize("names", ["http", "https", "playlist", "file", "http file"])
async def test_cancelling_at_each_turn_of_the_loop(scene, native, names):
    """One turn later each time, until audio has come through."""
    pipeline = scene.chain(*names.split()) if " " in names else scene.source(names)
    packets, turns = [], 0

    async def moment():
        for _ in range(turns):
            time.sleep(0.00005)  # noqa: ASYNC251 - lets threads work without a turn going by
            await anyio.lowlevel.checkpoint()

    while len(packets) < 5:
        packets.clear()
        async with scene.no_leaks():
            await cancel((pipeline | st.only(st.Packet) | st.map(packets.append)).run, moment, native)
        turns += 1 + turns // 30


@CANCELLERS
@pytest.mark.parametrize("chained", [False, True])
@pytest.mark.parametrize("name", ["connect", "handshake", "head", "http", "https", "back-off", "fifo"])
async def test_cancelling_while_it_waits(scene, native, name, chained):
    pipeline = scene.chain(name) if chained else scene.source(name)
    async with scene.no_leaks():
        await cancel(pipeline.run, lambda: anyio.sleep(0.04), native)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["break", "raise", "stage", "take"])
@pytest.mark.parametrize("names", ["https", "file", "playlist file handshake back-off fifo"])
async def test_leaving_after_any_item(scene, how, names):
    pipeline = scene.chain(*names.split()) if " " in names else scene.source(names)

    async def leave(count):
        if how == "take":
            await (pipeline | st.take(count)).run()
        elif how == "stage":
            left = itertools.count(count, -1)
            await (pipeline | st.map(lambda item: 1 / next(left)) | st.buffer(1)).run()
        else:
            async with pipeline.open() as items:
                for _ in range(count):
                    await anext(items)
                if how == "raise":
                    raise ZeroDivisionError

    for count in (0, 1, 2, 5, 20):
        async with scene.no_leaks():
            with pytest.raises(ZeroDivisionError) if how in ("raise", "stage") else ExitStack():
                await leave(count)


@pytest.mark.parametrize("chained", [False, True])
async def test_a_slow_consumer_slows_the_server_and_memory_stays_flat(scene, chained):
    audio, stalled, sent = icy_body([], 100) * 4, threading.Event(), 0

    def flood(connection):
        nonlocal sent
        connection.settimeout(0.2)
        with suppress(TimeoutError):
            while sent < 64 << 20:
                connection.sendall(audio)
                sent += len(audio)
        stalled.set()

    with Server({"/live": (head(icy_metaint=100), flood, hold)}) as server:
        scene.targets["flood"] = server.url()
        async with (scene.chain("flood") if chained else scene.source("flood")).open() as events:
            tracemalloc.start()
            try:
                while not isinstance(await anext(events), st.Packet):
                    pass
                assert await anyio.to_thread.run_sync(stalled.wait, PATIENCE)
                held = tracemalloc.get_traced_memory()[0]
            finally:
                tracemalloc.stop()
    assert sent < 32 << 20  # no more than the kernel's buffers
    assert held < 2 << 20


@pytest.mark.slow
async def test_memory_stays_flat_over_many_connections():
    with Server({"/live": head(icy_metaint=1000) + icy_body(["One"], audio=MP3[:4000])}) as server:
        source = st.source(server.url(), reconnect=st.Backoff(1e-6, 1e-6)) | st.only(st.Connected)
        async with source.open() as connections:

            async def objects_after(count):
                for _ in range(count):
                    await anext(connections)
                gc.collect()
                return sum(str(type(item).__module__).startswith("streamtag") for item in gc.get_objects())

            before = await objects_after(3)
            assert await objects_after(50) < before + 25
