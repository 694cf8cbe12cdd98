"""Bytes, binary files and async readers as targets."""

import asyncio
import gzip
import io
import os
import struct
import tempfile
import threading
from contextlib import asynccontextmanager
from dataclasses import replace

import aiofiles
import aiohttp
import anyio
import pytest
from fsspec.asyn import AbstractAsyncStreamedFile
from fsspec.implementations.http import HTTPFileSystem
from starlette.datastructures import UploadFile

import streamtag as st
from tests.probing.file_server import serving
from tests.sources.running import MP3, failure, listen
from tests.support import FIXTURES, Pipe, collect, fixture, iterate, packets, parse

pytestmark = pytest.mark.anyio
on_asyncio = pytest.mark.parametrize("anyio_backend", ["asyncio"])
NAMES = ["vbr.mp3", "vorbis.ogg", "mp4/alac.m4a", "tagged.aiff", "matroska/tagged.mka"]


def moov_last(padding):
    """An M4A whose `moov` comes after its audio and `padding` more bytes."""
    data = fixture("mp4/alac.m4a")
    at = data.rindex(b"moov") - 4
    assert data.index(b"mdat") < at
    return data[:at] + struct.pack(">I4s", 8 + padding, b"free") + bytes(padding) + data[at:]


def upload(data, **arguments):
    file = tempfile.SpooledTemporaryFile(10_000)  # noqa: SIM115
    file.write(data)
    return UploadFile(file, **arguments)


class Ranges(AbstractAsyncStreamedFile):
    """An async fsspec file that reads by ranges, as that of s3fs does."""

    def __init__(self, data):
        super().__init__(None, "bucket/song", cache_type="none", size=len(data))
        self.data, self.fetched = data, []

    async def _fetch_range(self, start, end):
        self.fetched.append(len(self.data[start:end]))
        return self.data[start:end]

    def __del__(self):
        """The base class would call its async `close` without waiting."""


@asynccontextmanager
async def opened(kind, path):
    data = path.read_bytes()
    if kind == "file":
        with path.open("rb") as file:
            yield file
    elif kind in ("anyio", "aiofiles"):
        async with (
            await anyio.open_file(path, "rb") if kind == "anyio" else aiofiles.open(path, "rb") as file
        ):
            yield file
    elif str(kind).startswith("upload"):
        sizes = {"upload": len(data), "upload without a size": None, "upload of a wrong size": 10}
        with (file := upload(data, size=sizes[kind])).file:
            yield file
    elif kind == "gzip":
        yield gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(data)))
    else:
        yield kind(data)


KINDS = [
    *(bytes, bytearray, memoryview, io.BytesIO, Ranges, "file", "gzip", "anyio", "aiofiles"),
    *("upload", "upload without a size", "upload of a wrong size"),
]


@pytest.mark.parametrize("kind", KINDS)
async def test_every_kind_gives_what_its_path_does_each_time(kind, anyio_backend):
    if kind == "aiofiles" and anyio_backend == "trio":
        pytest.skip("aiofiles needs asyncio")
    for path in (FIXTURES / name for name in NAMES):
        events, summary = await listen(path, name=""), (await st.probe(path)).to_json()
        if kind is Ranges:  # it is probed as a URL is, which may find the tags in another order
            with serving(path.read_bytes()) as (url, _):
                summary = {**(await st.probe(url)).to_json(), "source": str(path)}
        async with opened(kind, path) as target:
            copy = []
            pipeline = st.source(target, name="", tee=copy.append)
            assert await collect(pipeline) == events
            assert b"".join(copy) == path.read_bytes()
            assert {**(await st.probe(target)).to_json(), "source": str(path)} == summary
            assert await collect(pipeline) == events


@pytest.mark.parametrize("name", ["cbr.mp3", "mp4/alac.m4a"])
async def test_a_file_is_read_from_where_it_stands_and_is_put_back(name):
    file = io.BytesIO(b"%PDF-" + fixture(name))
    file.seek(5)
    assert await listen(file, name="") == await listen(FIXTURES / name, name="")
    assert (await st.probe(file)).duration == (await st.probe(FIXTURES / name)).duration
    await (st.source(file) | st.take(1)).run()
    assert (file.closed, file.tell()) == (False, 5)


async def test_an_upload_is_read_whole_wherever_it_stands():
    with (file := upload(MP3, size=len(MP3))).file:
        await file.read(100)
        assert await listen(file, name="") == parse(MP3)
        assert await file.read() == MP3


async def test_a_large_m4a_is_read_by_a_few_ranges():
    file = Ranges(moov_last(40 << 20))
    assert (await st.probe(file)).duration == (await st.probe(FIXTURES / "mp4/alac.m4a")).duration
    assert len(file.fetched) <= 5
    assert sum(file.fetched) < 256 << 10
    assert packets(await listen(file)) == packets(await listen(FIXTURES / "mp4/alac.m4a"))
    assert sum(file.fetched) < 1 << 20


