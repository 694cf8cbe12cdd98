"""A response's body, with its framing removed."""

import h11

from streamtag.errors import TransportError
from streamtag.parsers.http_head import ResponseHead
from streamtag.transports.http.connection import BrokenConnectionError, Connection
from streamtag.transports.http.url import Url

_STATION_HEADERS = ("icy-", "ice-", "x-audiocast-")
_FILE_HEADERS = ("etag", "last-modified", "content-disposition")
# Some live servers declare a length that will never be reached, to please players that want one.
_FAKE_LENGTH = 1_000_000_000
_ICECAST_FAKE_LENGTH = 221_183_499


class Response:
    """A response's headers, and a `ByteReader` of its body."""

    def __init__(self, url: Url, head: ResponseHead, connection: Connection, framing: h11.Connection) -> None:
        """`framing` has sent the request."""
        self.url = url
        self.head = head
        self._connection = connection
        has_body = head.status not in (204, 304)
        self._chunked = has_body and b"chunked" in (head.get("transfer-encoding") or b"").lower()
        self.length = None if self._chunked else head.number("content-length") if has_body else 0
        self._received = 0
        self._ended = False
        self._fault: TransportError | None = None
        self._framing = framing if self._chunked or self.length is not None else None
        if self._framing:
            # h11 would refuse the real head for its status line, or for any one odd header.
            rule = "Transfer-Encoding: chunked" if self._chunked else f"Content-Length: {self.length}"
            framing.receive_data(f"HTTP/1.1 200 OK\r\n{rule}\r\n\r\n".encode())
            framing.next_event()

    @property
    def from_station(self) -> bool:
        """Whether the server calls this a radio stream."""
        return self.head.icy_status or any(name.startswith(_STATION_HEADERS) for name, _ in self.head.lines)

    @property
    def live(self) -> bool:
        """Whether the body has no natural end, so that its ending is an interruption."""
        if self.length is not None:
            is_fake = self.length >= _FAKE_LENGTH or self.length == _ICECAST_FAKE_LENGTH
            return self.from_station and is_fake
        if self.from_station:
            return True
        return not (self._ended or any(self.head.get(name) for name in _FILE_HEADERS))

    @property
    def is_malformed(self) -> bool:
        return self._fault is not None

    @property
    def leaves_connection_usable(self) -> bool:
        stated = (self.head.get("connection") or b"").lower()
        is_kept = b"close" not in stated and (self.head.protocol == "HTTP/1.1" or b"keep-alive" in stated)
        return is_kept and self._ended and self._framing is not None and not self._framing.trailing_data[0]

    async def read(self, needed: int = 1) -> bytes:
        if self._framing is None:
            return await self._connection.receive(needed)
        while not (data := self._unframed(self._framing)) and not self._ended:
            if self._fault:
                raise self._fault
            if self.length is not None:
                needed = min(needed, self.length - self._received)
            chunk = await self._connection.receive(needed)
            if not chunk:
                whole = "" if self.length is None else f" of {self.length}"
                raise BrokenConnectionError(f"the connection closed after {self._received}{whole} bytes")
            self._framing.receive_data(chunk)
        return data

    async def close(self) -> None:
        """For a caller that gives up on the body, and goes on inside the request's block."""
        await self._connection.close()

    def _unframed(self, framing: h11.Connection) -> bytes:
        """The body received so far. A framing error after it is raised by the next read."""
        pieces = []
        try:
            while (
                not self._ended and not self._fault and (event := framing.next_event()) is not h11.NEED_DATA
            ):
                if isinstance(event, h11.Data):
                    pieces.append(event.data)
                else:
                    self._ended = True
        except h11.RemoteProtocolError:
            self._fault = TransportError("the reply's chunked framing is broken")
        data = b"".join(pieces)
        self._received += len(data)
        return data
