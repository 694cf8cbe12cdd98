"""The payload format of draft-kerr-avt-vorbis-rtp-02."""

from collections.abc import Sequence

from streamtag.rtp.payload import Kind, Payload, Piece, fragments

MOST_PACKETS = 31  # 32 is written as 0, which not every reader may expect
_CONTINUED, _FINAL, _RESERVED, _COUNT = 0x80, 0x40, 0x20, 0x1F
_PIECES = {_FINAL: Piece.WHOLE, 0: Piece.FIRST, _CONTINUED: Piece.MIDDLE, _CONTINUED | _FINAL: Piece.LAST}
_FLAGS = {piece: flags for flags, piece in _PIECES.items()}
_LARGEST_IN_A_BUNDLE = 256


def read_payload(data: bytes) -> Payload | None:
    """None if `data` is not such a payload."""
    if len(data) < 2:
        return None
    piece, count = _PIECES[data[0] & (_CONTINUED | _FINAL)], data[0] & _COUNT
    if piece != Piece.WHOLE or count == 1:  # a lone packet or a fragment has no length
        return None if piece == Piece.FIRST and count else Payload(Kind.AUDIO, piece, [data[1:]])
    packets, at = [], 1
    for _ in range(count or 32):
        start = at + 1
        at = start + int.from_bytes(data[at:start]) + 1
        packets.append(data[start:at])
    return Payload(Kind.AUDIO, piece, packets) if at == len(data) else None


def is_typical(data: bytes) -> bool:
    """A stricter test, for telling the dialect from payloads alone: little in one can be checked."""
    payload = read_payload(data)
    if payload is None or data[0] & _RESERVED:
        return False
    if payload.piece > Piece.FIRST:
        return not data[0] & _COUNT
    return not any(packet[0] & 1 for packet in payload.packets)


def is_distinctive(data: bytes) -> bool:
    """Whether a typical payload is a bundle or a last fragment. H.264 and silent PCM pass for the others."""
    return bool(data[0] & _FINAL) and data[0] & _COUNT != 1


def bundle_size(packets: Sequence[bytes]) -> int | None:
    """The size of the payload that holds these packets; None if none can."""
    if len(packets) > MOST_PACKETS or max(map(len, packets)) > _LARGEST_IN_A_BUNDLE:
        return None
    return 1 + sum(1 + len(packet) for packet in packets)


def write_payloads(packets: Sequence[bytes], room: int) -> list[bytes]:
    """One bundle, or the fragments of a lone packet that needs more than `room` bytes."""
    if len(packets) > 1:
        return [
            bytes([_FINAL | len(packets)]) + b"".join(bytes([len(packet) - 1]) + packet for packet in packets)
        ]
    return [
        bytes([_FLAGS[piece] | (piece == Piece.WHOLE)]) + data
        for piece, data in fragments(packets[0], room - 1)
    ]
