"""How long an Opus packet plays, in whichever container."""

# By configuration number: SILK, hybrid and CELT (RFC 6716, section 3.1).
_FRAME_SAMPLES = (480, 960, 1920, 2880) * 3 + (480, 960) * 2 + (120, 240, 480, 960) * 4


def opus_samples(packet: bytes) -> int:
    """At 48 kHz. The packet must not be empty."""
    code = packet[0] & 3
    frames = (1, 2, 2)[code] if code < 3 else int.from_bytes(packet[1:2]) & 0x3F
    return frames * _FRAME_SAMPLES[packet[0] >> 3]
