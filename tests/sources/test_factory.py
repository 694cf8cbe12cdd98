"""A function as the target: a transport of the user's own, reopened and reconnected."""

import io

import anyio
import pytest

import streamtag as st
from tests.server import Server, hold, reset
from tests.sources.running import MP3, QUICK, failure
from tests.support import FIXTURES, PATIENCE, collect, fixture, iterate, of, packets, parse

pytestmark = pytest.mark.anyio
PACKETS = packets(parse(MP3))


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    """The default `Backoff` cannot be given: giving one says that the stream is live."""
    monkeypatch.setattr(st.Backoff, "_delay", lambda self, failures, *_: 0.001 * (failures + 1))


def scripted(*connections):
    """Each call plays the next script: bytes are yielded, an error is raised, and None stalls."""
    scripts = iter(connections)

    async def connect():
        for step in next(scripts):
            if isinstance(step, Exception):
                raise step
            yield await anyio.sleep_forever() if step is None else step

    return connect


def outline(events):
    return [
        ("live" if event.live else "file") if isinstance(event, st.Connected)
        else "complete" if event.complete else event.retry_delay or "end"
        for event in of(st.Connected | st.Disconnected, events)
    ]  # fmt: skip


async def played(target, **options):
    with anyio.fail_after(PATIENCE):
        return await collect(st.source(target, **options))


async def generator():
    yield MP3


async def coroutine():
    return iterate([MP3])


@pytest.mark.parametrize("function", [generator, coroutine, lambda: iterate([MP3]), lambda: MP3])
async def test_a_clean_end_is_the_end_and_the_pipeline_opens_again(function):
    pipeline = st.source(function)
    events = await collect(pipeline)
    assert (outline(events), packets(events)) == (["file", "complete"], PACKETS)
    assert events[0].source == f"<{function.__name__.strip('<>')}>"
    assert await collect(pipeline) == events
    assert (await st.probe(function)).codec == "mp3"


@pytest.mark.parametrize("reconnect", [False, True])
async def test_a_file_that_it_returns_is_read_by_seeking_once_and_closed(reconnect):
    path, files = FIXTURES / "mp4/alac.m4a", []

    async def open_async():
        files.append(path.open("rb"))
        return anyio.wrap_file(files[-1])

    def open_blocking():
        files.append(path.open("rb"))
        return files[-1]

    for function in (open_async, open_blocking):
        events = await played(function, reconnect=reconnect, name="")
        assert events[1:-1] == await played(path, name="")
        assert outline(events) == ["file", "complete"]
        await (st.source(function) | st.take(2)).run()
    assert [file.closed for file in files] == [True] * 4


@pytest.mark.parametrize(
    "cut",
    [ConnectionResetError(), TimeoutError(), st.TransportError("cut"), anyio.BrokenResourceError(), None],
)
async def test_a_stream_that_has_worked_is_retried(cut):
    events = await played(scripted([MP3, cut], [OSError("down")], [None], [MP3]), idle_timeout=0.1)
    assert outline(events) == ["file", 0.001, 0.002, 0.003, "live", "complete"]
    assert all(event.reason for event in of(st.Disconnected, events))
    assert packets(events) == PACKETS * 2
    positions = [packet.position for packet in of(st.Packet, events)]
    assert positions == sorted(set(positions))


@pytest.mark.parametrize("reconnect", [True, QUICK])
async def test_asking_for_reconnection_makes_a_clean_end_an_outage(reconnect):
    function = scripted([MP3], [], [b"%PDF-" + bytes(99)], [MP3], [KeyError("last")])
    events, _ = await failure(function, KeyError, reconnect=reconnect)
    assert outline(events) == ["live", 0.001, 0.002, "live", 0.003, "live", 0.001]


async def test_an_empty_stream_after_a_cut_is_the_end():
    assert outline(await played(scripted([MP3, OSError()], []))) == ["file", 0.001]


@pytest.mark.parametrize("first", [ConnectionRefusedError(111, "refused"), None])
async def test_a_failure_before_it_has_worked_is_an_error(first):
    events, error = await failure(scripted([first]), idle_timeout=0.05, name="mine")
    assert (events, error.source, error.__cause__) == ([], "mine", first)


async def test_without_reconnection_a_cut_is_an_error():
    events, _ = await failure(scripted([MP3, OSError("cut")]), match="cut", reconnect=False)
    assert (outline(events), packets(events)) == (["file", "end"], PACKETS)


async def test_other_errors_are_the_user_s_own():
    mine = KeyError("mine")
    events, error = await failure(scripted([MP3, mine]), KeyError)
    assert (error, packets(events)) == (mine, PACKETS)
    await failure(lambda: [MP3], TypeError, "must return")
    await failure(lambda: io.StringIO(), TypeError, "binary")
    await failure(scripted([]), st.FormatError, "empty")


async def test_a_copy_or_a_file_is_never_doubled():
    copy = []
    with pytest.raises(st.TransportError, match="cut"):
        await played(scripted([MP3, OSError("cut")], [MP3]), tee=copy.append)
    assert b"".join(copy) == MP3

    class Failing(io.BytesIO):
        def read(self, size):
            if self.tell():
                raise OSError("cut")
            return super().read(len(MP3))

    events, _ = await failure(lambda: Failing(MP3 * 2), match="cut")
    assert outline(events) == ["file", "end"]


async def test_a_used_generator_is_a_clear_error():
    pipeline = st.source(chunks := generator())
    assert packets(await collect(pipeline)) == PACKETS
    with pytest.raises(st.TransportError, match="already been used"):
        await pipeline.run()
    with pytest.raises(st.TransportError, match="already been used"):
        await st.probe(chunks)
    chunks = generator()
    await failure(lambda: chunks, match="already been used")


async def test_a_socket_of_the_user_s_own():
    song = fixture("vorbis.ogg")

    async def connect():
        stream = await anyio.connect_tcp("127.0.0.1", server.port)
        await stream.send(b"GET /live HTTP/1.0\r\n\r\n")
        return stream

    with Server({"/live": [(song, hold), (reset,), (song,)]}) as server:
        events = await played(connect, idle_timeout=0.5)
    assert outline(events) == ["file", 0.001, 0.002, "live", "complete"]
    assert packets(events) == packets(parse(song)) * 2
