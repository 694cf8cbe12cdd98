import gzip
import re
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import anyio
import pytest

import streamtag as st
from tests.builders import id3
from tests.parsers.test_mpegts import AUDIO, pes, tables
from tests.recording.checks import joined, stems
from tests.server import Server, head, redirect, reply, station, until
from tests.support import PATIENCE, collect, fixture, of, packets, parse, problems, program, titles

pytestmark = pytest.mark.anyio
FRAMES = packets(parse(fixture("stereo.aac")))
SEGMENTS = [b"".join(FRAMES[8 * number : 8 * number + 8]) for number in range(10)]
FILES = {f"/{number}.aac": reply(data) for number, data in enumerate(SEGMENTS)}
OPENING = "#EXTM3U\n#EXT-X-TARGETDURATION:0.1\n"


def playlist(numbers, *, first=None, end=False, extra="", before=None):
    first = numbers[0] if first is None else first
    text = f"{OPENING}#EXT-X-MEDIA-SEQUENCE:{first}\n{extra}"
    text += "".join(f"{(before or {}).get(number, '')}#EXTINF:0.1,\n{number}.aac\n" for number in numbers)
    return reply(text + "#EXT-X-ENDLIST\n" * end)


def frames(*numbers):
    return [frame for number in numbers for frame in FRAMES[8 * number : 8 * number + 8]]


async def play(routes, **options):
    with Server({**FILES, **routes}) as server, anyio.fail_after(PATIENCE):
        return await collect(st.source(server.url("/a.m3u8"), **{"reconnect": False, **options})), server


async def test_a_finished_playlist_plays_from_its_start():
    events, _ = await play({"/a.m3u8": playlist(range(10), end=True)}, reconnect=True)
    assert packets(events) == frames(*range(10))
    assert [event.type for event in events if event.type != "packet"] == [
        "connected",
        "header",
        "disconnected",
    ]


