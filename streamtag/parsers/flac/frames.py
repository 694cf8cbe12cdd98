"""FLAC frames. None states its length: each ends where the next starts, and its CRC-16 confirms that."""

import re
from itertools import pairwise
from typing import NamedTuple

from streamtag.events import Packet
from streamtag.parsers.crc16 import is_intact
from streamtag.parsers.flac.blocks import StreamInfo, write_stream_info
from streamtag.parsers.flac.frame_header import (
    FRAME_SYNCS,
    LONGEST_HEADER,
    NO_STREAM_INFO,
    SYNC,
    FrameHeader,
    intact_lengths,
    read_frame_header,
)
from streamtag.parsers.inline_tags.trailing import parse_gap, parse_trailers
from streamtag.parsers.ogg.pages import LARGEST_PAGE, PAGE_START
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.search import Confirm, advance_to_real, find_real

_SHORTEST_FRAME = 9
_MOST_UNCONFIRMED = 4
_MOST_FALSE_HEADERS = 8
_TAGS = (b"TAG", b"ID3", b"APET", b"LYRI", b"fLaC")
_FILE_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")


class _HeaderAt(NamedTuple):
    """A frame header and its index in the buffer."""

    at: int
    header: FrameHeader


def largest_frame(info: StreamInfo) -> int:
    """Where the stream info does not say, a little more than the samples take uncompressed."""
    samples = (info.max_block_size or 65535) * info.channels
    return info.max_frame_size or samples * (info.bits_per_sample + 1) // 8 + 64


def has_last_frame(tail: bytes, info: StreamInfo) -> bool:
    """Whether the frame that completes the stream info's count of samples starts in `tail`."""
    for sync in FRAME_SYNCS:
        at = len(tail)
        while (at := tail.rfind(sync, 0, at)) >= 0:
            header = read_frame_header(tail[at : at + LONGEST_HEADER], info)
            if header and header.end == info.total_samples and header.info is info:
                return True
    return False


def last_sample(tail: bytes, info: StreamInfo) -> int | None:
    """Where the audio ends, by the last frame in `tail` that its CRC or its predecessor vouches for."""
    found = [
        _HeaderAt(match.start(), header)
        for match in SYNC.pattern.finditer(tail)
        if (header := read_frame_header(tail[match.start() : match.start() + LONGEST_HEADER], info))
        and header.info is info
    ]
    if found and is_intact(tail[found[-1].at :]):
        return found[-1].header.end
    ends = [one.header.end for one, other in pairwise(found) if one.header.end == other.header.start]
    return ends[-1] if ends else None


def announce(info: StreamInfo, out: Output) -> None:
    """The `Header` of frames that no metadata describes."""
    out.header("flac", "flac", info.sample_rate, info.channels, config=(write_stream_info(info),))


def opens_frames(reader: Reader, at: int) -> Parse[bool]:
    """Whether a stream with no metadata starts at `at`: an intact frame, and then the next."""
    first = read_frame_header((yield from reader.peek(LONGEST_HEADER, at)), NO_STREAM_INFO)
    if first is None:
        return False

    def is_header(reader: Reader, at: int) -> Parse[bool]:
        return read_frame_header((yield from reader.peek(LONGEST_HEADER, at)), first.info) is not None

    end = yield from find_real(reader, SYNC, is_header, at + _SHORTEST_FRAME, at + largest_frame(first.info))
    second = end and read_frame_header(bytes(reader.data[end : end + LONGEST_HEADER]), first.info)
    if not (second and second.start == first.end and is_intact(bytes(reader.data[at:end]))):
        return False
    # Frames also lie side by side in Ogg's pages.
    return at == 0 or (yield from reader.find(PAGE_START, 0, at + LARGEST_PAGE)) is None


