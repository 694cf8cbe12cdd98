"""What an RTSP connection carries: responses, requests, and RTP in interleaved frames."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from streamtag.errors import LimitError
from streamtag.limits import Limits
from streamtag.parsers.http_head import HEAD_END, ResponseHead

_START = re.compile(
    rb"\$(?P<channel>.)(?P<size>..)[\x80-\xbf]"  # RTP and RTCP both begin with their version, 2
    rb"|(?P<protocol>(?:RTSP|HTTP)/[0-9]\.[0-9]) {1,8}(?P<status>[0-9]{3})"
    rb"|(?P<method>[A-Z_]{3,20}) [!-~]{1,2000} RTSP/[0-9]\.[0-9]",
    re.DOTALL,
)
_LONGEST_START = 2048
_FRAME_HEADER_SIZE = 4


class InterleavedFrame(NamedTuple):
    """An RTP or RTCP packet inside the RTSP connection."""

    channel: int
    data: bytes

    def to_bytes(self) -> bytes:
        return b"$" + bytes([self.channel]) + len(self.data).to_bytes(2) + self.data


@dataclass(frozen=True, slots=True)
class RtspMessage:
    """A response, or a request from the server, whose status is 0."""

    head: ResponseHead
    body: bytes = b""
    method: str | None = None

    def header(self, name: str) -> str:
        return (self.head.get(name) or b"").decode("utf-8", "surrogateescape")


class MessageParser:
    """Splits the server's bytes into messages and frames. After garbage, it finds the next one."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._buffer = bytearray()
        self._has_skipped = False
        self._searched = 0
        self._message: RtspMessage | None = None
        """One that waits for its body."""

    def feed(self, data: bytes) -> Iterator[RtspMessage | InterleavedFrame | None]:
        """Yields None for each run of garbage. Raises `LimitError`."""
        buffer = self._buffer
        buffer += data
        while True:
            if message := self._message:
                size = message.head.number("content-length") or 0
                if size > self._limits.playlist_bytes:
                    raise LimitError("an RTSP message's body is over Limits.playlist_bytes")
                if len(buffer) < size:
                    return
                self._message = None
                yield RtspMessage(message.head, self._take(size), message.method)
            start = _START.search(buffer)
            if start is None:
                self._skip(max(0, len(buffer) - _LONGEST_START))
                return
            if start.start():
                self._skip(start.start())
                continue
            if self._has_skipped:
                self._has_skipped = False
                yield None
            if start["channel"]:
                channel, size = buffer[1], _FRAME_HEADER_SIZE + int.from_bytes(start["size"])
                if len(buffer) < size:
                    return
                yield InterleavedFrame(channel, self._take(size)[_FRAME_HEADER_SIZE:])
            elif head := self._take_head():
                self._message = _read_head(head)
            else:
                return

    def _take(self, size: int) -> bytes:
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data

    def _skip(self, size: int) -> None:
        self._has_skipped |= bool(self._take(size).strip(b"\r\n\0"))  # cameras pad a body with these

    def _take_head(self) -> bytes | None:
        end = HEAD_END.search(self._buffer, self._searched)
        if (end.end() if end else len(self._buffer)) > self._limits.http_head_bytes:
            raise LimitError("an RTSP message's headers are over Limits.http_head_bytes")
        self._searched = 0 if end else len(self._buffer) - 2
        return self._take(end.end()) if end else None


def _read_head(data: bytes) -> RtspMessage:
    start = _START.match(data)
    assert start
    reason, *lines = re.sub(rb"\r?\n[ \t]+", b" ", data[start.end() :]).split(b"\n")
    fields = (line.partition(b":") for line in lines if b":" in line)
    headers = tuple((name.strip().lower().decode("latin-1"), value.strip()) for name, _, value in fields)
    protocol = (start["protocol"] or b"RTSP/1.0").decode()
    head = ResponseHead(int(start["status"] or 0), reason.strip().decode("latin-1"), protocol, headers)
    return RtspMessage(head, method=start["method"].decode() if start["method"] else None)


def write_message(first_line: str, headers: Mapping[str, str]) -> bytes:
    """Some values come from the server, so control characters are left out."""
    lines = first_line, *(f"{name}: {value}" for name, value in headers.items()), "", ""
    text = "\r\n".join(re.sub(r"[\x00-\x1f\x7f]", "", line) for line in lines)
    return text.encode("utf-8", "surrogateescape")
