"""An RTSP client, given whatever a server may send."""

from contextlib import suppress

from fuzz.targets import Target
from streamtag.errors import StreamtagError
from streamtag.limits import DEFAULT_LIMITS
from streamtag.rtp.rtsp.client import RtspClient, RtspRedirectError
from streamtag.rtp.rtsp.login import Login
from streamtag.rtp.rtsp.messages import MessageParser, RtspMessage
from streamtag.rtp.rtsp.presentation import read_duration, read_presentation, read_transport
from streamtag.transports.rtp.rtsp_url import RtspUrl

URL = "rtsp://camera/live?channel=1"


def parsed(data, size):
    parser, items = MessageParser(DEFAULT_LIMITS), []
    with suppress(StreamtagError):
        for at in range(0, len(data), size):
            for item in parser.feed(data[at : at + size]):
                items.append(item)
    return items


def run(data):
    items = parsed(data, len(data) + 1)
    assert items == parsed(data, 37)
    client = RtspClient(Login(b"user:password"), {}, DEFAULT_LIMITS)
    for message in (item for item in items if isinstance(item, RtspMessage)):
        read_duration(message.header("range"))
        with suppress(StreamtagError):
            read_transport(message.header("transport"), asked_for_tcp=True)
        with suppress(StreamtagError):
            presentation = read_presentation(message, URL)
            assert len(presentation.stream_url.split()) == 1
            read_duration(presentation.description.get("range") or "")
    for method in ("OPTIONS", "DESCRIBE", "SETUP", "GET_PARAMETER"):
        client.request(method, URL)
    with suppress(StreamtagError):
        try:
            client.receive(data)
        except RtspRedirectError as redirect:
            RtspUrl.parse(URL).join(redirect.location)
    client.start_keep_alive(URL, 0)
    client.advance(100)
    output = client.take_output()
    assert output.count(b"\n") == output.count(b"\r") == output.count(b"\r\n")


def seeds():
    sdp = b"v=0\r\na=control:*\r\na=range:npt=0-1:02.5\r\nm=audio 0 RTP/AVP 96\r\n"
    sdp += b"a=rtpmap:96 vorbis/44100/2\r\na=control:track2\r\n"
    yield b"RTSP/1.0 200 OK\r\nCSeq: 2\r\nContent-Base: rtsp://c/a/\r\nContent-Length: %d\r\n\r\n%s" % (
        len(sdp),
        sdp,
    )
    challenge = (
        b'Digest realm="a", nonce="b", qop="auth", algorithm=SHA-256-sess, stale=true, Basic realm="a"'
    )
    yield b"RTSP/1.0 401 No\r\nCSeq: 1\r\nWWW-Authenticate: " + challenge + b"\r\n\r\n"
    yield (
        b"RTSP/1.0 200 OK\r\nCSeq: 3\r\nSession: 1;timeout=5\r\nRange: npt=1-2\r\n"
        b"Transport: RTP/AVP/TCP;interleaved=2-3;server_port=4-5\r\n\r\n$\2\0\4\x80abc"
    )
    yield b"OPTIONS * RTSP/1.0\r\nCSeq: 9\r\n\r\nREDIRECT * RTSP/1.0\r\nLocation: rtsp://b/\r\n\r\n"


TARGET = Target(run, seeds, (b"RTSP/1.0 ", b"\r\n\r\n", b"$\0\0\1\x80", b"clock=", b"auth-int", b"9" * 30))
