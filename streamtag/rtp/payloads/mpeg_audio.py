"""MPEG audio, layers I to III (RFC 2250, section 3.5): whole frames, or a fragment with its offset."""

import re

from streamtag.events import Header
from streamtag.parsers.mpeg_audio import mpeg_header
from streamtag.parsers.mpeg_audio.mpeg_header import HEADER_SIZE, Frame, FrameFormat
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payloads.base import PayloadFormat
from streamtag.rtp.payloads.frames import FrameDepayloader
from streamtag.rtp.timeline import Timeline

_PAYLOAD_HEADER_SIZE = 4
_CRC_POLYNOMIAL = 0x18005


class MpegPlayer:
    """Puts MPEG audio frames on a timeline.

    A layer III frame keeps some of its audio in the frames before it (the bit reservoir). After a gap, a
    decoder would read other bytes there and play noise, so such frames are muted.
    """

    def __init__(self, timeline: Timeline, container: str = "rtp") -> None:
        self._timeline, self._container = timeline, container
        self._format: FrameFormat | None = None
        self._reservoir: int | None = None
        """The bytes of audio since a gap; None once that is enough."""

    def interrupt(self) -> None:
        self._reservoir = 0

    def play(self, frame: Frame, data: bytes, timestamp: int | None) -> None:
        """Without a timestamp, the frame follows the last."""
        _, codec, rate, channels, _ = frame.format
        if frame.format != self._format:
            self._format = frame.format
            self._timeline.start(Header(self._container, codec, rate, channels, frame.bitrate))
        if timestamp is not None:
            self._timeline.sync(timestamp, frame=frame.samples / rate)
        if self._reservoir is not None and codec == "mp3":
            start = HEADER_SIZE + (0 if data[1] & 1 else 2)
            end = start + mpeg_header.side_information_size(frame)
            needed = int.from_bytes(data[start : start + 2]) >> (7 if frame.samples == 1152 else 8)
            if needed > self._reservoir and len(data) >= end:
                self._reservoir += len(data) - end
                data = _muted(data, start, end)
            else:
                self._reservoir = None
        self._timeline.play(data, frame.samples / rate)


def _muted(data: bytes, start: int, end: int) -> bytes:
    """With side information of zeros, a frame is silent, and still fills the reservoir for the next."""
    crc = 0xFFFF
    for byte in data[2:HEADER_SIZE] + bytes(end - start):
        crc ^= byte << 8
        for _ in range(8):
            crc = crc << 1 ^ (_CRC_POLYNOMIAL if crc & 0x8000 else 0)
    return data[:HEADER_SIZE] + crc.to_bytes(2)[: start - HEADER_SIZE] + bytes(end - start) + data[end:]


class MpegAudioDepayloader(FrameDepayloader):
    """Frames are cut by their own headers, since senders do not agree on the marker bit."""

    def __init__(self, format: PayloadFormat, timeline: Timeline) -> None:
        super().__init__(format, timeline)
        self._player = MpegPlayer(timeline)
        self._data = bytearray()
        self._offset = 0
        """That of the next fragment; 0 if none can be used."""
        self._timestamp: int | None = None
        """Of the frame that opens `_data`, if that was the first in its payload."""
        self._free_size = 0
        """Of a free-format frame without padding, once it is known."""

    def is_valid(self, payload: bytes) -> bool:
        if int.from_bytes(payload[2:4]):
            return len(payload) > _PAYLOAD_HEADER_SIZE and payload[:2] == b"\0\0"
        return mpeg_header.read_header(bytearray(payload[:8]), _PAYLOAD_HEADER_SIZE) is not None

    def add(self, packet: RtpPacket, lost: int) -> None:
        offset = int.from_bytes(packet.payload[2:4])
        if lost:
            self._discard()
        if not offset:
            self.finish()
            if self._data:
                self._discard("a fragmented frame is not finished")
            self._timestamp = packet.timestamp
        elif offset != self._offset:
            self._discard("a fragment is out of place" if self._offset else None)
            return
        self._data += memoryview(packet.payload)[_PAYLOAD_HEADER_SIZE:]
        self._offset = offset + len(packet.payload) - _PAYLOAD_HEADER_SIZE
        self._play_whole_frames()

    def finish(self) -> None:
        """The first frame in free format states no size, so it ends where the next payload starts anew."""
        frame = mpeg_header.read_header(self._data, 0)
        if (
            frame
            and frame.free_format
            and not self._free_size
            and len(self._data) in mpeg_header.FREE_FORMAT_SIZES
        ):
            self._free_size = len(self._data) - frame.size
            self._play_whole_frames()

    def _play_whole_frames(self) -> None:
        data = self._data
        while len(data) >= HEADER_SIZE:
            if not (frame := mpeg_header.read_header(data, 0)):
                self._discard("it holds bytes that are not a frame")
                return
            size = self._size_of(frame)
            if not 0 < size <= len(data):
                return
            self._player.play(frame, bytes(data[:size]), self._timestamp)
            self._timestamp = None
            del data[:size]

    def _size_of(self, frame: Frame) -> int:
        """Of the frame that opens `_data`; 0 if it is not yet known."""
        if not frame.free_format:
            return frame.size
        if not self._free_size:
            sync, sizes = mpeg_header.free_format_sync(bytes(self._data[:3])), mpeg_header.FREE_FORMAT_SIZES
            if not (following := re.compile(sync).search(self._data, sizes.start, sizes.stop)):
                return 0
            self._free_size = following.start() - frame.size
        return self._free_size + frame.size

    def _discard(self, reason: str | None = None) -> None:
        """Without a reason, what is missing was lost, or came before the receiver started."""
        if reason:
            self.drop(reason)
            self._free_size = 0
        else:
            self.timeline.skip()
        self._data.clear()
        self._offset = 0
        self._player.interrupt()
