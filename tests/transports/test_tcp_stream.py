"""Idleness, and sleeping until enough bytes are there."""

import socket
import sys
import threading

import anyio
import pytest

import streamtag as st
from streamtag.transports.http import tcp_stream
from tests.builders import icy_body
from tests.server import chunk, head, hold, reply, station
from tests.sources.running import MP3, failure, listen, listen_until
from tests.support import PATIENCE, of, packets, parse, pieces, titles

pytestmark = pytest.mark.anyio
METAINT = 8000


@pytest.mark.parametrize("script", [hold, (b"ICY 200 OK\r\n", hold), (reply(MP3)[:-5000], hold)])
async def test_silence_is_an_error(serve, script):
    await failure(serve({"/live": script}).url(), match="timed out", idle_timeout=0.1)


async def test_a_silent_handshake_is_an_error(authority):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"https://127.0.0.1:{listener.getsockname()[1]}/"
        await failure(url, match="timed out: no answer", idle_timeout=0.1, ca_file=authority.file)


async def test_a_silent_station_is_reconnected(serve):
    server = serve({"/live": [(station("One"), hold), station("Two")]})
    events = await listen_until("Two", server.url(), idle_timeout=0.6, packets=False)
    assert of(st.Disconnected, events)[0].reason == "timed out: no data for 0.6 s"


async def test_neither_a_slow_stream_nor_a_slow_consumer_is_a_stall(serve):
    body = icy_body(["One", "Two"], METAINT)
    trickle = tuple((piece, 0.02) for piece in pieces(body[9000:9040], 1))
    script = (head(icy_metaint=METAINT), body[:9000], trickle, body[9040:])
    url, heard = serve({"/live": script}).url(), {}

    async def consume(pause):
        source = st.source(url, packets=False, reconnect=False, idle_timeout=0.6)
        async with (source | st.only(st.TagFound)).open() as tags:
            first = await anext(tags)
            await anyio.sleep(pause)
            heard[pause] = titles([first, *[tag async for tag in tags]])

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(consume, 0)
        tasks.start_soon(consume, 0.8)
    assert heard == {0: ["One", "Two"], 0.8: ["One", "Two"]}


@pytest.mark.parametrize("secure", [False, True], ids=["plain", "tls"])
@pytest.mark.parametrize("frame", [bytes, chunk], ids=["unframed", "chunked"])
@pytest.mark.parametrize("size", [700, 5000])
async def test_a_title_arrives_with_its_last_byte(serve, authority, monkeypatch, secure, frame, size):
    """The server sends nothing more until each title is heard, and no timer wakes the reader."""
    monkeypatch.setattr(tcp_stream, "_LONGEST_SLEEP", 1000)
    names = ["One", "Two", "Six", "Ten"]
    body = icy_body(names, METAINT, MP3 * 2)
    heard = {name: threading.Event() for name in names}
    script = [head(icy_metaint=METAINT, **({"transfer_encoding": "chunked"} if frame is chunk else {}))]
    for name, run in zip(names, pieces(body, METAINT + 1 + 32), strict=False):
        script += [*((frame(piece), 0.001) for piece in pieces(run, size)), heard[name]]
    server = serve({"/live": tuple(script)}, tls=authority.context() if secure else None)
    source = st.source(
        server.url(), packets=False, reconnect=False, idle_timeout=4000, ca_file=authority.file
    )
    with anyio.fail_after(PATIENCE):
        async with (source | st.only(st.TagFound)).open() as tags:
            for name in names:
                assert titles([await anext(tags)]) == [name]
                heard[name].set()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, poll may ignore SO_RCVLOWAT")
async def test_the_reader_sleeps_through_small_writes(serve, monkeypatch):
    reads, noted = [], tcp_stream.LowWaterStream._track_tls_record
    monkeypatch.setattr(
        tcp_stream.LowWaterStream,
        "_track_tls_record",
        lambda self, data: reads.append(data) or noted(self, data),
    )
    body = icy_body(["One", "Two", "Six"], METAINT, MP3 * 2)
    writes = tuple((piece, 0.001) for piece in pieces(body[16000:], 100))
    server = serve({"/live": (head(icy_metaint=METAINT) + body[:16000], writes)})
    assert titles(await listen(server.url(), packets=False)) == ["One", "Two", "Six"]
    assert len(reads) < len(writes) / 5


@pytest.mark.parametrize("option", [None, 9999], ids=["absent", "refused"])
async def test_without_a_low_water_mark(serve, monkeypatch, option):
    monkeypatch.setattr(tcp_stream, "_LOW_WATER_OPTION", option)
    server = serve({"/live": tuple((piece, 0.001) for piece in pieces(station("One"), 1500))})
    assert packets(await listen(server.url())) == packets(parse(MP3))