async def test_a_long_file_is_probed_by_a_few_ranges_and_read_by_large_ones():
    file = Ranges(fixture("stereo.aac") * (8_000_000 // len(fixture("stereo.aac"))))
    assert (await st.probe(file)).duration_estimated
    assert len(file.fetched) <= 6
    assert sum(file.fetched) < 512 << 10
    await listen(file, packets=False)
    assert len(file.fetched) < 25


@on_asyncio
@pytest.mark.parametrize("data", [MP3 * 20, moov_last(300_000)], ids=["mp3", "m4a"])
@pytest.mark.parametrize("sends_ranges", [True, False])
async def test_fsspec_over_http_whose_seek_does_nothing(data, sends_ranges):
    system, copy = HTTPFileSystem(asynchronous=True, skip_instance_cache=True), []
    with serving(data, lambda _: sends_ranges) as (url, _):
        async with await system.set_session():
            async with await system.open_async(url) as file:
                assert packets(await listen(file, tee=copy.append)) == packets(await listen(data))
            async with await system.open_async(url) as file:
                summary = await st.probe(file)
        expected = await st.probe(url if sends_ranges else iterate([data]))
    assert b"".join(copy) == data
    assert (summary.source, summary.duration) == (url, expected.duration)


@on_asyncio
async def test_fsspec_over_http_is_probed_by_ranges_and_can_then_be_read():
    system, data = HTTPFileSystem(asynchronous=True, skip_instance_cache=True), moov_last(5_000_000)
    with serving(data) as (url, sent):
        async with await system.set_session(), await system.open_async(url, size=len(data)) as file:
            assert (await st.probe(file)).fields == (await st.probe(data)).fields
            assert sum(sent) < 300_000
            assert await file.read() == data


@on_asyncio
@pytest.mark.parametrize("later", [False, 404, 416])
async def test_fsspec_over_http_whose_ranges_stop_is_an_error(later):
    system, data = HTTPFileSystem(asynchronous=True, skip_instance_cache=True), MP3 * 50
    with serving(data, lambda number: number == 0 or later) as (url, _):
        async with await system.set_session(), await system.open_async(url, size=len(data)) as file:
            with pytest.raises(st.TransportError, match="refuses ranges"):
                await listen(file)


@on_asyncio
async def test_readers_that_are_also_iterables_of_lines():
    data = fixture("piped.wav")[:200] + bytes(2_000_000)  # a line too long for either
    expected = b"".join(packets(parse(data)))
    stream = asyncio.StreamReader()
    stream.feed_data(data)
    stream.feed_eof()
    assert b"".join(packets(await listen(stream))) == expected
    with serving(data) as (url, _):
        async with aiohttp.ClientSession() as client, client.get(url) as response:
            with pytest.raises(TypeError, match="must take a size"):
                st.source(response)
            assert b"".join(packets(await listen(response.content))) == expected


async def test_blocking_reads_are_off_the_loop():
    threads = set()

    class Watched(Pipe):
        def read(self, size):
            threads.add(threading.current_thread())
            return super().read(size)

    assert await listen(Watched(MP3), name="") == parse(MP3)
    assert threads
    assert threading.current_thread() not in threads


async def test_a_pipe_gives_what_has_come_and_its_wait_can_time_out():
    reading, writing = os.pipe()
    with open(reading, "rb") as reader, open(writing, "wb", buffering=0) as writer:  # noqa: ASYNC230
        writer.write(MP3)
        events, _ = await failure(reader, match="timed out", idle_timeout=0.3)
    assert packets(events) == packets(parse(MP3))


async def test_text_files_are_a_mistake():
    async with await anyio.open_file(__file__) as file:
        for text in (file, file.wrapped, io.StringIO()):
            with pytest.raises(TypeError, match="binary file"):
                st.source(text)
            with pytest.raises(TypeError, match="binary file"):
                await st.probe(text)


async def test_a_name_is_only_text():
    other = str(FIXTURES / "vorbis.ogg")
    with (file := upload(MP3, filename=other)).file:
        assert await st.probe(file) == replace(await st.probe(file), source=other, codec="mp3")
        file.filename = "http://me:secret@127.0.0.1/a"
        assert {event.source for event in await listen(file)} == {"http://127.0.0.1/a"}
    assert (await st.probe(MP3)).source == "<bytes>"


@pytest.mark.parametrize("empty", [b"", memoryview(b""), io.BytesIO()])
async def test_nothing_is_an_error(empty):
    await failure(empty, st.FormatError, "empty")
    with pytest.raises(st.FormatError, match="empty"):
        await st.probe(empty)


class Stalling:
    def __init__(self):
        self._rest = [MP3]

    async def read(self, size):
        return self._rest.pop() if self._rest else await anyio.sleep_forever()


async def stalling():
    yield MP3
    while True:
        await anyio.sleep(0.01)
        yield b""


@pytest.mark.parametrize("make", [Stalling, stalling])
async def test_an_idle_timeout_that_is_given_applies(make):
    events, _ = await failure(make(), match="timed out: no data for 0.05 s", idle_timeout=0.05)
    assert packets(events) == packets(parse(MP3))
    summary = await st.probe(make(), idle_timeout=0.05)
    assert "probe.input_cut" in [problem.code for problem in summary.problems]


def test_without_an_idle_timeout_an_iterable_may_wait_and_so_may_the_consumer():
    from trio.testing import MockClock

    async def slow(seconds):
        yield MP3[:5000]
        await anyio.sleep(seconds)
        yield MP3[5000:]

    async def dawdle(item):
        await anyio.sleep(100)
        return item

    async def main():
        assert await collect(st.source(slow(3600), name="")) == parse(MP3)
        assert await collect(
            st.source(slow(1), name="", idle_timeout=30.0, tee=dawdle) | st.map(dawdle)
        ) == parse(MP3)
        with pytest.raises(st.TransportError, match="timed out"):
            await st.source(slow(3600), idle_timeout=30.0).run()

    anyio.run(main, backend="trio", backend_options={"clock": MockClock(autojump_threshold=0)})
