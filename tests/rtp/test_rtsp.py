"""RTSP's odd cases, from a scripted server."""

import hashlib
import re
import socket
import time
from urllib.request import parse_http_list, parse_keqv_list

import anyio
import pytest

import streamtag as st
from streamtag.limits import DEFAULT_LIMITS
from streamtag.rtp.rtsp.client import RtspClient
from streamtag.rtp.rtsp.login import Login
from streamtag.rtp.rtsp.messages import MessageParser
from streamtag.rtp.rtsp.presentation import read_duration, read_presentation
from streamtag.transports.http import guard
from streamtag.transports.http.url import redact
from streamtag.transports.rtp.rtsp_url import RtspUrl
from tests.rtp import wire
from tests.rtp.loopback import neighbours, port_of, waiting
from tests.rtp.rtsp_server import GOODBYE, RTP, SONG, camera, frames, sdp
from tests.support import PATIENCE, collect, of, packets

pytestmark = pytest.mark.anyio


async def play(url, **options):
    with anyio.fail_after(PATIENCE):
        return await collect(st.source(url, **{"latency": 0.01, "reconnect": False, **options}))


def codes(events):
    return {problem.code for problem in of(st.Problem, events)}


def redirect_to(url):
    return lambda request: request.respond(f"Location: {url}", status="302 Moved")


async def test_only_the_audio_is_set_up_and_the_session_is_torn_down():
    with camera(PLAY=lambda request: request.respond(then=frames(RTP))) as server:
        summary = await st.probe(server.url)
    assert (summary.codec, summary.fields["title"]) == ("vorbis", ("One",))
    assert [request.method for request in server.requests] == [
        "OPTIONS",
        "DESCRIBE",
        "SETUP",
        "PLAY",
        "TEARDOWN",
    ]
    assert server.named("SETUP")[0].url == server.url + "/track2"
    assert server.requests[-1].headers["session"] == "42"


async def test_probe_does_not_wait_for_a_title_from_a_camera():
    sent = frames(wire.rtp(bytes(160), number, number * 160, payload_type=8) for number in range(10))
    with (
        camera(
            DESCRIBE=lambda request: request.respond(body="v=0\r\nm=audio 0 RTP/AVP 8\r\n"),
            PLAY=lambda request: request.respond(then=sent),
        ) as server,
        anyio.fail_after(PATIENCE),
    ):
        summary = await st.probe(server.url, wait=2 * PATIENCE, idle_timeout=2 * PATIENCE)
    assert summary.sample_rate == 8000


async def test_cancelling_tears_down():
    with camera(PLAY=lambda request: request.respond()) as server, anyio.CancelScope() as scope:
        await (st.source(server.url) | st.map(lambda _: scope.cancel())).run()
    assert server.named("TEARDOWN")


@pytest.mark.parametrize(
    ("header", "session", "control", "stream", "aggregate"),
    [
        ("", "*", "t2", "//h/a?q=1/t2", "//h/a?q=1"),
        ("", "*", "*", "//h/a?q=1", "//h/a?q=1"),
        ("Content-Base: rtsp://h/b/", "*", "trackID=2", "//h/b/trackID=2", "//h/b/"),
        ("Content-Base: /b/", "*", "t 2", "//h/b/t%202", "//h/b/"),
        ("Content-Location: rtsp://h/b", "*", "?ctype=audio", "//h/b?ctype=audio", "//h/b"),
        ("Content-Base: rtsp://h/b/", "*", "/b/t2", "//h/b/t2", "//h/b/"),
        ("Content-Base: rtsp://h/b/", "*", "/t2", "//h/b/t2", "//h/b/"),
        ("Content-Base: rtsp://h/b/", "rtsp://i/c", "t2", "//i/c/t2", "//i/c"),
        ("", "rtsp://i/c?x=1", "rtsp://i/c/t2?x=1", "//i/c/t2?x=1", "//i/c?x=1"),
    ],
)
def test_control_urls(header, session, control, stream, aggregate):
    body = sdp(f"a=control:{session}", control=control)
    data = f"RTSP/1.0 200 OK\nContent-Length: {len(body)}\n{header or 'Server: x'}\n\n{body}".encode()
    parser = MessageParser(DEFAULT_LIMITS)
    (response,) = (item for byte in data for item in parser.feed(bytes([byte])))
    found = read_presentation(response, "rtsp://h/a?q=1")
    assert (found.stream_url, found.aggregate_url) == ("rtsp:" + stream, "rtsp:" + aggregate)


def test_ranges():
    texts = "npt=0-", "npt=now-", "npt=0-0", "npt=0.000-2.5", "npt=1-0:01:01", "clock=20200101T000000Z-"
    assert list(map(read_duration, texts)) == [None, None, None, 2.5, 60, None]