async def test_frames_may_straddle_segments():
    data = b"".join(SEGMENTS[:3])
    cut = {"/0.aac": reply(data[:1000]), "/1.aac": reply(data[1000:1005]), "/2.aac": reply(data[1005:])}
    events, _ = await play({"/a.m3u8": playlist([0, 1, 2], end=True), **cut})
    assert (packets(events), problems(events)) == (frames(0, 1, 2), [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copies", "played", "faults"),
    [
        ([playlist(range(6)), playlist(range(6)), playlist(range(2, 8), end=True)], [3, 4, 5, 6, 7], []),
        ([playlist([2, 3]), playlist([1, 2]), playlist([3, 4], end=True)], [2, 3, 4], []),
        ([playlist([0]), playlist([3, 4], end=True)], [0, 3, 4], ["lost"]),
        ([playlist([0], first=4100), playlist([5, 6], first=0, end=True)], [0, 5, 6], []),
        ([playlist([0, 1]), playlist([5], first=0), playlist([5, 6], first=0, end=True)], [0, 1, 5, 6], []),
        ([playlist([0], first=1), playlist([5, 6], first=0, end=True)], [0, 5, 6], []),
        (
            [playlist([0, 1]), playlist([2, 3]), playlist([0]), playlist([1], end=True)],
            [0, 1, 2, 3, 0, 1],
            [],
        ),
        ([playlist([0, 1, 2]), *[playlist([0])] * 12, playlist([0, 1], end=True)], [0, 1, 2, 0, 1], []),
        ([playlist([0]), reply(status="503 Busy"), reply("<html>"), playlist([0, 1], end=True)], [0, 1], []),
        ([playlist([], first=0), playlist([0], end=True)], [0], []),
    ],
    ids=[
        "live edge",
        "stale",
        "fell behind",
        "restart",
        "early restart",
        "restart, caught up",
        "restart, no overlap",
        "restart, same names",
        "hiccups",
        "empty",
    ],
)
async def test_reloading(copies, played, faults):
    events, _ = await play({"/a.m3u8": copies})
    assert (packets(events), problems(events)) == (frames(*played), faults)
    positions = [packet.position for packet in of(st.Packet, events)]
    assert positions == sorted(set(positions))


async def test_a_playlist_that_stops_changing_is_a_stall():
    with pytest.raises(st.TransportError, match="no new segment"):
        await play({"/a.m3u8": playlist([0])}, idle_timeout=0.5)


async def test_a_reconnection_repeats_nothing():
    copies = [playlist([0, 1]), *[reply(status="404 Gone")] * 2, playlist([0, 1, 2])]
    with Server({**FILES, "/a.m3u8": copies}) as server:
        source = st.source(server.url("/a.m3u8"), reconnect=st.Backoff(0.01, 0.01))
        assert packets(await collect(source | st.only(st.Packet) | st.take(23))) == frames(0, 1, 2)[:23]


@pytest.mark.parametrize("expires", ["/old/a.m3u8", "/old/1.aac"])
async def test_addresses_that_expire_are_renewed_without_a_seam(expires):
    routes = {
        "/a.m3u8": [redirect("/old/a.m3u8"), redirect("/new/a.m3u8")],
        "/old/a.m3u8": [playlist([0]), reply(status="410 Gone") if "m3u8" in expires else playlist([0, 1])],
        "/old/0.aac": FILES["/0.aac"],
        "/old/1.aac": reply(status="403 Expired"),
        "/new/a.m3u8": playlist([0, 1], end=True),
        "/new/1.aac": FILES["/1.aac"],
    }
    events, _ = await play(routes)
    assert packets(events) == frames(0, 1)
    assert [event.type for event in events if event.type != "packet"] == [
        "connected",
        "header",
        "disconnected",
    ]


@pytest.mark.parametrize(
    "answer",
    [
        reply(status="404 Not Found"),
        reply(status="403 Forbidden"),
        reply(b""),
        reply("<html><body>Sorry</body></html>"),
        reply(b"\x01" * 3000),
        head(content_length=5000) + b"\x01",
    ],
    ids=["missing", "forbidden", "empty", "page", "junk", "cut"],
)
@pytest.mark.parametrize("bad", [0, 1])
async def test_a_bad_segment_is_a_problem(answer, bad):
    events, _ = await play({"/a.m3u8": playlist([0, 1, 2], end=True), f"/{bad}.aac": answer})
    assert (packets(events), len(problems(events))) == (frames(1 - bad, 2), 1)


async def test_the_last_frame_is_emitted_when_a_renewal_finds_only_a_recording():
    scripts = [station("One"), playlist([0, 1]), reply(fixture("cbr.mp3"))]
    with Server({**FILES, "/live": scripts, "/1.aac": reply(status="403 Expired")}) as server:
        events = []
        async with st.source(server.url(), reconnect=st.Backoff(0.01, 0.01)).open() as items:
            while sum(bool(event.retry_delay) for event in of(st.Disconnected, events)) < 2:
                events.append(await anext(items))
    assert events[-2].data == frames(0)[-1]


async def test_a_segment_is_tried_twice():
    routes = {"/a.m3u8": playlist([0, 1], end=True), "/1.aac": [reply(status="502 Oops"), FILES["/1.aac"]]}
    assert packets((await play(routes))[0]) == frames(0, 1)


@pytest.mark.parametrize("extra", ["", "#EXT-X-BYTERANGE:{}@0\n"])
async def test_a_segment_that_breaks_off_is_resumed(extra):
    marks = {1: "#EXT-X-DISCONTINUITY\n" + extra.format(len(SEGMENTS[1]))}
    routes = {"/a.m3u8": playlist([0, 1, 2], end=True, before=marks)}
    events, _ = await play({**routes, "/1.aac": [FILES["/1.aac"][:-500], FILES["/1.aac"]]})
    assert (packets(events), problems(events)) == (frames(0, 1, 2), [])


async def test_a_finished_playlist_goes_on_after_many_missing_segments():
    events, _ = await play({"/a.m3u8": playlist([0, *range(50, 65), 1], end=True)}, reconnect=True)
    assert (packets(events), problems(events)) == (frames(0, 1), ["lost"] * 15)
    assert of(st.Packet, events)[8].position == pytest.approx(of(st.Packet, events)[0].duration * 8 + 1.5)


async def test_missing_segments_at_the_start_are_passed_over():
    events, _ = await play({"/a.m3u8": playlist([50, 51, 52, 53, 0], end=True)})
    assert (packets(events), problems(events)) == (frames(0), ["lost"] * 4)


async def test_a_finished_playlist_whose_server_fails_is_an_error():
    routes = {"/a.m3u8": playlist([0, *[1] * 15], end=True), "/1.aac": reply(status="500 Down")}
    with pytest.raises(st.TransportError, match=r"its segments fail.*500"):
        await play(routes, reconnect=True)


async def test_discontinuities_and_gaps():
    marks = {1: "#EXT-X-DISCONTINUITY\n", 2: "#EXT-X-GAP\n"}
    routes = {
        "/a.m3u8": playlist([0, 1, 2, 3], end=True, before=marks),
        "/1.aac": reply(fixture("vorbis.ogg")),
    }
    events, server = await play(routes)
    assert ([header.codec for header in of(st.Header, events)], problems(events)) == (
        ["aac", "vorbis", "aac"],
        ["lost"],
    )
    assert "/2.aac" not in server.targets


async def test_titles_stand_at_the_start_of_their_segments():
    lines = [
        '#EXTINF:0.1 tvg-id="x",A, B - C',
        "#EXTINF:0.1,A, B - C",
        "#EXTINF:0.1,no desc",
        "#EXTINF:0.1,D\x85E",
    ]
    text = "#EXTM3U\r\n#EXT-X-PROGRAM-DATE-TIME:never\r\n#EXT-X-PLAYLIST-TYPE:VOD\r\n"
    text += "#EXT-X-TARGETDURATION:1.0\r\n"
    text += "".join(f"{line}\r\n{number}.aac\r\n" for number, line in enumerate(lines))
    events, _ = await play({"/a.m3u8": reply(text), "/2.aac": reply(id3(TIT2="Inside") + SEGMENTS[2])})
    assert titles(events) == ["A, B - C", "Inside", "D E"]
    assert [len(packets(events[: events.index(tag)])) for tag in of(st.TagFound, events)] == [0, 16, 24]


@pytest.mark.parametrize(
    "wrap",
    [bytes, lambda data: id3(TXXX="time") + data, lambda data: tables() + pes(AUDIO, data)],
    ids=["bare", "packed", "mpegts"],
)
async def test_recordings_are_cut_at_the_edges_of_titled_segments(wrap, tmp_path):
    routes = {f"/{number}.aac": reply(wrap(SEGMENTS[number])) for number in range(3)}
    text = OPENING + "#EXTINF:0.1,\n0.aac\n#EXTINF:0.1,A - One\n1.aac\n#EXTINF:0.1,B - Two\n2.aac\n"
    with Server({**routes, "/a.m3u8": [reply(text), reply(text + "#EXT-X-ENDLIST\n")]}) as server:
        events = await collect(st.source(server.url("/a.m3u8")) | st.tracks() | st.record(tmp_path))
    files = of(st.FileFinished, events)
    assert stems(files) == ["Untitled (joined late)", "A - One", "B - Two"]
    assert [joined([file.path]) for file in files] == [frames(0), frames(1), frames(2)]


async def test_the_title_is_repeated_after_a_reconnection():
    def titled(count):
        return reply(OPENING + "".join(f"#EXTINF:0.1,Same\n{number}.aac\n" for number in range(count)))

    with Server({**FILES, "/a.m3u8": [titled(2), reply(status="404 Gone"), titled(3)]}) as server:
        source = st.source(server.url("/a.m3u8"), reconnect=st.Backoff(0.01, 0.01))
        with anyio.fail_after(PATIENCE):
            assert titles(await collect(source | st.only(st.TagFound) | st.take(2))) == ["Same"] * 2


MASTER = """#EXTM3U
#EXT-X-STREAM-INF:BANDWIDTH=20000,CODECS="ec-3"
0.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=30000,CODECS="avc1.4d401f,mp4a.40.2"
1.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=128000,CODECS="mp4a.40.2"
2.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=48000
3.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=32000
dead.m3u8
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="other",URI="4.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="main",DEFAULT=YES,URI="5.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=900000,RESOLUTION=640x360,AUDIO="a"
6.m3u8
"""


@pytest.mark.parametrize(("rendition", "chosen"), [("lowest", 3), ("highest", 5), (200_000, 2), (1, 3)])
async def test_choosing_a_rendition(rendition, chosen):
    routes = {f"/{number}.m3u8": playlist([number], end=True) for number in range(7)}
    events, server = await play({"/a.m3u8": reply(MASTER), **routes}, rendition=rendition)
    assert (packets(events), events[0].url) == (frames(chosen), server.url(f"/{chosen}.m3u8"))


async def test_video_without_sound_is_passed_over():
    text = '#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="avc1.42"\n0.m3u8\n'
    text += '#EXT-X-STREAM-INF:BANDWIDTH=2,CODECS="avc1.42,mp4a.40.2"\n1.m3u8\n'
    routes = {f"/{number}.m3u8": playlist([number], end=True) for number in range(2)}
    assert packets((await play({"/a.m3u8": reply(text), **routes}))[0]) == frames(1)


@pytest.mark.parametrize("headers", [{"content_encoding": "gzip"}, {}])
async def test_gzipped_playlists(headers):
    copies = [playlist([0]), playlist([0, 1], end=True)]
    zipped = [reply(gzip.compress(copy.partition(b"\r\n\r\n")[2]), **headers) for copy in copies]
    assert packets((await play({"/a.m3u8": zipped}))[0]) == frames(0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("routes", "cause"),
    [
        ({"/a.m3u8": playlist([0], extra='#EXT-X-KEY:METHOD=SAMPLE-AES,URI="k"\n')}, "encrypted .SAMPLE-AES"),
        ({"/a.m3u8": playlist([77, 78], end=True)}, "no segment .* 404"),
        ({"/a.m3u8": playlist(range(100, 200), end=True)}, "no segment .* 404"),
        ({"/a.m3u8": playlist([0], end=True, extra='#EXT-X-MAP:URI="x"\n')}, "init segment .* 404"),
        ({"/a.m3u8": playlist([0], end=True), "/0.aac": reply(b"\x01" * 99)}, "unknown format"),
        ({"/a.m3u8": playlist([0], first="x")}, "malformed"),
        ({"/a.m3u8": reply("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\na.m3u8\n")}, "nested"),
        ({"/a.m3u8": reply("#EXTM3U\n#EXT-X-ENDLIST\n#EXTINF:1,\nfile:///etc/passwd\n")}, "file addresses"),
        ({"/a.m3u8": reply(gzip.compress(b"#EXTM3U\n" + b"#" * 10**8, 1))}, "playlist_bytes"),
    ],
    ids=[
        "encrypted",
        "missing",
        "many missing",
        "no init",
        "not audio",
        "malformed",
        "loop",
        "local file",
        "bomb",
    ],
)
async def test_what_cannot_play_is_named(routes, cause):
    with pytest.raises(st.StreamtagError, match=cause):
        await play(routes, reconnect=True)


@contextmanager
def serving(folder, *, ranges=True):
    """A file server that keeps connections alive. Yields its URL and the connections that it has had."""
    connections = []

    class Handler(SimpleHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def setup(self):
            connections.append(self.client_address)
            super().setup()

        def do_GET(self):
            if not (ranges and (span := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")))):
                return super().do_GET()
            self.wfile.write(
                reply((folder / self.path[1:]).read_bytes()[int(span[1]) : int(span[2]) + 1], "206 Part")
            )
            return None

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/a.m3u8", connections
        finally:
            server.shutdown()


def ffmpeg_hls(folder, kind, *flags, before=()):
    (folder / "in.aac").write_bytes(fixture("stereo.aac") * 3)
    command = [program("ffmpeg"), "-nostdin", "-v", "error", *before, "-i", "in.aac", "-c", "copy"]
    filters = ["-bsf:a", "aac_adtstoasc"] * (kind == "fmp4")
    return [*command, *filters, "-f", "hls", "-hls_time", "0.6", "-hls_segment_type", kind, *flags, "a.m3u8"]


def raw(events, kind):
    return packets(events) if kind == "fmp4" else [packet[7:] for packet in packets(events)]


SENT = [frame[7:] for frame in FRAMES] * 3
both_kinds = pytest.mark.parametrize("kind", ["mpegts", "fmp4"])


@pytest.mark.slow
@both_kinds
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_live_from_ffmpeg(tmp_path, kind, anyio_backend):
    command = ffmpeg_hls(tmp_path, kind, "-hls_list_size", "6", before=["-re"])
    with subprocess.Popen(command, cwd=tmp_path), serving(tmp_path) as (url, connections):  # noqa: ASYNC220
        until((tmp_path / "a.m3u8").exists)
        events = await collect(st.source(url))
    got = raw(events, kind)
    assert len(got) > len(SENT) / 2
    assert (got, problems(events), len(of(st.Header, events))) == (SENT[-len(got) :], [], 1)
    assert len(connections) == 2


@pytest.mark.slow
@both_kinds
@pytest.mark.parametrize("way", ["ranges", "ranges ignored", "local"])
async def test_byte_ranges_from_ffmpeg(tmp_path, kind, way):
    command = ffmpeg_hls(tmp_path, kind, "-hls_list_size", "0", "-hls_flags", "single_file")
    await anyio.run_process(command, cwd=tmp_path)
    with serving(tmp_path, ranges=way == "ranges") as (url, _):
        events = await collect(st.source(tmp_path / "a.m3u8" if way == "local" else url))
    assert (raw(events, kind), problems(events)) == (SENT, [])


async def test_a_kept_connection_that_the_server_has_closed_is_replaced():
    events, server = await play({"/a.m3u8": playlist([0, 1, 2], end=True)})
    assert (packets(events), len(server.requests)) == (frames(0, 1, 2), 4)
    assert server.requests[-1].headers["connection"] == "keep-alive"


def busy(seconds):
    return reply(status="429 Slow Down").replace(b"\r\n", b"\r\nRetry-After: %d\r\n" % seconds, 1)


def busy_once(path, seconds):
    routes = {**FILES, "/a.m3u8": playlist([0, 1], end=True)}
    if path == "/a.m3u8":
        return routes | {path: [playlist([0]), busy(seconds), routes[path]]}
    return routes | {path: [busy(seconds), routes[path]]}


@pytest.mark.slow
@pytest.mark.parametrize("path", ["/a.m3u8", "/1.aac"])
async def test_retry_after_delays_the_next_request(path):
    started = anyio.current_time()
    events, _ = await play(busy_once(path, 1))
    assert (packets(events), problems(events)) == (frames(0, 1), [])
    assert anyio.current_time() - started >= 1


@pytest.mark.parametrize("path", ["/a.m3u8", "/1.aac"])
async def test_a_long_retry_after_is_a_disconnection(serve, path):
    source = st.source(serve(busy_once(path, 600)).url("/a.m3u8"))
    (event,) = await collect(source | st.only(st.Disconnected) | st.take(1))
    assert (event.retry_delay, "429" in event.reason) == (600, True)
