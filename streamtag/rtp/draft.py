"""The payload format of draft-kerr-avt-vorbis-rtp-02."""

from collections.abc import Sequence

from streamtag.rtp.payload import DataType, FragmentType, VorbisPayload, fragments

MAX_PACKETS = 31  # 32 is written as 0, which not every reader may expect
_CONTINUED, _FINAL, _RESERVED, _COUNT = 0x80, 0x40, 0x20, 0x1F
_FRAGMENT_TYPES = {
    _FINAL: FragmentType.WHOLE,
    0: FragmentType.FIRST,
    _CONTINUED: FragmentType.MIDDLE,
    _CONTINUED | _FINAL: FragmentType.LAST,
}
_FLAGS = {fragment_type: flags for flags, fragment_type in _FRAGMENT_TYPES.items()}
_MAX_BUNDLED_PACKET = 256


def read_payload(data: bytes) -> VorbisPayload | None:
    """None if `data` is not such a payload."""
    if len(data) < 2:
        return None
    fragment_type, count = _FRAGMENT_TYPES[data[0] & (_CONTINUED | _FINAL)], data[0] & _COUNT
    if fragment_type != FragmentType.WHOLE or count == 1:  # a lone packet or a fragment has no length
        return (
            None
            if fragment_type == FragmentType.FIRST and count
            else VorbisPayload(DataType.AUDIO, fragment_type, [data[1:]])
        )
    packets, at = [], 1
    for _ in range(count or 32):
        start = at + 1
        at = start + int.from_bytes(data[at:start]) + 1
        packets.append(data[start:at])
    return VorbisPayload(DataType.AUDIO, fragment_type, packets) if at == len(data) else None


def is_typical(data: bytes) -> bool:
    """A stricter test than `read_payload`, used to detect the dialect from payloads alone."""
    payload = read_payload(data)
    if payload is None or data[0] & _RESERVED:
        return False
    if payload.fragment_type > FragmentType.FIRST:
        return not data[0] & _COUNT
    return not any(packet[0] & 1 for packet in payload.packets)


def is_distinctive(data: bytes) -> bool:
    """Whether a typical payload is a bundle or a last fragment. H.264 and silent PCM can mimic the rest."""
    return bool(data[0] & _FINAL) and data[0] & _COUNT != 1


def bundle_size(packets: Sequence[bytes]) -> int | None:
    """The size of the payload that holds these packets; None if none can."""
    if len(packets) > MAX_PACKETS or max(map(len, packets)) > _MAX_BUNDLED_PACKET:
        return None
    return 1 + sum(1 + len(packet) for packet in packets)


def write_payloads(packets: Sequence[bytes], room: int) -> list[bytes]:
    """One bundle, or the fragments of a lone packet that needs more than `room` bytes."""
    if len(packets) > 1:
        return [
            bytes([_FINAL | len(packets)]) + b"".join(bytes([len(packet) - 1]) + packet for packet in packets)
        ]
    return [
        bytes([_FLAGS[fragment_type] | (fragment_type == FragmentType.WHOLE)]) + data
        for fragment_type, data in fragments(packets[0], room - 1)
    ]
