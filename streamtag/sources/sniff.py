"""Detecting what a file or a response holds: a playlist, an SDP, a web page, or audio."""

from typing import NamedTuple

from streamtag.errors import FormatError, LimitError, TransportError
from streamtag.limits import Limits
from streamtag.parsers.detect import WEB_PAGE, detector_for
from streamtag.parsers.format import Format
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
    """The body is HTML. At a server's root, it may be SHOUTcast's status page."""


class HlsText(NamedTuple):
    """The text of an HLS playlist."""

    text: str


class SdpText(NamedTuple):
    """The text of an SDP file."""

    text: str


async def read_opening(
    reader: ByteReader, limits: Limits, formats: tuple[Format, ...], content_type: str = ""
) -> "PeekableReader | list[str] | HlsText | SdpText":
    """The entries of a playlist, HLS or an SDP; else a reader that starts at the first byte again."""
    peekable = PeekableReader(reader)
    if not is_text(await peekable.peek(SNIFFED_BYTES)):
        return peekable
    detector = detector_for(formats)
    if detector.has_signature(await peekable.peek(detector.opening_size)):
        return peekable
    # Audio can look like text for a while: LAME pads its frames with `U`.
    checked = SNIFFED_BYTES
    while is_text(bytes(peekable.data[:checked])):
        if len(peekable.data) > limits.playlist_bytes:
            if is_web_page(bytes(peekable.data), content_type):
                raise WebPageError(WEB_PAGE)
            raise LimitError("this is text, not audio, and longer than Limits.playlist_bytes")
        if checked < len(peekable.data):
            checked *= 2
        elif not await peekable.read_ahead():
            return _read_text(bytes(peekable.data), content_type, peekable.failure) or peekable
    return peekable


def _read_text(
    body: bytes, content_type: str, failure: TransportError | None
) -> list[str] | HlsText | SdpText | None:
    text = decode_text(body)
    if is_hls(text):
        if failure:
            raise failure
        return HlsText(text)
    if is_sdp(text):
        return SdpText(text)
    entries = read_playlist(body)
    cut = isinstance(failure, BrokenConnectionError)
    if cut and entries and body.endswith(entries[-1].encode(errors="replace")):
        entries.pop()  # half an address may be another address
    if entries == []:
        raise failure or FormatError("the playlist is empty")
    if entries is None and is_web_page(body, content_type):
        raise WebPageError(WEB_PAGE)
    return entries


class PeekableReader:
    """A `ByteReader` that can look ahead. An error met while peeking is raised after the bytes before it."""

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
