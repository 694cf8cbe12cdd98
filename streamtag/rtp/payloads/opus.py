"""Opus (RFC 7587): one packet in each payload. Silence that the sender leaves out (DTX) is a pause."""

import struct

from streamtag.events import Header
from streamtag.parsers.opus import opus_samples
from streamtag.rtp.packet import RtpPacket
from streamtag.rtp.payloads.base import Depayloader

_RATE = 48000
_MAX_SAMPLES = 5760  # 120 ms (RFC 6716, section 3.2.5)
_STEREO = 4


class OpusDepayloader(Depayloader):
    """The SDP always says two channels. The stream is mono until `sprop-stereo` or a packet says stereo."""

    _channels = 0

    def is_valid(self, payload: bytes) -> bool:
        return 0 < opus_samples(payload) <= _MAX_SAMPLES

    def add(self, packet: RtpPacket, lost: int) -> None:
        data = packet.payload
        channels = 2 if data[0] & _STEREO or self.format.parameters.get("sprop-stereo") == "1" else 1
        if channels > self._channels:
            self._channels = channels
            head = b"OpusHead\1" + struct.pack("<BHI3x", channels, 0, _RATE)
            self.timeline.start(Header("rtp", "opus", _RATE, channels, config=(head,)))
        self.timeline.sync(packet.timestamp)
        self.timeline.play(data, opus_samples(data) / _RATE)
