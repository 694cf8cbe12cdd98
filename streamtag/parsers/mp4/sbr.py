"""Detecting HE-AAC that is signalled only inside its frames (ISO/IEC 14496-3, 4.4.2).

A frame cannot be walked from its start without decoding it. But its SBR data is in a fill element that
only padding and the end element follow, and fill elements state their size. So it is found from behind.
"""

import re
from collections.abc import Iterable, Iterator

from streamtag.parsers.mp4.audio_config import AudioSpecificConfig

SAMPLED_FRAMES = 4

_LOW_COMPLEXITY = 2
_HIGHEST_CORE_RATE = 24000
# Frames are handled as strings of bits.
_END, _FILL = "111", "110"
_SBR_TYPES = ("1101", "1110")  # without and with a CRC
_SBR_HEADER = re.compile("(?:1101|1110.{10})1.{12}00")
_PADDING_TYPES = ("0000", "0001")
_SHORT_FILLS = [f"{_FILL}{size:04b}" for size in range(15)]
_LONG_FILL = _FILL + "1111"  # and a byte with the size, less 14
_LONGEST_FILL = 15 + 8 * (14 + 255)
_SHORTEST_CHANNEL = 29
_MOST_FILLS = 12
_LONGEST_FRAME = 2048  # bytes; two channels take at most 1536


def may_have_sbr(config: AudioSpecificConfig) -> bool:
    """Whether it is worth looking. With more channels, the last is for bass and has no SBR."""
    is_plain = config.sbr is None and config.object_type == _LOW_COMPLEXITY
    return is_plain and 0 < config.sample_rate <= _HIGHEST_CORE_RATE and config.channels in (1, 2)


def has_sbr(frames: Iterable[bytes]) -> bool:
    """One frame of plain AAC in fifty ends like SBR data by chance, so all must, and in different ways."""
    payloads = set()
    for frame in frames:
        if (payload := _sbr_payload(frame)) is None:
            return False
        payloads.add(payload)
    return len(payloads) + any(map(_SBR_HEADER.match, payloads)) >= 3


def ends_like_sbr(frame: bytes) -> bool:
    """One frame that does not is enough to rule SBR out."""
    return _sbr_payload(frame) is not None


def _sbr_payload(frame: bytes) -> str | None:
    frame = frame[-_LONGEST_FRAME:]
    bits = f"{int.from_bytes(frame):0{8 * len(frame)}b}".rstrip("0")
    ends = [len(bits) - len(_END)] if bits.endswith(_END) else []
    for _ in range(_MOST_FILLS):
        if not ends:
            break
        for start, payload in _fill_elements(bits, ends.pop()):
            if payload.startswith(_SBR_TYPES):
                return payload
            if not payload or (payload.startswith(_PADDING_TYPES) and payload[8:-8] == payload[16:]):
                ends.append(start)
    return None


def _fill_elements(bits: str, end: int) -> Iterator[tuple[int, str]]:
    """The start and the payload of each fill element that could end at the index `end`."""
    for size, opening in enumerate(_SHORT_FILLS):
        start = end - 8 * size - len(opening)
        if start >= _SHORTEST_CHANNEL and bits.startswith(opening, start):
            yield start, bits[end - 8 * size : end]
    start = max(_SHORTEST_CHANNEL, end - _LONGEST_FILL) - 1
    while (start := bits.find(_LONG_FILL, start + 1, max(0, end - 8))) >= 0:
        body = start + len(_LONG_FILL) + 8
        if end - body == 8 * (14 + int(bits[body - 8 : body], 2)):
            yield start, bits[body:end]