async def test_no_playable_audio_names_the_codecs():
    body = "v=0\r\nm=video 0 RTP/AVP 97\r\na=rtpmap:97 H264/90000\r\nm=audio 0 RTP/AVP 18\r\n"
    with (
        camera(DESCRIBE=lambda request: request.respond(body=body)) as server,
        pytest.raises(st.FormatError, match=r"H264.*G729"),
    ):
        await play(server.url)


@pytest.mark.parametrize(("algorithm", "name"), [("MD5", "md5"), ("SHA-256", "sha256")])
async def test_digest_with_qop_and_a_stale_nonce(algorithm, name):
    def hashed(*parts):
        return hashlib.new(name, ":".join(parts).encode()).hexdigest()

    def check(request):
        nonce = "late" if server.named("SETUP") else "early"
        sent = parse_keqv_list(parse_http_list(request.headers.get("authorization", "Digest a=b")[7:]))
        secret, target = hashed("me", "a, b", "p:w"), hashed(request.method, request.url)
        expected = hashed(secret, nonce, sent.get("nc", ""), sent.get("cnonce", ""), "auth", target)
        if (sent.get("response"), sent.get("opaque")) == (expected, "o"):
            counts.append(int(sent["nc"], 16))
            return server.respond(request)
        digest = (
            f'Digest realm="a, b", nonce="{nonce}", qop="auth-int,auth", opaque="o", stale={"nc" in sent}'
        )
        challenges = 'Basic realm="a"', f"{digest}, algorithm={algorithm}"
        return request.respond(*(f"WWW-Authenticate: {each}" for each in challenges), status="401 No")

    counts = []
    with camera(any=check) as server:
        assert packets(await play(server.url, auth=("me", "p:w"))) == SONG.audio
    assert counts == [1, 2, 1, 2, 3]  # OPTIONS, DESCRIBE; then SETUP, PLAY, TEARDOWN with the new nonce
    assert not any("Basic" in request.headers.get("authorization", "") for request in server.requests)


async def test_a_server_that_closes_after_its_challenge():
    def check(request):
        if request.headers.get("authorization") == "Basic bWU6cHc=":
            return server.respond(request)
        request.respond('WWW-Authenticate: Basic realm="a"', status="401 No")
        return request.close()

    with camera(any=check) as server:
        assert packets(await play(server.url, auth=("me", "pw"))) == SONG.audio


async def test_endless_stale_nonces():
    challenge = 'WWW-Authenticate: Digest realm="a", nonce="b", stale=true'
    with (
        camera(any=lambda request: request.respond(challenge, status="401 No")) as server,
        pytest.raises(st.HttpError),
    ):
        await play(server.url, auth=("me", "pw"))
    assert len(server.requests) == 4


async def test_a_redirect_carries_no_credentials_to_another_origin():
    with (
        camera(any=lambda request: request.respond("WWW-Authenticate: Basic", status="401 No")) as other,
        camera(DESCRIBE=redirect_to(other.url)) as server,
        pytest.raises(st.HttpError),
    ):
        await play(server.url.replace("//", "//a:b@"), auth=("me", "pw"), headers={"X-Key": "k"})
    assert server.requests[0].headers["x-key"] == "k"
    assert [set(request.headers) for request in other.requests] == [{"cseq", "user-agent"}]


async def test_a_redirect_passes_the_guard(monkeypatch):
    def redirect(request):
        monkeypatch.undo()  # so only the first server counts as public
        redirect_to(other.url)(request)

    with camera() as other, camera(DESCRIBE=redirect) as server:
        monkeypatch.setattr(guard, "is_public", lambda _: True)
        with pytest.raises(st.TransportError, match="private address"):
            await play(server.url)
        assert not other.requests
        monkeypatch.setattr(guard, "is_public", lambda _: True)
        events = await play(server.url, allow_private=True, limiter=st.ConnectionLimiter(total=1))
    assert (events[0].url, packets(events)) == (other.url, SONG.audio)


async def test_redirects_are_bounded():
    with camera(DESCRIBE=redirect_to("/again")) as server, pytest.raises(st.LimitError):
        await play(server.url, limits=st.Limits(redirects=2))
    assert len(server.named("DESCRIBE")) == 3


async def test_requests_and_garbage_among_the_frames():
    def start(request):
        odd = b"OPTIONS * RTSP/1.0\r\nCSeq: 7\r\n\r\nRECORD * RTSP/1.0\r\nCSeq: 8\r\n\r\n"
        odd += b"\x01$junk" + b"RTSP/1.0 200 OK\r\nCSeq: 99\r\n\r\n" + frames(RTP[:1], 5)
        request.connection.sendall(frames(RTP[:3]))
        request.respond("Range: npt=0-2", then=odd + frames(RTP[3:]) + frames([GOODBYE], 1))

    with camera(PLAY=start) as server:
        events = await play(server.url)
    assert (packets(events), events[-1].complete) == (SONG.audio, True)
    assert codes(events) == {"rtsp.stray_message", "rtsp.stray_datagram"}
    assert [(each.url, each.headers["cseq"]) for each in server.named("RTSP/1.0")] == [
        ("200", "7"),
        ("501", "8"),
    ]


