"""From a block to its frames: block groups and lacing (RFC 9559, section 10)."""

from itertools import accumulate, pairwise

from streamtag.errors import FormatError
from streamtag.parsers.matroska.elements import BLOCK
from streamtag.tags.matroska.ebml import read_element_header, read_vint

LACING, KEYFRAME = 0x06, 0x80
_XIPH, _FIXED = 0x02, 0x04
_BLOCK_DURATION, _REFERENCE_BLOCK, _DISCARD_PADDING = 0x9B, 0xFB, 0x75A2
_MOST_CHILDREN = 64


def read_group(data: bytes, at: int) -> tuple[bytes, int, int, bool]:
    """A BlockGroup's block, its ticks or 0, its nanoseconds of padding, and whether it is a keyframe."""
    children: dict[int, bytes] = {}
    for _ in range(_MOST_CHILDREN):
        id, size, start = read_element_header(data, at) or (0, None, 0)
        if size is None or (at := start + size) > len(data):
            break
        children.setdefault(id, data[start:at])
        if at == len(data):
            ticks = int.from_bytes(children.get(_BLOCK_DURATION, b"")[:8])
            padding = int.from_bytes(children.get(_DISCARD_PADDING, b"")[:8], signed=True)
            return children.get(BLOCK, b""), ticks, padding, _REFERENCE_BLOCK not in children
    raise FormatError("its group is malformed")


def unlace(data: bytes, at: int, lacing: int) -> list[bytes]:
    """The frames of a laced block, whose count stands at index `at`."""
    if at >= len(data):
        raise FormatError("its lacing is missing")
    count, at = data[at] + 1, at + 1
    if lacing == _FIXED:
        size, rest = divmod(len(data) - at, count)
        sizes = [-1] if rest else [size] * (count - 1)
    else:
        sizes, at = (_xiph_sizes if lacing == _XIPH else _ebml_sizes)(data, at, count - 1)
    edges = list(accumulate(sizes, initial=at))
    if edges[-1] > len(data) or min(sizes, default=0) < 0:
        raise FormatError("its lacing does not fit its size")
    return [data[start:end] for start, end in pairwise([*edges, len(data)])]


def unlace_headers(private: bytes) -> list[bytes]:
    """The header packets of Xiph's codecs are laced in CodecPrivate."""
    return unlace(private, 0, _XIPH)


def _xiph_sizes(data: bytes, at: int, count: int) -> tuple[list[int], int]:
    sizes = []
    for _ in range(count):
        start = at
        while at < len(data) and data[at] == 255:
            at += 1
        sizes.append(255 * (at - start) + sum(data[at : at + 1]))
        at += 1
    return sizes, at


def _ebml_sizes(data: bytes, at: int, count: int) -> tuple[list[int], int]:
    """After the first, each is a signed difference from the one before."""
    sizes: list[int] = []
    for _ in range(count):
        start = at
        value, at = read_vint(data, at)
        if at > len(data):
            break
        sizes.append(sizes[-1] + value - ((1 << 7 * (at - start) - 1) - 1) if sizes else value)
    return sizes, at
