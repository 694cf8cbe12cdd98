"""MPEG audio files: a tag, for MP3 a Xing frame that gives the length, and the frames as they came."""

import struct

from streamtag.events import Header, Packet
from streamtag.parsers.crc16 import RunningCrc16, crc16
from streamtag.parsers.mpeg_audio.mpeg_header import read_header
from streamtag.parsers.mpeg_audio.xing import InfoFrame
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.muxers.id3 import id3_tag

_XING = struct.Struct(">4sIII100sI")
_ALL_FIELDS = 0x0F
_LAME = struct.Struct(">9s12x3s4xIH")  # and its own CRC
_NO_CRC = 1
_MOST_OFFSETS = 4096
_LARGEST = 0xFFFFFFFF


class MpegMuxer(Muxer):
    def __init__(self, header: Header) -> None:
        self.extension = header.codec
        self._original = header.native if isinstance(header.native, InfoFrame) else None
        self._opening = b""
        """The Xing frame up to its table."""
        self._room = 0
        self._frames = self._size = 0
        self._bitrates: set[int] = set()
        self._offsets: list[int] = []
        self._stride = 1
        self._crc: RunningCrc16 | None = None
        """Kept only for a file with its encoder's delay at the start, which needs a LAME tag."""
        self._ended = False

    def head(self, metadata: TrackMetadata) -> bytes:
        """Until the length is known, the Xing frame's room is padding in the tag."""
        if self._ended and self._room and self._room + self._size <= _LARGEST:
            return id3_tag(metadata) + self._xing_frame()
        return id3_tag(metadata, self._room)

    def add(self, packet: Packet) -> bytes:
        data = packet.data
        if not self._frames:
            self._opening, self._room = _empty_frame(data)
            self._crc = RunningCrc16() if packet.trim_start else None
        if self._frames % self._stride == 0:
            self._offsets.append(self._size)
            if len(self._offsets) == _MOST_OFFSETS:
                self._offsets, self._stride = self._offsets[::2], 2 * self._stride
        if self._crc:
            self._crc.add(data)
        self._bitrates.add(int.from_bytes(data[2:3]) >> 4)
        self._frames += 1
        self._size += len(data)
        return data

    def end(self, metadata: TrackMetadata) -> bytes:
        self._ended = True
        return b""

    def _xing_frame(self) -> bytes:
        size = self._room + self._size
        offsets = (self._offsets[percent * len(self._offsets) // 100] for percent in range(100))
        table = bytes(256 * (self._room + offset) // size if offset else 0 for offset in offsets)
        kind = b"Xing" if len(self._bitrates) > 1 else b"Info"
        frame = self._opening + _XING.pack(kind, _ALL_FIELDS, self._frames, size, table, 0)
        if self._crc and self._original and (lame := self._original.lame):
            padding = lame.padding if self._frames == self._original.frames else 0
            gaps = (lame.delay << 12 | padding).to_bytes(3)
            frame += _LAME.pack(lame.encoder.encode("latin-1"), gaps, size, self._crc.value)
            frame += crc16(frame).to_bytes(2)
        return frame.ljust(self._room, b"\0")


def _empty_frame(first: bytes) -> tuple[bytes, int]:
    """The header and side information of a silent frame like `first` with room for the tables; its size."""
    like = read_header(bytearray(first[:4]), 0)
    if like and like.format.codec == "mp3" and not like.free_format:
        mono = like.format.channels == 1
        side = bytes((17 if mono else 32) if like.samples == 1152 else (9 if mono else 17))
        for bitrate in range(first[2] >> 4, 15):
            opening = bytes([0xFF, first[1] | _NO_CRC, bitrate << 4 | first[2] & 0x0C, first[3]]) + side
            frame = read_header(bytearray(opening), 0)
            if frame and frame.size >= len(opening) + _XING.size + _LAME.size + 2:
                return opening, frame.size
    return b"", 0
