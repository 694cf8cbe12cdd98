"""Files, pipes, standard input and async iterables."""

import os
import sys
from contextlib import nullcontext

import anyio
import pytest

import streamtag as st
from tests.builders import icy_body
from tests.server import station
from tests.sources.running import MP3, failure, listen
from tests.support import FIXTURES, collect, fixture, iterate, packets, parse, pieces, titles

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize("name", ["cbr.mp3", "stereo.aac", "vorbis.ogg"])
async def test_a_file_gives_the_parser_s_events_each_time(name):
    path = FIXTURES / name
    expected = parse(fixture(name), name=str(path))
    source = st.source(path)
    assert await collect(source) == await collect(source) == expected
    assert await listen(str(path)) == expected
    assert await listen(path.as_uri(), name=str(path)) == expected


@pytest.mark.parametrize("name", ["me:you@home.mp3", " é?key=1#.mp3 ", "file:1.mp3", "\udce9.mp3"])
async def test_odd_file_names(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(MP3)
    assert await listen(name) == parse(MP3, name=name)


@pytest.mark.parametrize(
    ("content", "options"),
    [(station("One"), {}), (icy_body(["One"]), {"icy_metaint": 1000}), (b"U" * 300 + MP3, {})],
    ids=["reply", "body", "looks-like-text"],
)
async def test_a_saved_stream(tmp_path, content, options):
    (tmp_path / "saved").write_bytes(content)
    assert await listen(tmp_path / "saved", name="", **options) == parse(content, **options)


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("missing.mp3", st.TransportError, "^missing.mp3: cannot read the file: no such file"),
        (".", st.TransportError, "is a directory"),
        ("", st.TransportError, "no such file"),
        ("a\0b", st.TransportError, "NUL"),
        ("empty", st.FormatError, "empty"),
        ("notes", st.FormatError, "unknown format"),
        ("rtmp://127.0.0.1/", st.TransportError, "rtmp addresses are not supported"),
    ],
)
async def test_a_file_that_cannot_be_read(tmp_path, monkeypatch, name, kind, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").touch()
    (tmp_path / "notes").write_text("Some notes.\n")
    assert (await failure(name, kind, message))[0] == []


async def test_a_fifo_waits_for_its_writer_and_gives_events_before_its_end(tmp_path):
    path, heard = tmp_path / "fifo", anyio.Event()
    os.mkfifo(path)

    async def write():
        await anyio.sleep(0.05)
        async with await anyio.open_file(path, "wb", buffering=0) as fifo:
            await fifo.write(station("One"))
            await heard.wait()

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(write)
        source = st.source(path) | st.map(lambda event: (titles([event]) and heard.set()) or event)
        assert await collect(source) == parse(station("One"), name=str(path))


@pytest.mark.parametrize("piped", [True, False])
async def test_standard_input(monkeypatch, piped):
    descriptor = FIXTURES / "vorbis-mono.ogg"
    if piped:
        descriptor, writer = os.pipe()
        os.write(writer, fixture("vorbis-mono.ogg"))
        os.close(writer)
    async with await anyio.open_file(descriptor, "rb") as file:
        monkeypatch.setattr(sys, "stdin", file.wrapped)
        assert await listen("-") == parse(fixture("vorbis-mono.ogg"), name="-")
        assert os.get_blocking(file.wrapped.fileno())  # still open, and as the shell left it
    await failure("-", match="standard input is not open")


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
async def test_an_iterable_with_empty_and_huge_chunks(kind):
    chunks = [b"", *pieces(MP3, 999), b"", MP3 * 9]
    assert await listen(iterate(map(kind, chunks))) == parse(*chunks, name="<iterate>")


async def test_a_stream_stays_open_for_its_owner():
    sender, receiver = anyio.create_memory_object_stream(2)
    with sender, receiver:
        sender.send_nowait(MP3)
        assert len(await collect(st.source(receiver) | st.take(1))) == 1
        sender.send_nowait(b"more")
        assert receiver.receive_nowait() == b"more"


@pytest.mark.parametrize("fails", [False, True])
async def test_a_generator_is_closed_and_its_own_error_comes_after_its_events(fails):
    seen = []

    async def upload():
        try:
            yield MP3
            raise KeyError("mine")
        finally:
            seen.append("closed")

    with pytest.raises(KeyError, match="mine") if fails else nullcontext():
        await (st.source(upload()) | st.take(999 if fails else 1) | st.map(seen.append)).run()
    assert "closed" in seen
    assert packets(seen) == (packets(parse(MP3)) if fails else [])


async def test_text_chunks_are_a_mistake():
    await failure(iterate(["text"]), TypeError, "must yield bytes, not str")


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        ({"target": [MP3]}, TypeError, "not list"),
        ({"idle_timeout": 0}, ValueError, "idle_timeout"),
        ({"icy_metaint": -1}, ValueError, "icy_metaint"),
        ({"encoding": "klingon"}, ValueError, "klingon"),
        ({"auth": "me:secret"}, TypeError, "a user and a password"),
        ({"auth": ("me", None)}, TypeError, "a user and a password"),
        ({"headers": {"Icy-MetaData": 1}}, TypeError, "Icy-MetaData"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_opened(arguments, kind, message):
    with pytest.raises(kind, match=message):
        st.source(**{"target": "song.mp3", **arguments})
