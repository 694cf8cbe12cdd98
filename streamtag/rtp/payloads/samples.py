"""Payloads that are a plain run of samples: L8, L16, G.711 and G.722 (RFC 3551), and L24 (RFC 3190)."""

from typing import NamedTuple

from streamtag.errors import FormatError
from streamtag.events import Header
from streamtag.rtp.packet import RtpPacket, timestamp_delta
from streamtag.rtp.payloads.base import Depayloader, PayloadFormat
from streamtag.rtp.timeline import Timeline

_MAX_SAMPLE_RATE = 768_000
_G722_RATE = 16000  # its RTP clock is 8 kHz, by a mistake that RFC 3551 keeps


class _Coding(NamedTuple):
    codec: str
    size: int
    """The bytes of one channel's sample, or of G.722's pair of samples."""


CODINGS = {
    "L8": _Coding("pcm_u8", 1),
    "L16": _Coding("pcm_s16be", 2),
    "L24": _Coding("pcm_s24be", 3),
    "PCMU": _Coding("pcm_mulaw", 1),
    "PCMA": _Coding("pcm_alaw", 1),
    "G722": _Coding("adpcm_g722", 1),
}


class SampleDepayloader(Depayloader):
    """Each payload is one `Packet`, whose duration follows from its size."""

    def __init__(self, format: PayloadFormat, timeline: Timeline) -> None:
        super().__init__(format, timeline)
        codec, size = CODINGS[format.encoding]
        is_g722 = format.encoding == "G722"
        if not format.channels or (is_g722 and format.channels > 1):
            raise FormatError(f"it cannot have {format.channels} channels")
        if format.clock_rate > _MAX_SAMPLE_RATE:
            raise FormatError(f"its sample rate is over {_MAX_SAMPLE_RATE} Hz")
        rate = _G722_RATE if is_g722 else format.clock_rate
        self._frame_size = size * format.channels
        self._byte_rate = self._frame_size * (rate // 2 if is_g722 else rate)
        timeline.start(Header("rtp", codec, rate, format.channels, 8 * self._byte_rate))

    def is_valid(self, payload: bytes) -> bool:
        return not len(payload) % self._frame_size

    def is_consecutive(self, earlier: RtpPacket, later: RtpPacket, step: int) -> bool:
        """Any bytes are valid samples, so the timestamps must roughly count them."""
        ticks = step * len(earlier.payload) / self._frame_size
        return ticks / 4 <= timestamp_delta(later.timestamp, earlier.timestamp) <= ticks * 4

    def add(self, packet: RtpPacket, lost: int) -> None:
        self.timeline.sync(packet.timestamp)
        self.timeline.play(packet.payload, len(packet.payload) / self._byte_rate)