async def test_a_redirect_request_while_playing():
    with camera() as other:
        moved = f"REDIRECT * RTSP/1.0\r\nCSeq: 1\r\nLocation: {other.url}\r\n\r\n".encode()
        with camera(PLAY=lambda request: request.respond(then=frames(RTP) + moved)) as server:
            events = await play(server.url)
    assert [event.url for event in of(st.Connected, events)] == [server.url, other.url]
    assert packets(events) == SONG.audio * 2


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", st.FormatError),
        (b"RTSP/1.0 200 OK\r\nA: " + b"a" * 70_000, st.LimitError),
        (b"RTSP/1.0 200 OK\r\nContent-Length: 999999999\r\n\r\n", st.LimitError),
        (b"RTSP/1.0 404 \x1b[2J\r\n\r\n", st.HttpError),
        (b"SSH-2.0\r\n", st.TransportError),
    ],
    ids=["http", "headers", "body", "escape", "other"],
)
async def test_bad_responses(data, error):
    with (
        camera(any=lambda request: request.connection.sendall(data)) as server,
        pytest.raises(error) as caught,
    ):
        await play(server.url, idle_timeout=0.5)
    assert str(caught.value).isprintable()


@pytest.mark.slow
async def test_keep_alive_until_the_session_is_forgotten():
    def options(request):
        is_late = "session" in request.headers
        request.respond("Public: GET_PARAMETER", status="454 Session Not Found" if is_late else "200 OK")

    with (
        camera(
            OPTIONS=options,
            SETUP=lambda request: request.respond("Session: 42;timeout=1"),
            PLAY=lambda request: request.respond(then=frames(RTP)),
            GET_PARAMETER=lambda request: request.respond(status="501 Not Implemented"),
        ) as server,
        pytest.raises(st.TransportError, match="forgotten"),
    ):
        await play(server.url)
    assert [request.method for request in server.requests[4:]] == ["GET_PARAMETER", "OPTIONS"]


@pytest.mark.slow
async def test_silent_udp_falls_back_to_tcp():
    def start(request):
        return request.respond() if len(server.named("PLAY")) == 1 else server.respond(request)

    with camera(PLAY=start) as server:
        events = await play(server.url + "#transport=udp,tcp")
    assert (packets(events), len(of(st.Connected, events))) == (SONG.audio, 1)
    assert [each.headers["transport"].split(";")[0] for each in server.named("SETUP")] == [
        "RTP/AVP",
        "RTP/AVP/TCP",
    ]


async def test_a_forced_transport_has_no_fall_back():
    with (
        camera(SETUP=lambda request: request.respond(status="461 Unsupported Transport")) as server,
        pytest.raises(st.HttpError) as caught,
    ):
        await play(server.url + "#transport=tcp")
    assert (caught.value.status, len(server.named("SETUP"))) == (461, 1)


async def test_udp_stays_between_us_and_the_server():
    def set_up(request):
        ports = f"server_port={port_of(rtp)}-{port_of(rtcp)}"
        request.respond("Session: 1", f"Transport: RTP/AVP;source=127.0.0.2;destination=127.0.0.2;{ports}")

    def start(request):
        port = int(re.search(r"client_port=(\d+)", server.named("SETUP")[0].headers["transport"])[1])
        other.sendto(RTP[0][:12] + bytes(40), ("127.0.0.1", port))
        for data in RTP:
            rtp.sendto(data, ("127.0.0.1", port))
        rtcp.sendto(GOODBYE, ("127.0.0.1", port + 1))
        request.respond("Range: npt=0-2")

    with (
        neighbours() as (rtp, rtcp),
        socket.socket(type=socket.SOCK_DGRAM) as other,
        socket.create_server(("127.0.0.2", 0)) as web,
    ):
        other.bind(("127.0.0.2", port_of(rtcp)))
        other.setblocking(False)
        web.setblocking(False)
        elsewhere = f"127.0.0.2:{port_of(web)}"
        body = sdp("c=IN IP4 127.0.0.2", f"u=http://{elsewhere}/", control=f"rtsp://{elsewhere}/a")
        with camera(DESCRIBE=lambda request: request.respond(body=body), SETUP=set_up, PLAY=start) as server:
            events = await play(server.url + "#transport=udp")
        assert (packets(events), codes(events)) == (SONG.audio, {"rtsp.stray_datagram"})
        assert waiting(rtcp)
        assert not waiting(other)
        with pytest.raises(BlockingIOError):
            web.accept()


