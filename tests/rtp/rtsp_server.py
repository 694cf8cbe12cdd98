"""A scripted RTSP server, for what GStreamer's never does. It is written without the product's code."""

import socket
import threading
from contextlib import contextmanager, suppress
from typing import NamedTuple

from tests.rtp import wire
from tests.support import PATIENCE

SONG = wire.song("vorbis.ogg")
PACKED = wire.packed_headers({1: (SONG.identification, wire.comment("One"), SONG.setup)})
RTP = [datagram.data for datagram in wire.Wire().audio(SONG)]
GOODBYE = b"\x80\xc9\0\1" + wire.SSRC.to_bytes(4) + b"\x81\xcb\0\1" + wire.SSRC.to_bytes(4)


def sdp(*session, control="track2"):
    lines = ["v=0", *session, "m=video 0 RTP/AVP 97", "a=rtpmap:97 H264/90000", "a=control:track1"]
    lines += ["m=audio 0 RTP/AVP 96", "a=rtpmap:96 vorbis/44100/2", f"a=fmtp:96 configuration={PACKED}"]
    return "".join(line + "\r\n" for line in [*lines, f"a=control:{control}"])


def frames(datagrams, channel=0):
    return b"".join(b"$" + bytes([channel]) + len(data).to_bytes(2) + data for data in datagrams)


class Request(NamedTuple):
    """Or the client's response, whose `method` is `RTSP/1.0` and whose `url` is its status."""

    method: str
    url: str
    headers: dict
    connection: socket.socket

    def respond(self, *headers, status="200 OK", body="", then=b""):
        lines = [f"RTSP/1.0 {status}", f"CSeq: {self.headers['cseq']}", *headers]
        text = "\r\n".join([*lines, f"Content-Length: {len(body)}", "", body])
        self.connection.sendall(text.encode() + then)

    def close(self):
        self.connection.shutdown(socket.SHUT_WR)


class Camera:
    """Serves a recording over TCP. A keyword such as `PLAY=` replaces the handler for that method."""

    def __init__(self, port, handlers):
        self.url = f"rtsp://127.0.0.1:{port}/live"
        self.requests, self.frames = [], []
        self._handlers = handlers

    def named(self, method):
        return [request for request in self.requests if request.method == method]

    def respond(self, request):
        match request.method:
            case "OPTIONS":
                request.respond("Public: DESCRIBE, SETUP, PLAY, GET_PARAMETER")
            case "DESCRIBE":
                request.respond(body=sdp())
            case "SETUP":
                request.respond("Session: 42", f"Transport: {request.headers['transport']}")
            case "PLAY":
                request.respond("Range: npt=0-2", then=frames(RTP) + frames([GOODBYE], 1))
                request.close()
            case "TEARDOWN" | "GET_PARAMETER":
                request.respond()

    def serve(self, listener):
        while True:
            try:
                connection, _ = listener.accept()
            except OSError:
                return
            connection.settimeout(PATIENCE)
            with connection, connection.makefile("rb") as file, suppress(OSError):
                while first := file.read(1):
                    if first == b"$":
                        self.frames.append((file.read(1)[0], file.read(int.from_bytes(file.read(2)))))
                        continue
                    method, url, _ = (first + file.readline()).decode().split(" ", 2)
                    lines = (
                        line.partition(": ") for line in iter(lambda: file.readline().decode().strip(), "")
                    )
                    request = Request(
                        method, url, {name.lower(): value for name, _, value in lines}, connection
                    )
                    self.requests.append(request)
                    self._handlers.get(method, self._handlers.get("any", self.respond))(request)


@contextmanager
def camera(**handlers):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = Camera(listener.getsockname()[1], handlers)
        thread = threading.Thread(target=server.serve, args=(listener,), daemon=True)
        thread.start()
        try:
            yield server
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join(PATIENCE)
