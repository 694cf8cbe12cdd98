"""`tee`, and `follow_playlists`: what a service needs to store an upload and not to trust it."""

import io
import json
import os
from dataclasses import replace

import anyio
import pytest

import streamtag as st
from streamtag.sources.session import Session
from streamtag.sources.source import settings_for, source_in
from tests.builders import icy_body
from tests.rtp.wire import MONO, STEREO, Wire, capture, pcap
from tests.server import reply, station
from tests.sources.running import MP3, failure, listen
from tests.sources.test_objects import Ranges, moov_last
from tests.support import FIXTURES, Pipe, fixture, iterate, of, packets, parse, pieces, streamtag

pytestmark = pytest.mark.anyio
SDP = b"v=0\nc=IN IP4 127.0.0.1\nm=audio 5004 RTP/AVP 96\na=rtpmap:96 vorbis/44100/2\n"
HLS = b"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n%s\n#EXT-X-ENDLIST\n"


@pytest.fixture(params=["path", "url", "bytes", "file", "pipe", "iterable", "function"])
def target_of(request, tmp_path, serve):
    def path(data):
        (tmp_path / "upload").write_bytes(data)
        return tmp_path / "upload"

    return {
        "path": path,
        "url": lambda data: serve({"/live": reply(data)}).url(),
        "bytes": bytes,
        "file": io.BytesIO,
        "pipe": Pipe,
        "iterable": lambda data: iterate(pieces(data, 3000)),
        "function": lambda data: lambda: iterate(pieces(data, 3000)),
    }[request.param]


@pytest.mark.parametrize("with_packets", [True, False])
async def test_tee_gets_every_byte_once(target_of, with_packets):
    async def store(chunk):
        await anyio.lowlevel.checkpoint()
        copy.append(chunk)

    for data in (MP3 * 9, moov_last(2 << 20), fixture("tagged.aiff") + bytes(1 << 20)):
        copy = []
        events = await listen(target_of(data), tee=store, packets=with_packets)
        assert b"".join(copy) == data
        assert {type(chunk) for chunk in copy} == {bytes}
        assert packets(events) == packets(await listen(data, packets=with_packets))


async def test_tee_keeps_seeking_and_reads_little_twice():
    file, copy = Ranges(moov_last(40 << 20)), io.BytesIO()
    await listen(file, tee=copy.write)
    assert copy.getvalue() == file.data
    assert sum(file.fetched) < len(file.data) + (1 << 20)


@pytest.mark.parametrize("error", [OSError(28, "full"), st.TransportError("mine"), st.FormatError("mine")])
async def test_an_error_of_tee_is_itself_and_is_not_retried(target_of, error):
    def store(chunk):
        calls.append(chunk)
        if len(calls) == 2:
            raise error

    for data in (MP3 * 40, moov_last(1 << 20)):
        calls = []
        events, raised = await failure(target_of(data), type(error), tee=store)
        assert raised is error
        assert len(calls) == 2
        assert not getattr(error, "source", "")
        assert not of(st.Disconnected, events)
        assert "truncated" not in [problem.kind for problem in of(st.Problem, events)]


async def test_tee_gets_the_body_of_a_station_and_nothing_of_its_playlist(serve):
    server, copy = serve({"/live": station("One"), "/list": reply("/live\n")}), []
    await listen(server.url("/list"), tee=copy.append)
    assert b"".join(copy) == icy_body(["One"])


async def test_tee_is_refused_where_there_is_no_one_stream(tmp_path):
    with pytest.raises(ValueError, match="tee"):
        st.source("rtp://127.0.0.1:5004", tee=print)
    with pytest.raises(TypeError, match="tee must be a function"):
        st.source(MP3, tee=io.BytesIO())
    (tmp_path / "text").write_bytes(SDP)
    await failure(tmp_path / "text", st.FormatError, "tee cannot be used", tee=print)


async def test_tee_gets_the_segments_of_hls(serve):
    text, copy = HLS % b"0.mp3\n#EXTINF:2,\n1.mp3", []
    server = serve({"/live": reply(text), "/0.mp3": reply(MP3), "/1.mp3": reply(MP3 * 2)})
    await listen(server.url(), tee=copy.append)
    assert b"".join(copy) == MP3 * 3


@pytest.mark.parametrize(
    "data",
    [
        b"%PDF-\0" + bytes(1 << 20),
        b"#EXTM3U\na.mp3\n",
        b"<html>" + b"words " * 400_000,
        b"words " * 400_000,
        moov_last(1 << 20).replace(b"moov", b"free"),
        pcap([bytes(1000)] * 500),
    ],
    ids=["pdf", "playlist", "page", "text", "mp4", "capture"],
)
async def test_refused_input_can_be_read_to_its_end(target_of, data):
    target, copy = target_of(data), []
    settings = replace(settings_for(target, tee=copy.append, follow_playlists=False), reads_to_end=True)
    with pytest.raises((st.FormatError, st.LimitError)):
        await source_in(Session(settings), target).run()
    assert b"".join(copy) == data


async def test_with_follow_playlists_off_nothing_else_is_opened(target_of, serve):
    other = serve({"/live": reply(MP3)})
    for data, kind in [
        (other.url().encode(), "a playlist"),
        (f"#EXTM3U\n{FIXTURES / 'cbr.mp3'}\n".encode("utf-16"), "a playlist"),
        (HLS % other.url().encode(), "an HLS playlist"),
        (SDP, "an SDP file"),
        (pcap([MP3]), "a packet capture"),
    ]:
        message = f"this is {kind}.*follow_playlists"
        await failure(target_of(data), st.FormatError, message, follow_playlists=False)
        with pytest.raises(st.FormatError, match=message):
            await st.probe(target_of(data), follow_playlists=False)
    assert other.requests == []
    assert packets(await listen(target_of(MP3), follow_playlists=False)) == packets(parse(MP3))


async def test_an_object_is_never_followed(tmp_path, serve):
    other, path = serve({"/live": reply(MP3)}), tmp_path / "list.m3u"
    for data in (other.url().encode(), bytes(FIXTURES / "cbr.mp3"), HLS % other.url().encode(), SDP):
        path.write_bytes(data)
        with path.open("rb") as file:
            for target in (data, file, lambda: path.open("rb")):
                await failure(target, st.FormatError)
                with pytest.raises(st.FormatError):
                    await st.probe(target)
    await failure(lambda: other.url(), TypeError, "must return")
    assert other.requests == []


async def test_a_capture_in_an_object_reaches_no_host_and_no_file(serve):
    other = serve()
    wire = Wire("draft-02").play(STEREO, "One")
    wire.vorb(MONO, codebook=b"", uri=other.url())
    data, copy = capture(wire.audio(MONO)), []
    for target in (data, io.BytesIO(data), lambda: data):
        assert packets(await listen(target)) == STEREO.audio
        assert (await st.probe(target)).fields["title"] == ("One",)
    assert other.requests == []
    assert not await anyio.Path(os.environ["XDG_CACHE_HOME"]).exists()
    await listen(data, tee=copy.append)
    assert b"".join(copy) == data


@pytest.mark.slow
def test_the_flag(tmp_path):
    (path := tmp_path / "list.m3u").write_text(str(FIXTURES / "cbr.mp3"))
    assert json.loads(streamtag("probe", "--json", path).stdout)["codec"] == "mp3"
    for command in ("probe", "watch"):
        result = streamtag(command, "--no-follow-playlists", path)
        assert result.returncode == 1
        assert b"this is a playlist" in result.stderr