class FrameSplitter:
    """Finds where each frame ends, and emits it as a packet."""

    def __init__(self, reader: Reader, out: Output, info: StreamInfo) -> None:
        self._reader = reader
        self._out = out
        self._info = info
        self._origin = out.position
        self._last_size = 0
        self._false_headers = 0
        """In a row, that no frame came of."""
        self._samples = 0
        self.size = 0

    def walk(self) -> Parse[bool]:
        """To the end of the stream, or to the start of another FLAC file: then it returns True."""
        reader, out, total = self._reader, self._out, self._info.total_samples
        if _FILE_START.match((yield from reader.peek(8))):
            return True
        header = yield from self._synchronise(self._is_start)
        if header is None and total:
            out.problem("truncated", "there are no FLAC frames", reader.offset, code="flac.no_frames")
        while header:
            out.offset = reader.offset
            if self._false_headers == _MOST_FALSE_HEADERS:
                self._false_headers = 0
                header = yield from self._synchronise(self._is_frame)
                continue
            following = yield from self._following(header)
            span = following.at if following else min(len(reader.data), out.limits.packet_bytes)
            if following and self._take_intact(header, following):
                header = following.header
            elif next_file := _FILE_START.search(reader.data, 0, span):
                yield from self._last_frame(header, next_file.start())
                return True
            elif following:
                self._false_headers += 1
                yield from self._damaged_frame(header, following)
                header = following.header
            elif span < out.limits.packet_bytes:
                yield from self._last_frame(header, span)
                break
            else:
                reader.drop(self._salvage(header, out.limits.packet_bytes) or 1)
                out.problem(
                    "limit", "no FLAC frame follows within Limits.packet_bytes", code="flac.frame_too_large"
                )
                header = yield from self._synchronise(self._is_start)
        return False

    def _synchronise(self, confirm: Confirm) -> Parse[FrameHeader | None]:
        reader, start = self._reader, self._reader.offset
        if (yield from reader.peek(4)).startswith(_TAGS[:-1]):
            yield from parse_trailers(reader, self._out)
            return None
        is_found = yield from advance_to_real(reader, SYNC, confirm)
        if reader.offset > start:
            self._out.skipped(start, reader.offset)
        return (yield from self._header_at(0)) if is_found else None

    def _header_at(self, at: int) -> Parse[FrameHeader | None]:
        return read_frame_header((yield from self._reader.peek(LONGEST_HEADER, at)), self._info)

    def _is_header(self, reader: Reader, at: int) -> Parse[bool]:
        return (yield from self._header_at(at)) is not None

    def _is_start(self, reader: Reader, at: int) -> Parse[bool]:
        """A header of another format is as easily met by chance, so it takes more to believe it."""
        header = yield from self._header_at(at)
        return header is not None and (header.info is self._info or (yield from self._is_frame(reader, at)))

    def _is_frame(self, reader: Reader, at: int) -> Parse[bool]:
        """Whether the CRC-16 holds up to the next header. With none to follow, it may be the last frame."""
        if not (yield from self._header_at(at)):
            return False
        most = at + self._out.limits.packet_bytes
        end = yield from find_real(reader, SYNC, self._is_header, at + _SHORTEST_FRAME, most)
        return end is None or is_intact(bytes(reader.data[at:end]))

    def _following(self, header: FrameHeader) -> Parse[_HeaderAt | None]:
        """A header whose number is not the next is believed once a CRC-16 or its own successor agrees."""
        reader, most = self._reader, self._out.limits.packet_bytes
        unconfirmed: list[_HeaderAt] = []
        start = _SHORTEST_FRAME
        while start < most and (at := (yield from find_real(reader, SYNC, self._is_header, start, most))):
            start = at + 1
            other = yield from self._header_at(at)
            if other and other.info is not self._info and header.info is not self._info:
                other = read_frame_header(bytes(reader.data[at : at + LONGEST_HEADER]), header.info)
            if other:
                if (other.start == header.end and other.info is header.info) or is_intact(
                    bytes(reader.data[:at])
                ):
                    return _HeaderAt(at, other)
                if _FILE_START.search(reader.data, 0, at):
                    return _HeaderAt(at, other)
                if unconfirmed and unconfirmed[-1].header.end == other.start:
                    return unconfirmed[-1]
                unconfirmed.append(_HeaderAt(at, other))
                if len(unconfirmed) == _MOST_UNCONFIRMED:
                    return unconfirmed[-1]
        return next((each for each in unconfirmed[::-1] if each.header.info is header.info), None)

    def _take_intact(self, header: FrameHeader, following: _HeaderAt) -> bool:
        reader, out = self._reader, self._out
        frame = bytes(reader.data[: following.at])
        if not is_intact(frame) or frame.endswith(b"\0\0\0\0"):  # added zeros do not change the CRC
            return False
        if following.header.start != header.end and _FILE_START.search(frame):
            return False  # one CRC in 65,536 fits by chance
        self._emit(header, frame)
        reader.drop(following.at)
        if (missing := following.header.start - header.end) > 0 and following.header.info is header.info:
            message = f"{missing} samples of FLAC are missing"
            out.problem("lost", message, reader.offset, code="flac.samples_missing")
        return True

    def _damaged_frame(self, header: FrameHeader, following: _HeaderAt) -> Parse[None]:
        reader, out = self._reader, self._out
        size = self._salvage(header, following.at, header.end == following.header.start)
        reader.drop(size)
        if size < following.at:
            yield from parse_gap(reader, out, following.at - size)

    def _last_frame(self, header: FrameHeader, span: int) -> Parse[None]:
        """Its file ends after `span` bytes."""
        reader, out = self._reader, self._out
        end, is_followed = reader.offset + span, span < len(reader.data)
        rest, is_early = bytes(reader.data[:span]), header.end < header.info.total_samples
        if is_intact(rest) and rest[-1]:
            self._emit(header, rest)
            reader.drop(len(rest))
        else:
            reader.drop(self._salvage(header, len(rest), is_early))
        if is_early:
            out.problem(
                "truncated",
                "the stream ends before the last FLAC frame",
                reader.offset,
                code="flac.audio_cut",
            )
        if is_early and not is_followed:
            yield from parse_trailers(reader, out)
            return
        if reader.offset < end:
            yield from parse_gap(reader, out, end - reader.offset)

    def _salvage(self, header: FrameHeader, span: int, is_suspect: bool = False) -> int:
        """Emit the frame if something else was put behind it, and return its size.

        `is_suspect`: the fault is probably in the frame itself, so a CRC that fits by chance will not do.
        """
        data = bytes(self._reader.data[: min(span, 2 * largest_frame(header.info))])
        is_suspect |= header.info is not self._info

        def evidence(end: int) -> int:
            if end == span or data.startswith(_TAGS, end):
                return 4 if any(data[end - 3 : end]) else 0
            if (like_header := sum(a == b != 0 for a, b in zip(data[end : end + 4], data, strict=False))) > 1:
                return like_header
            return data.startswith(b"\0\0\0", end) and data[end - 1] != 0

        ends = [end for end in intact_lengths(data) if end >= _SHORTEST_FRAME]
        size = max(
            (end for end in ends if not is_suspect or evidence(end)),
            key=lambda end: (evidence(end), data[end - 1] != 0, -abs(end - self._last_size)),
            default=0,
        )
        if size:
            self._emit(header, data[:size])
        return size

    def _emit(self, header: FrameHeader, frame: bytes) -> None:
        out, info, rate = self._out, header.info, header.info.sample_rate
        if info is not self._info and info != self._info:
            self._origin, self._samples = out.position, 0
            announce(info, out)
        self._info = info
        if out.mode.packets:
            out.emit(Packet(frame, out.position, header.samples / rate, source=out.source))
        self._last_size, self._false_headers = len(frame), 0
        self.size += len(frame)
        self._samples += header.samples
        out.clock.position = self._origin + self._samples / rate
