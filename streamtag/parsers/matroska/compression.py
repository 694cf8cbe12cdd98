"""Undoing a track's content encodings (RFC 9559, section 5.1.4.1.31)."""

import zlib
from collections.abc import Sequence

from streamtag.errors import FormatError, LimitError
from streamtag.parsers.matroska.tracks import ContentEncoding, MatroskaTrack

FRAMES, CODEC_PRIVATE = 1, 2
_ZLIB, _BZIP2, _LZO, _HEADER_STRIPPING = range(4)
_MOST_ENCODINGS = 4
_LZO_END = 16384  # a distance that marks the end


def why_unreadable(track: MatroskaTrack) -> str | None:
    """Why the track's frames cannot be restored, if they cannot."""
    if any(each.encrypted for each in track.encodings):
        return "encrypted"
    if len(track.encodings) > _MOST_ENCODINGS or any(
        each.algorithm > _HEADER_STRIPPING for each in track.encodings
    ):
        return "compressed by an unknown method"
    return None


def encodings_of(track: MatroskaTrack, scope: int) -> list[ContentEncoding]:
    return [] if why_unreadable(track) else [each for each in track.encodings if each.scope & scope]


def restore(frames: list[bytes], encodings: Sequence[ContentEncoding], most: int) -> list[bytes]:
    """Raises LimitError before the frames come to more than `most` bytes together."""
    restored = []
    for frame in frames:
        for encoding in encodings:
            if encoding.algorithm == _HEADER_STRIPPING:
                frame = encoding.settings + frame
            elif frame:
                frame = _decompress(frame, encoding.algorithm, most + 1)
            if len(frame) > most:
                raise LimitError("it inflates too far")
        most -= len(frame)
        restored.append(frame)
    return restored


def _decompress(data: bytes, algorithm: int, enough: int) -> bytes:
    try:
        if algorithm == _LZO:
            return _lzo(data, enough)
        if algorithm == _BZIP2:
            import bz2  # not every Python has it

        decompressor = zlib.decompressobj() if algorithm == _ZLIB else bz2.BZ2Decompressor()
        inflated = decompressor.decompress(data, enough)
        if decompressor.eof or len(inflated) == enough:
            return inflated
    except (zlib.error, OSError, IndexError, ImportError):
        pass
    raise FormatError("it cannot be decompressed")


def _lzo(data: bytes, enough: int) -> bytes:
    """LZO1X. Raises IndexError for data that is cut short, or that copies from before its start."""
    literals = max(0, data[0] - 17)
    at, out = int(literals > 0), bytearray()

    def length(code: int, mask: int) -> int:
        """Zero in the instruction means that the length goes on in the next bytes."""
        nonlocal at
        if code & mask:
            return code & mask
        start = at
        while not data[at]:
            at += 1
        at += 1
        return mask + 255 * (at - 1 - start) + data[at - 1]

    while len(out) < enough:
        out += data[at : at + literals]
        code, at = data[at + literals], at + literals + 1
        if code < 16 and not literals:
            literals = 3 + length(code, 15)
            continue
        if 16 <= code < 64:
            size = 2 + length(code, 7 if code < 32 else 31)
            word, at = data[at] | data[at + 1] << 8, at + 2
            distance = (word >> 2) + (_LZO_END + ((code & 8) << 11) if code < 32 else 1)
            if code < 32 and distance == _LZO_END:
                break
            literals = word & 3
        else:
            if code >= 64:
                size, distance = (code >> 5) + 1, (data[at] << 3) + (code >> 2 & 7) + 1
            else:
                size, nearest = (3, 2049) if literals > 3 else (2, 1)
                distance = (data[at] << 2) + (code >> 2) + nearest
            literals, at = code & 3, at + 1
        if distance > len(out):
            raise IndexError
        size, start = min(size, enough), len(out) - distance
        repeated = out[start : start + size]
        out += (repeated * -(-size // len(repeated)))[:size]
    return bytes(out[:enough])
