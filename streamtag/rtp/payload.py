"""What the two payload formats have in common."""

from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias

Dialect: TypeAlias = Literal["rfc5215", "draft-02"]
MOST_SAMPLES_A_PAYLOAD = 32 * 4096


class Kind(IntEnum):
    AUDIO = 0
    CONFIGURATION = 1
    COMMENT = 2
    IGNORED = 3


class Piece(IntEnum):
    WHOLE = 0
    FIRST = 1
    MIDDLE = 2
    LAST = 3


class Payload(NamedTuple):
    kind: Kind
    piece: Piece
    packets: list[bytes]
    """Whole ones, or one fragment."""
    ident: int = 0


class Configuration(NamedTuple):
    """The three Vorbis headers."""

    identification: bytes
    comment: bytes
    """Without its prefix and its framing bit; empty if there is none."""
    setup: bytes


PADDING = Payload(Kind.IGNORED, Piece.WHOLE, [])


def fragments(data: bytes, size: int) -> list[tuple[Piece, bytes]]:
    """`data` in pieces of at most `size` bytes."""
    if len(data) <= size:
        return [(Piece.WHOLE, data)]
    first, *middle, last = (data[at : at + size] for at in range(0, len(data), size))
    return [(Piece.FIRST, first), *((Piece.MIDDLE, piece) for piece in middle), (Piece.LAST, last)]
