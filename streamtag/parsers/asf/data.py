"""Walking the packets of an ASF data object: all of them, or for a probe as few as give the duration."""

import re

from streamtag.errors import FormatError
from streamtag.parsers.asf.audio import AudioTrack
from streamtag.parsers.asf.packets import HAS_ERROR_CORRECTION, OPAQUE_DATA, DataPacket, read_packet
from streamtag.parsers.asf.properties import AsfFile, AsfStream
from streamtag.parsers.inline_tags.trailing import Trailers, find_trailers
from streamtag.parsers.output import Output
from streamtag.parsers.reader import Marker, Parse, Reader
from streamtag.parsers.search import find_real
from streamtag.tags.ape import PREAMBLE
from streamtag.tags.asf.cursor import guid

HEADER = guid("75B22630-668E-11CF-A6D9-00AA0062CE6C")
INDEXES = (
    guid("33000890-E5B1-11CF-89F4-00A0C90349CB"),
    guid("D6E229D3-35DA-11D1-9034-00A0C90349BE"),
    guid("FEB103F8-12AD-4C64-840F-2A1D2F7AD48C"),
    guid("3CB73FD0-0C4A-4803-953D-EDF7B6228F0C"),
)
END_OF_STREAM = b"$E\x08\0"
"""The start of twelve bytes from Windows Media's HTTP streaming, with which FFmpeg ends a pipe."""
_ENDINGS = (HEADER, *INDEXES, END_OF_STREAM, PREAMBLE)
# Packets have no sync word, but nearly every writer opens them with the same error correction data.
_PACKET_OR_ENDING = Marker.of(b"|".join([rb"\x82\0\0[\0-\x7f][\x40-\x7f]", *map(re.escape, _ENDINGS)]), 16)
_SMALLEST_PACKET = 32
_CLOSING_TAG_SIZE = 160
_WORTH_SKIPPING = 64 * 1024
_WINDOWS = (24 * 1024, 96 * 1024, 1024 * 1024, 8 * 1024 * 1024)  # beside video, audio is far apart
_LAST_OBJECTS = 3  # the last may be cut, and the step between two gives the length of the last
_MOST_OVERHEAD = 1.5
_UNKNOWN_END = 1 << 62


