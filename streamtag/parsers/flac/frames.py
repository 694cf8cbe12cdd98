"""FLAC frames. None states its length: each ends where the next starts, and its CRC-16 confirms that."""

from itertools import pairwise
from typing import NamedTuple

from streamtag.events import Packet
from streamtag.parsers.flac.blocks import StreamInfo
from streamtag.parsers.flac.frame_header import (
    FRAME_SYNCS,
    LONGEST_HEADER,
    SYNC,
    FrameHeader,
    intact_lengths,
    is_intact,
    read_frame_header,
)
from streamtag.parsers.inline_tags.trailing import parse_gap, parse_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Parse, Reader
from streamtag.parsers.search import Confirm, advance_to_real, find_real

_SHORTEST_FRAME = 9
_MOST_UNCONFIRMED = 4
_MOST_FALSE_HEADERS = 8
_TAGS = (b"TAG", b"ID3", b"APET", b"LYRI", b"fLaC")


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
            if header and header.end >= info.total_samples:
                return True
    return False


def last_sample(tail: bytes, info: StreamInfo) -> int | None:
    """Where the audio ends, by the last frame in `tail` that its CRC or its predecessor vouches for."""
    found = [
        _HeaderAt(match.start(), header)
        for match in SYNC.pattern.finditer(tail)
        if (header := read_frame_header(tail[match.start() : match.start() + LONGEST_HEADER], info))
    ]
    if found and is_intact(tail[found[-1].at :]):
        return found[-1].header.end
    ends = [one.header.end for one, other in pairwise(found) if one.header.end == other.header.start]
    return ends[-1] if ends else None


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
        self.samples = 0
        self.size = 0

    def walk(self) -> Parse[None]:
        reader, out, total = self._reader, self._out, self._info.total_samples
        header = yield from self._synchronise(self._is_header)
        if header is None and total:
            out.problem("truncated", "there are no FLAC frames", reader.offset, code="flac.no_frames")
        while header:
            out.offset = reader.offset
            if self._false_headers == _MOST_FALSE_HEADERS:
                self._false_headers = 0
                header = yield from self._synchronise(self._is_frame)
            elif following := (yield from self._following(header)):
                self._false_headers += 1
                yield from self._frame(header, following)
                header = following.header
            elif len(reader.data) < out.limits.packet_bytes:
                yield from self._last_frame(header)
                return
            else:
                reader.drop(self._salvage(header, out.limits.packet_bytes) or 1)
                out.problem(
                    "limit", "no FLAC frame follows within Limits.packet_bytes", code="flac.frame_too_large"
                )
                header = yield from self._synchronise(self._is_header)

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
            if other := (yield from self._header_at(at)):
                if other.start == header.end or is_intact(bytes(reader.data[:at])):
                    return _HeaderAt(at, other)
                if unconfirmed and unconfirmed[-1].header.end == other.start:
                    return unconfirmed[-1]
                unconfirmed.append(_HeaderAt(at, other))
                if len(unconfirmed) == _MOST_UNCONFIRMED:
                    break
        return unconfirmed[-1] if unconfirmed else None

    def _frame(self, header: FrameHeader, following: _HeaderAt) -> Parse[None]:
        reader, out = self._reader, self._out
        frame = bytes(reader.data[: following.at])
        if is_intact(frame) and not frame.endswith(b"\0\0\0\0"):  # added zeros do not change the CRC
            self._emit(header, frame)
            reader.drop(following.at)
            if (missing := following.header.start - header.end) > 0:
                out.problem(
                    "lost",
                    f"{missing} samples of FLAC are missing",
                    reader.offset,
                    code="flac.samples_missing",
                )
            return
        size = self._salvage(header, following.at, header.end == following.header.start)
        reader.drop(size)
        if size < following.at:
            yield from parse_gap(reader, out, following.at - size)

    def _last_frame(self, header: FrameHeader) -> Parse[None]:
        reader, out = self._reader, self._out
        rest, is_early = bytes(reader.data), header.end < self._info.total_samples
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
            yield from parse_trailers(reader, out)
        elif reader.data:
            yield from parse_gap(reader, out, len(reader.data))

    def _salvage(self, header: FrameHeader, span: int, is_suspect: bool = False) -> int:
        """Emit the frame if something else was put behind it, and return its size.

        `is_suspect`: the fault is probably in the frame itself, so a CRC that fits by chance will not do.
        """
        data = bytes(self._reader.data[: min(span, 2 * largest_frame(self._info))])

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
        out, rate = self._out, self._info.sample_rate
        if out.mode.packets:
            out.emit(Packet(frame, out.position, header.samples / rate, source=out.source))
        self._last_size, self._false_headers = len(frame), 0
        self.size += len(frame)
        self.samples += header.samples
        out.clock.position = self._origin + self.samples / rate
