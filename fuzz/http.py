"""An HTTP reply: its head, its framing and its gzip. The input is all that a server sends."""

import gzip

import anyio
import h11

from fuzz.targets import Target
from streamtag.errors import StreamtagError
from streamtag.transports.base import read_all
from streamtag.transports.http.connection import Connection
from streamtag.transports.http.response import Response
from streamtag.transports.http.url import Url
from streamtag.transports.inflate import GunzipReader
from tests.support import pieces

URL = Url.parse("http://a.example/live")
REQUEST = h11.Request(method="GET", target="/live", headers=[("Host", "a.example")])
HEAD_BYTES, BODY_BYTES = 600, 200_000


class Recorded:
    """In place of a socket."""

    def __init__(self, chunks):
        self._chunks = iter(chunks)

    def extra(self, attribute):
        raise OSError("there is no socket")

    async def receive(self):
        if chunk := next(self._chunks, None):
            return chunk
        raise anyio.EndOfStream


async def _read(chunks):
    connection, framing = Connection(Recorded(chunks)), h11.Connection(h11.CLIENT)
    framing.send(REQUEST)
    head = await connection.read_head(HEAD_BYTES)
    response = Response(URL, head, connection, framing)
    body = await read_all(GunzipReader(response), BODY_BYTES)
    str(URL.join((head.get("location") or b"").decode(errors="surrogateescape"))).encode()
    return head.status, head.texts(None), response.from_station, body


def _result(chunks):
    try:
        _read(chunks).send(None)  # nothing waits, so no event loop is needed
    except StopIteration as stop:
        return stop.value
    except StreamtagError:
        return None
    raise AssertionError("it waits for more than it was given")


def run(data):
    assert _result([data]) == _result(pieces(data, 1 + len(data) % 7)), "the result depends on chunking"


def seeds():
    yield b"ICY 200 OK\r\nicy-name:Caf\xe9\r\nicy-metaint:64, 64\r\n\r\naudio"
    yield b"HTTP/1.0 302 Found\nLocation: /a\n folded\n\n"
    for body in (b"#EXTM3U\n", gzip.compress(b"#EXTM3U\n" * 9, mtime=0)):
        yield b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)
        chunks = b"".join(b"%x;a=b\r\n%s\r\n" % (len(piece), piece) for piece in pieces(body, 11))
        yield b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks + b"0\r\nA: b\r\n\r\n"


TARGET = Target(run, seeds, (b"\r\n", b"Content-Length: ", b"Transfer-Encoding: chunked", b"204", b"9" * 30))