class DataObject:
    """The packets of one file. The reader is at the first."""

    def __init__(
        self,
        reader: Reader,
        out: Output,
        file: AsfFile,
        stream: AsfStream,
        size: int | None,
        *,
        is_alone: bool,
    ) -> None:
        """`size` is that of all the packets, if it is stated. `is_alone`: the file has no other stream."""
        self._is_alone = is_alone
        self._reader = reader
        self._out = out
        self._file = file
        self._stream = stream
        self._size = size
        self._start = reader.offset
        self._end = _UNKNOWN_END if size is None else reader.offset + size
        self._packet_size = file.max_packet_size
        self._error_correction: int | None = None
        self._trailers: Trailers | None = None
        self.cut_at: int | None = None
        """The offset of the packet that the input ends in or before."""

    def parse(self) -> Parse[float | None]:
        """Returns the duration, if it can be known."""
        out, stated = self._out, self._file.duration
        is_plausible = self._is_alone and self._agrees_with_size(stated or 0, self._size or 0)
        may_skip = out.mode.probing and not out.mode.verifying
        if (may_skip and is_plausible) or not self._has_usable_packet_size():
            return (yield from self._skip(stated))
        track, origin = AudioTrack(out, self._stream), out.position
        if may_skip and not (yield from self._seek_to_last_packets(track)):
            return (yield from self._skip(stated))
        while (yield from self._next_packet(track)):
            pass
        track.finish(stated, is_plausible=is_plausible, is_cut=self.cut_at is not None)
        if self._trailers:
            self._trailers.emit(out)
        return stated if may_skip and stated and self.cut_at is not None else out.position - origin

    def _skip(self, stated: float | None) -> Parse[float | None]:
        if not (yield from self._reader.skip(self._size or 0)):
            self.cut_at = self._reader.offset
        self._out.advance(stated or 0)
        return stated

    def _agrees_with_size(self, seconds: float, size: int) -> bool:
        """A stated duration is checked, since FFmpeg adds to it any time before the audio starts."""
        expected = seconds * self._stream.byte_rate
        return 0 < 0.98 * expected <= size <= _MOST_OVERHEAD * expected + self._packet_size

    def _has_usable_packet_size(self) -> bool:
        message = f"the ASF packet size of {self._packet_size} bytes is"
        if self._packet_size < _SMALLEST_PACKET:
            self._out.problem("damaged", f"{message} impossible", code="asf.bad_packet_size")
        elif self._packet_size > self._out.limits.packet_bytes:
            self._out.problem("limit", f"{message} over Limits.packet_bytes", code="asf.packet_too_large")
        else:
            return True
        return False

    def _next_packet(self, track: AudioTrack) -> Parse[bool]:
        """False at the end of the data."""
        reader, size = self._reader, self._packet_size
        if reader.offset >= self._end:
            return False
        self._out.offset = reader.offset
        data = yield from reader.peek(size)
        if data.startswith(_ENDINGS) or not data:
            if self._size is not None and self._end - reader.offset >= size:
                self.cut_at = reader.offset
            return False
        if (packet := self._read(data)) is None:
            track.interrupt()
            return (yield from self._resynchronise())
        if self._error_correction is None:
            self._error_correction = _error_correction(data)
        for payload in packet.payloads:
            track.add(payload)
        length = max(packet.length, min(self._file.min_packet_size, size)) if packet.length else size
        if len(data) < length:
            self.cut_at = reader.offset
            return False
        reader.drop(length)
        return True

    def _read(self, data: bytes) -> DataPacket | None:
        """Every packet of a file has the same kind of error correction data."""
        if not data or self._error_correction not in (None, _error_correction(data)):
            return None
        try:
            return read_packet(data, self._packet_size, self._stream.number)
        except FormatError:
            return None

    def _is_packet_or_ending(self, reader: Reader, at: int) -> Parse[bool]:
        data = yield from reader.peek(self._packet_size, at)
        return data.startswith(_ENDINGS) or (len(data) == self._packet_size and self._read(data) is not None)

    def _resynchronise(self) -> Parse[bool]:
        """The next packet is searched for, since bytes may be lost or added. False if there is none."""
        reader, size, start = self._reader, self._packet_size, self._reader.offset
        while reader.offset < self._end:
            at = yield from find_real(reader, _PACKET_OR_ENDING, self._is_packet_or_ending, 1, size + 1)
            if at is None and (yield from self._is_packet_or_ending(reader, size)):
                at = size
            if at is not None:
                reader.drop(at)
                break
            if not (yield from reader.fill(size + _CLOSING_TAG_SIZE)):
                yield from self._parse_rest(start)
                return False
            reader.drop(size)
        self._out.skipped(start, reader.offset)
        return True

    def _parse_rest(self, start: int) -> Parse[None]:
        self._trailers = trailers = yield from find_trailers(self._reader, self._out)
        if trailers.start > start:
            self._out.skipped(start, trailers.start)
        if trailers.start < self._end and self._size is not None:
            self.cut_at = start

    def _seek_to_last_packets(self, track: AudioTrack) -> Parse[bool]:
        """Leaves the reader where the walk is to start. False if the walk would be too much to download."""
        reader, out, start, size = self._reader, self._out, self._start, self._packet_size
        if reader.size is None or (end := min(self._end, reader.size)) - start <= _WORTH_SKIPPING:
            return True
        first: list[int] = []
        for window in _WINDOWS if self._file.min_packet_size == size else ():
            if 2 * window > end - start or out.mode.is_expensive(window, 0):
                break
            if not first:
                reader.seek(start)
                first = yield from self._start_times(window, 1)
            reader.seek(last := start + (end - window - start) // size * size)
            times = yield from self._start_times(end - last, _LAST_OBJECTS)
            if first and len(times) >= _LAST_OBJECTS:
                seconds = (times[0] - first[0]) / 1000
                is_checked = self._is_alone and self._stream.byte_rate
                if seconds < 0 or (is_checked and not self._agrees_with_size(seconds, last - start + size)):
                    break  # the times started again, or the bitrate is only nominal
                track.jump(first[0], times[0])
                return True
        reader.seek(start)
        if not out.mode.is_expensive(end, start):
            return True
        if self._file.duration is None:
            out.length_is_unknown("ASF", start)
        return False

    def _start_times(self, window: int, wanted: int) -> Parse[list[int]]:
        """Those of the first media objects in the next `window` bytes, which are left unread."""
        reader, times = self._reader, list[int]()
        reader.expected_end = reader.offset + window
        for at in range(0, window, self._packet_size):
            if len(times) >= wanted:
                break
            if packet := self._read((yield from reader.peek(self._packet_size, at))):
                times += [payload.time for payload in packet.payloads if not payload.offset]
        reader.expected_end = 0
        return times


def _error_correction(data: bytes) -> int:
    return data[0] & ~OPAQUE_DATA if data[0] & HAS_ERROR_CORRECTION else 0
