"""AAC files: a tag, then ADTS frames."""

from streamtag.errors import FormatError
from streamtag.events import Header, Packet
from streamtag.parsers.mp4.audio_config import read_audio_config
from streamtag.parsers.mpeg_audio.adts_header import HEADER_SIZE
from streamtag.recording.metadata import TrackMetadata
from streamtag.recording.muxers.base import Muxer
from streamtag.recording.muxers.id3 import id3_tag

_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)
_SYNC = 0xFFF1  # MPEG-4, with no CRC
_VARIABLE_BITRATE = 0x7FF
_LARGEST_FRAME = 0x1FFF
_PROGRAM_CONFIG = "101"


class AdtsMuxer(Muxer):
    extension = "aac"

    def head(self, metadata: TrackMetadata) -> bytes:
        return id3_tag(metadata)

    def add(self, packet: Packet) -> bytes:
        return packet.data


class RawAacMuxer(AdtsMuxer):
    """For MP4's packets, which have no header. HE-AAC is described by its core, as ADTS always does."""

    def __init__(self, header: Header) -> None:
        data = b"".join(header.config)
        config = read_audio_config(data)
        kind, rate, layout = config.object_type, config.sample_rate, config.channel_configuration
        if not 1 <= kind <= 4 or rate not in _RATES or layout > 7 or config.frame_length != 1024:
            raise FormatError("ADTS cannot hold this kind of AAC")
        self._fixed = _SYNC << 40 | kind - 1 << 38 | _RATES.index(rate) << 34 | layout << 30
        self._prefix = b"" if layout else _program_config(data, kind)

    def add(self, packet: Packet) -> bytes:
        size = HEADER_SIZE + len(self._prefix) + len(packet.data)
        if size > _LARGEST_FRAME:
            raise FormatError(f"a packet of {len(packet.data)} bytes is too large for ADTS")
        prefix, self._prefix = self._prefix, b""
        return (
            (self._fixed | size << 13 | _VARIABLE_BITRATE << 2).to_bytes(HEADER_SIZE) + prefix + packet.data
        )


def _program_config(config: bytes, kind: int) -> bytes:
    """The element that describes channels with no standard layout. In ADTS it opens the first frame."""
    bits = "".join(f"{byte:08b}" for byte in config[:64].ljust(64, b"\0"))
    start = at = 16 if int(bits[:5], 2) == kind else 25  # SBR puts a rate and a second type before it

    def read(count: int) -> int:
        nonlocal at
        at += count
        return int(bits[at - count : at] or "0", 2)

    read(10)  # instance tag, profile and rate
    lists = 5 * (read(4) + read(4) + read(4)) + 4 * (read(2) + read(3)) + 5 * read(4)
    for mixdown_size in (4, 4, 3):
        read(mixdown_size * read(1))
    element = _PROGRAM_CONFIG + bits[start : at + lists]
    element += "0" * (-len(element) % 8 + 8)  # alignment, and an empty comment
    return int(element, 2).to_bytes(len(element) // 8)
