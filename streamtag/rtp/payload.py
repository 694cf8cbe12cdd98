"""What the two Vorbis payload formats, RFC 5215 and the draft, have in common."""

from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias

Dialect: TypeAlias = Literal["rfc5215", "draft-02"]
MAX_SAMPLES_PER_PAYLOAD = 32 * 4096


class DataType(IntEnum):
    """What a payload holds: RFC 5215's VDT field. In the draft it is always audio."""

    AUDIO = 0
    CONFIGURATION = 1
    COMMENT = 2
    IGNORED = 3


class FragmentType(IntEnum):
    """Which part of a Vorbis packet a payload holds: RFC 5215's F field."""

    WHOLE = 0
    FIRST = 1
    MIDDLE = 2
    LAST = 3


class VorbisPayload(NamedTuple):
    """The parsed payload of one RTP packet, in either dialect."""

    data_type: DataType
    fragment_type: FragmentType
    packets: list[bytes]
    """Whole Vorbis packets, or one fragment of a packet."""
    ident: int = 0


class Configuration(NamedTuple):
    """The three Vorbis headers."""

    identification: bytes
    comment: bytes
    """Without its prefix and its framing bit; empty if there is none."""
    setup: bytes


PADDING = VorbisPayload(DataType.IGNORED, FragmentType.WHOLE, [])


def fragments(data: bytes, size: int) -> list[tuple[FragmentType, bytes]]:
    """`data` in pieces of at most `size` bytes."""
    if len(data) <= size:
        return [(FragmentType.WHOLE, data)]
    first, *middle, last = (data[at : at + size] for at in range(0, len(data), size))
    return [
        (FragmentType.FIRST, first),
        *((FragmentType.MIDDLE, part) for part in middle),
        (FragmentType.LAST, last),
    ]