async def test_a_recording_that_breaks_off_is_not_repeated():
    def start(request):
        request.respond("Range: npt=0-60", then=frames(RTP))
        request.close()

    with camera(PLAY=start) as server, pytest.raises(st.TransportError, match="cut short"):
        await play(server.url, reconnect=True)


async def test_a_live_stream_reconnects_after_a_goodbye():
    def start(request):
        if len(server.named("PLAY")) > 1:
            return server.respond(request)
        return request.respond("Range: npt=now-", then=frames(RTP) + frames([GOODBYE], 1))

    with camera(PLAY=start) as server:
        events = await play(server.url, reconnect=st.Backoff(0.01, 0.01))
    assert packets(events) == SONG.audio * 2
    assert [event.retry_delay is None for event in of(st.Disconnected, events)] == [False, True]


async def test_a_local_playlist_leads_to_the_first_camera_that_answers(tmp_path):
    def start(request):
        return request.respond("Range: npt=now-", then=frames(RTP) + frames([GOODBYE], 1))

    with camera(PLAY=start) as server:
        (path := tmp_path / "cameras.m3u").write_text(f"#EXTM3U\nrtsp://127.0.0.1:0/\n{server.url}\n")
        events = await collect(st.source(path, reconnect=False))
    assert (packets(events), codes(events)) == (SONG.audio, {"playlist.entry_failed"})
    assert [event.type for event in events if "connected" in event.type] == ["connected", "disconnected"]


async def test_rtp_that_cannot_be_played_times_out():
    def start(request):
        request.respond()
        for sequence in range(int(PATIENCE * 100)):  # until the client closes
            request.connection.sendall(frames([wire.rtp(bytes(20), sequence, payload_type=18)]))
            time.sleep(0.02)

    with camera(PLAY=start) as server, pytest.raises(st.TransportError, match="G729"):
        await play(server.url, idle_timeout=0.3)


async def test_a_recording_that_comes_all_at_once():
    def start(request):
        sent = (
            wire.rtp(bytes([number % 256]) * 8, number, number * 8, payload_type=8) for number in range(9000)
        )
        request.respond("Range: npt=0-9", then=frames(sent))
        request.close()

    body = "v=0\r\nm=audio 0 RTP/AVP/TCP 8\r\n"
    with camera(DESCRIBE=lambda request: request.respond(body=body), PLAY=start) as server:
        events = await play(server.url, latency=0.5)
    assert b"".join(packets(events)) == b"".join(bytes([number % 256]) * 8 for number in range(9000))
    assert (codes(events), events[-1].complete) == (set(), True)


async def test_whole_files_need_a_recording():
    with (
        camera(PLAY=lambda request: request.respond()) as server,
        pytest.raises(st.FormatError, match="live"),
    ):
        await anyio.to_thread.run_sync(st.read_audio, server.url)
    with camera() as server:
        assert len((await anyio.to_thread.run_sync(st.read_audio, server.url)).samples) > 44100
        with pytest.raises(st.FormatError, match="no file to analyze"):
            await st.analyze(server.url)


def test_a_password_in_a_camera_path_is_hidden():
    assert redact("rtsp://h/user=a_password=x_y_channel=1") == "rtsp://h/user=a_password=***_channel=1"


@pytest.mark.parametrize("password", ["12/34", "1234#", "#abc", "/abc", "?abc", "a@b/c", "a/b"])
def test_no_part_of_an_unescaped_password_is_taken_for_the_host(password):
    address = f"rtsp://admin:{password}@127.0.0.1/live"
    assert redact(address) == "rtsp://127.0.0.1/live"
    with pytest.raises(st.TransportError, match="%2F"):
        RtspUrl.parse(address)


@pytest.mark.parametrize("rest", ["camera/live", "camera:8554", "127.0.0.1:8554/a@b", "[::1]/live?to=a@b"])
def test_an_at_sign_needs_no_escape(rest):
    address = f"rtsp://admin:p@ss@{rest}"
    assert redact(address) == f"rtsp://{rest}"
    assert RtspUrl.parse(address) == RtspUrl.parse(f"rtsp://{rest}")


def test_frames_that_come_in_place_of_a_response_are_bounded():
    client = RtspClient(Login(None), {}, DEFAULT_LIMITS)
    for number in range(200):
        client.receive(frames([wire.rtp(bytes(60_000), number)]))
    assert 3 << 20 < sum(len(frame.data) for frame in client.frames) <= 4 << 20
    assert client.frames[-1].data == wire.rtp(bytes(60_000), 199)
