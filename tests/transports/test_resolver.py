"""Host names, with a fake resolver: no name is really looked up."""

import socket
import subprocess
import sys
import threading

import anyio
import pytest

import streamtag as st
from streamtag.transports import resolver
from tests.server import fake_names, refusing_port, reply, until
from tests.support import FIXTURES, PATIENCE, collect, fixture, packets

pytestmark = pytest.mark.anyio
MP3 = fixture("cbr.mp3")


class Names:
    """Those that start with `slow` are answered only when `answer` is set."""

    def __init__(self):
        self.asked, self.answer = [], threading.Event()

    def __call__(self, name):
        self.asked.append(name)
        if name.startswith("slow"):
            assert self.answer.wait(PATIENCE)
        if name.startswith("missing"):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return ["127.0.0.1"]

    async def wait_for(self, count):
        await anyio.to_thread.run_sync(until, lambda: len(self.asked) >= count)


def threads():
    return [thread for thread in threading.enumerate() if thread.name == "streamtag-resolver"]


@pytest.fixture
def names(monkeypatch):
    fake_names(monkeypatch, names := Names())
    yield names
    names.answer.set()
    until(lambda: not threads())


@pytest.mark.parametrize("slow", ["http://slow{}.test:{}/a", "rtp://slow{}.test:{}"])
async def test_slow_names_hold_up_neither_other_names_nor_files(serve, names, slow):
    server = serve({"/a": reply(MP3)})
    async with anyio.create_task_group() as tasks:
        for number in range(100):
            tasks.start_soon(collect, st.source(slow.format(number, server.port)))
        await names.wait_for(100)
        remote = await collect(st.source(f"http://fast.test:{server.port}/a"))
        assert packets(remote) == packets(await collect(st.source(FIXTURES / "cbr.mp3"))) != []
        tasks.cancel_scope.cancel()


async def test_a_slow_name_takes_one_thread_however_often_it_is_asked_for(names):
    async def look_up():
        found.append(await resolver.resolve("slow.test"))

    found = []
    async with anyio.create_task_group() as tasks:
        for _ in range(300):
            tasks.start_soon(look_up)
        await anyio.wait_all_tasks_blocked()
        names.answer.set()
    assert (names.asked, found) == (["slow.test"], [["127.0.0.1"]] * 300)


async def test_threads_are_bounded_and_a_name_that_nobody_waits_for_is_dropped(names, monkeypatch):
    monkeypatch.setattr(resolver, "_MOST_THREADS", 4)
    async with anyio.create_task_group() as tasks:
        for number in range(20):
            tasks.start_soon(resolver.resolve, f"slow{number}.test")
        await anyio.wait_all_tasks_blocked()
        await names.wait_for(4)
        assert len(threads()) == 4
        tasks.cancel_scope.cancel()
    names.answer.set()
    assert await resolver.resolve("fast.test") == ["127.0.0.1"]
    assert names.asked[4:] == ["fast.test"]


async def test_the_name_of_a_proxy_is_looked_up_in_the_same_way(serve, names, monkeypatch):
    proxy = serve({"http://missing.test/a": reply(MP3)})
    monkeypatch.setenv("http_proxy", f"http://proxy.test:{proxy.port}")
    assert packets(await collect(st.source("http://missing.test/a")))
    assert names.asked == ["missing.test", "proxy.test"]


async def test_each_address_of_a_name_is_tried(serve, monkeypatch):
    fake_names(monkeypatch, lambda name: ["127.0.0.2", "127.0.0.1"])
    with refusing_port() as port, socket.socket() as other:
        other.bind(("127.0.0.2", port))
        with pytest.raises(st.TransportError, match="connection refused"):
            await collect(st.source(f"http://two.test:{port}/a"))
    server = serve({"/a": reply(MP3)})
    with socket.socket() as other:
        other.bind(("127.0.0.2", server.port))
        assert packets(await collect(st.source(f"http://two.test:{server.port}/a")))


@pytest.mark.slow
def test_a_slow_name_does_not_hold_up_the_exit(anyio_backend):
    program = f"""
import anyio, socket, threading, streamtag as st
asked = threading.Event()
socket.getaddrinfo = lambda *_, **__: asked.set() or threading.Event().wait()
async def main():
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(st.probe, "http://slow.test/a")
        await anyio.to_thread.run_sync(asked.wait)
        tasks.cancel_scope.cancel()
anyio.run(main, backend={anyio_backend!r})
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=PATIENCE).returncode == 0
