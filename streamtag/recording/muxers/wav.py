"""WAV files, for the RTP payloads that are a plain run of samples."""

import struct
from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.events import Header, Packet
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.muxers.id3 import id3_tag

_UNKNOWN_SIZE = 0xFFFFFFFF  # readers take it as "to the end of the file"
_MOST_SILENT_BYTES = 64 << 20


class _Coding(NamedTuple):
    format_tag: int
    bits: int
    silence: bytes


WAV_CODINGS = {
    "pcm_u8": _Coding(0x0001, 8, b"\x80"),
    "pcm_s16be": _Coding(0x0001, 16, b"\0"),
    "pcm_s24be": _Coding(0x0001, 24, b"\0"),
    "pcm_alaw": _Coding(0x0006, 8, b"\xd5"),
    "pcm_mulaw": _Coding(0x0007, 8, b"\xff"),
    "adpcm_g722": _Coding(0x028F, 4, b"\xfa"),
}


class WavMuxer(Muxer):
    """WAV has no timestamps, so lost audio is written as silence."""

    extension = "wav"

    def __init__(self, header: Header) -> None:
        tag, bits, self._silence = WAV_CODINGS[header.codec]
        self._width = max(1, bits // 8)
        self._block_size = self._width * header.channels
        self._byte_rate = header.sample_rate * header.channels * bits // 8
        if self._block_size >= 1 << 16 or self._byte_rate > _UNKNOWN_SIZE:
            raise FormatError(f"a WAV file cannot hold {header.channels} channels at {header.sample_rate} Hz")
        fields = tag, header.channels, header.sample_rate, self._byte_rate, self._block_size, bits, 0
        self._format = _chunk(b"fmt ", struct.pack("<HHIIHHH", *fields))
        self._size = 0
        self._has_ended = False

    def head(self, metadata: TrackMetadata) -> bytes:
        chunks = b"WAVE" + self._format + _chunk(b"id3 ", id3_tag(metadata))
        sizes = len(chunks) + 8 + self._size + self._size % 2, self._size
        riff, data = sizes if self._has_ended and sizes[0] < _UNKNOWN_SIZE else (_UNKNOWN_SIZE, _UNKNOWN_SIZE)
        return b"RIFF" + riff.to_bytes(4, "little") + chunks + b"data" + data.to_bytes(4, "little")

    def add(self, packet: Packet) -> bytes:
        width, samples = self._width, bytearray(packet.data)
        if width > 1:  # RTP is big-endian
            samples[::width], samples[width - 1 :: width] = samples[width - 1 :: width], samples[::width]
        gap = min(packet.silence * self._byte_rate, _MOST_SILENT_BYTES) if self._size else 0
        data = self._silence * (round(gap / self._block_size) * self._block_size) + samples
        self._size += len(data)
        return data

    def end(self, metadata: TrackMetadata) -> bytes:
        self._has_ended = True
        return bytes(self._size % 2)


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)
