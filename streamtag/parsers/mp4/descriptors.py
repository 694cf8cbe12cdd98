"""The descriptors in an `esds` box (ISO/IEC 14496-1, 7.2.6)."""

import struct
from dataclasses import dataclass, field

from streamtag.errors import FormatError

_STREAM, _DECODER_CONFIG, _SPECIFIC_INFO = 3, 4, 5
_DECODER = struct.Struct(">BIII")


@dataclass(frozen=True, slots=True)
class EsDescriptor:
    """An elementary stream's descriptor, with its decoder's."""

    stream_id: int
    priority: int
    depends_on: int | None
    url: str | None
    clock_stream_id: int | None
    object_type: int
    """0x40 is MPEG-4 audio."""
    stream_type: int
    upstream: bool
    buffer_size: int
    max_bitrate: int
    average_bitrate: int
    specific_info: bytes = field(repr=False)


def read_descriptor(body: bytes) -> EsDescriptor:
    stream = _find(_STREAM, body, 4)
    stream_id, flags = struct.unpack_from(">HB", stream)
    at, depends_on, url, clock = 3, None, None, None
    if flags & 0x80:
        depends_on, at = int.from_bytes(stream[at : at + 2]), at + 2
    if flags & 0x40:
        end = at + 1 + stream[at]
        url, at = stream[at + 1 : end].decode(errors="replace"), end
    if flags & 0x20:
        clock, at = int.from_bytes(stream[at : at + 2]), at + 2
    if not (decoder := _find(_DECODER_CONFIG, stream, at)):
        raise FormatError("there is no decoder descriptor")
    kind, packed, highest, average = _DECODER.unpack_from(decoder)
    return EsDescriptor(
        stream_id,
        flags & 0x1F,
        depends_on,
        url,
        clock,
        object_type=kind,
        stream_type=packed >> 26,
        upstream=bool(packed >> 25 & 1),
        buffer_size=packed & 0xFFFFFF,
        max_bitrate=highest,
        average_bitrate=average,
        specific_info=_find(_SPECIFIC_INFO, decoder, _DECODER.size),
    )


def _find(wanted: int, data: bytes, at: int) -> bytes:
    """The body of the first descriptor with a tag; empty if there is none."""
    while at + 2 <= len(data):
        tag, size = data[at], 0
        at += 1
        for byte in data[at : at + 4]:
            size, at = size << 7 | byte & 0x7F, at + 1
            if byte < 0x80:
                break
        if tag == wanted:
            return data[at : at + size]
        at += size
    return b""
