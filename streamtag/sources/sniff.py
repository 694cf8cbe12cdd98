"""Detecting what a file or a response holds: a playlist, an SDP, a web page, or audio."""

from contextlib import AbstractAsyncContextManager, nullcontext
from typing import NamedTuple

from streamtag.errors import FormatError, LimitError, TransportError
from streamtag.limits import Limits
from streamtag.parsers.detect import DASH, WEB_PAGE, detector_for
from streamtag.parsers.format import Format
from streamtag.sources.settings import Settings
from streamtag.sources.tee import Tee
from streamtag.transports.base import ByteReader
from streamtag.transports.http.connection import BrokenConnectionError
from streamtag.transports.playlist import (
    SNIFFED_BYTES,
    decode_hls,
    decode_text,
    is_dash,
    is_hls,
    is_sdp,
    is_text,
    is_web_page,
    read_playlist,
)
from streamtag.transports.rtp.pcap import CAPTURE_OPENING, is_capture


class WebPageError(FormatError):
    """The body is HTML. At a server's root, it may be SHOUTcast's status page."""


class DashError(FormatError):
    """The body is a DASH manifest. No retry would help."""


class HlsText(NamedTuple):
    """The text of an HLS playlist."""

    text: str


class SdpText(NamedTuple):
    """The text of an SDP file."""

    text: str


_KINDS = {list: "a playlist", HlsText: "an HLS playlist", SdpText: "an SDP file"}


async def read_opening(
    reader: "PeekableReader", settings: Settings, content_type: str = ""
) -> "PeekableReader | list[str] | HlsText | SdpText":
    """The entries of a playlist, HLS or an SDP; else `reader`, still at the first byte."""
    found = await _detect(reader, settings.limits, settings.formats, content_type)
    if isinstance(found, PeekableReader):
        if settings.follow_playlists or not await holds_capture(reader, settings):
            return found
        kind = "a packet capture"
    else:
        kind = _KINDS[type(found)]
    if not settings.follow_playlists:
        raise FormatError(f"this is {kind}, not audio, and follow_playlists is off")
    if settings.tee is not None and isinstance(found, SdpText):
        raise FormatError("this is an SDP file, and RTP is not a stream of bytes, so tee cannot be used")
    return found


async def holds_capture(reader: "PeekableReader", settings: Settings) -> bool:
    detector = detector_for(settings.formats)
    opening = await reader.peek(max(CAPTURE_OPENING, detector.opening_size))
    return is_capture(opening) and not detector.own_format(opening)


async def _detect(
    peekable: "PeekableReader", limits: Limits, formats: tuple[Format, ...], content_type: str
) -> "PeekableReader | list[str] | HlsText | SdpText":
    if not is_text(await peekable.peek(SNIFFED_BYTES)):
        return peekable
    detector = detector_for(formats)
    if detector.has_signature(await peekable.peek(detector.opening_size)):
        return peekable
    # Audio can look like text for a while: LAME pads its frames with `U`.
    checked = SNIFFED_BYTES
    while is_text(opening := await peekable.peek(checked)):
        if len(opening) > limits.playlist_bytes:
            _refuse_markup(opening, content_type)
            raise LimitError("this is text, not audio, and longer than Limits.playlist_bytes")
        if len(opening) < checked:
            return _read_text(opening, content_type, peekable.failure) or peekable
        checked = min(2 * checked, limits.playlist_bytes + 1)
    return peekable


def _read_text(
    body: bytes, content_type: str, failure: TransportError | None
) -> list[str] | HlsText | SdpText | None:
    text = decode_text(body)
    if is_hls(text):
        if failure:
            raise failure
        return HlsText(decode_hls(body))
    if is_sdp(text):
        return SdpText(text)
    entries = read_playlist(body)
    cut = isinstance(failure, BrokenConnectionError)
    if cut and entries and body.endswith(entries[-1].encode(errors="replace")):
        entries.pop()  # half an address may be another address
    if entries == []:
        raise failure or FormatError("the playlist is empty")
    if entries is None:
        _refuse_markup(body, content_type)
    return entries


def _refuse_markup(body: bytes, content_type: str) -> None:
    if is_dash(body, content_type):  # first, since it may be served as HTML
        raise DashError(DASH)
    if is_web_page(body, content_type):
        raise WebPageError(WEB_PAGE)


class PeekableReader:
    """A `ByteReader` that can look ahead. An error met while peeking is raised after the bytes before it.

    `tee` gets the bytes when they are read, so it gets nothing of a playlist that is only peeked at.
    """

    def __init__(self, reader: ByteReader, tee: Tee | None = None) -> None:
        self.data = bytearray()
        self.inner = reader
        self.tee = tee
        self._ended = False
        self.failure: TransportError | None = None

    async def peek(self, size: int) -> bytes:
        while len(self.data) < size and await self.read_ahead():
            pass
        return bytes(self.data[:size])

    async def read_ahead(self) -> bool:
        if not self._ended:
            try:
                chunk = await self.inner.read()
            except TransportError as error:
                chunk, self.failure = b"", error
            self.data += chunk
            self._ended = not chunk
        return not self._ended

    async def read(self, needed: int = 1) -> bytes:
        if self.data:
            chunk, self.data = bytes(self.data), bytearray()
        elif self.failure:
            raise self.failure
        else:
            chunk = b"" if self._ended else await self.inner.read(needed)
            self._ended = not chunk
        if self.tee and chunk:
            await self.tee.write(chunk)
        return chunk

    def teeing_refused(self) -> AbstractAsyncContextManager[None]:
        """With `Settings.reads_to_end`, `tee` gets the rest of input that the block refuses."""
        return self.tee.on_refusal(self._read_rest) if self.tee else nullcontext()

    async def _read_rest(self) -> None:
        while self.tee and await self.read():
            pass
