"""What a file or a reply holds: a playlist, an SDP, a web page, or something for the parsers."""

from typing import NamedTuple

from streamtag.errors import FormatError, LimitError, TransportError
from streamtag.limits import Limits
from streamtag.parsers.detect import WEB_PAGE
from streamtag.transports.base import ByteReader
from streamtag.transports.http.connection import BrokenConnectionError
from streamtag.transports.playlist import (
    SNIFFED_BYTES,
    decode_text,
    is_hls,
    is_sdp,
    is_text,
    is_web_page,
    read_playlist,
)


class WebPageError(FormatError):
    pass


class Hls(NamedTuple):
    text: str


class Sdp(NamedTuple):
    text: str


async def read_opening(
    reader: ByteReader, limits: Limits, content_type: str = ""
) -> "Replay | list[str] | Hls | Sdp":
    """The entries of a playlist, HLS or an SDP; else a reader that starts at the first byte again."""
    replay = Replay(reader)
    if not is_text(await replay.peek(SNIFFED_BYTES)):
        return replay
    # Audio can look like text for a while: LAME pads its frames with `U`.
    checked = SNIFFED_BYTES
    while is_text(bytes(replay.data[:checked])):
        if len(replay.data) > limits.playlist_bytes:
            if is_web_page(bytes(replay.data), content_type):
                raise WebPageError(WEB_PAGE)
            raise LimitError("this is text, not audio, and longer than Limits.playlist_bytes")
        if checked < len(replay.data):
            checked *= 2
        elif not await replay.read_ahead():
            return _read_text(bytes(replay.data), content_type, replay.failure) or replay
    return replay


def _read_text(
    body: bytes, content_type: str, failure: TransportError | None
) -> list[str] | Hls | Sdp | None:
    text = decode_text(body)
    if is_hls(text):
        if failure:
            raise failure
        return Hls(text)
    if is_sdp(text):
        return Sdp(text)
    entries = read_playlist(body)
    cut = isinstance(failure, BrokenConnectionError)
    if cut and entries and body.endswith(entries[-1].encode(errors="replace")):
        entries.pop()  # half an address may be another address
    if entries == []:
        raise failure or FormatError("the playlist is empty")
    if entries is None and is_web_page(body, content_type):
        raise WebPageError(WEB_PAGE)
    return entries


class Replay:
    """Gives what was read ahead, and then whatever reading ahead met: more bytes, the end, or an error."""

    def __init__(self, reader: ByteReader) -> None:
        self.data = bytearray()
        self._reader = reader
        self._ended = False
        self.failure: TransportError | None = None

    async def peek(self, size: int) -> bytes:
        while len(self.data) < size and await self.read_ahead():
            pass
        return bytes(self.data[:size])

    async def read_ahead(self) -> bool:
        if not self._ended:
            try:
                chunk = await self._reader.read()
            except TransportError as error:
                chunk, self.failure = b"", error
            self.data += chunk
            self._ended = not chunk
        return not self._ended

    async def read(self, needed: int = 1) -> bytes:
        if self.data:
            data, self.data = self.data, bytearray()
            return bytes(data)
        if self.failure:
            raise self.failure
        return b"" if self._ended else await self._reader.read(needed)
