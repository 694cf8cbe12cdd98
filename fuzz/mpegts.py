"""MPEG transport streams, with their tables and timed tags."""

import re
import zlib

from fuzz.streams import target
from tests.parsers.test_mpegts import AUDIO, FRAMES, TAGS, TS, TWO, cell, entry, pes, tables, timed
from tests.support import fixture, pieces

MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
SECTION = re.compile(rb"\0[\0\2][\xb0-\xb3].", re.DOTALL)


def repair(data):
    """The CRC of each table that lies within one packet."""
    mended = bytearray(data)
    for match in SECTION.finditer(data):
        start, end = match.start() + 1, match.end() + (int.from_bytes(match[0][2:]) & 0xFFF)
        if start + 12 <= end <= min(start + 184, len(data)):
            crc = zlib.crc32(mended[start : end - 4].translate(MIRRORED)) ^ 0xFFFFFFFF
            mended[end - 4 : end] = crc.to_bytes(4, "little").translate(MIRRORED)
    return bytes(mended)


def files():
    audio, mp3 = b"".join(FRAMES[:3]), fixture("mpeg25.mp3")[:500]
    tagged = tables() + timed(TAGS, TWO, 1.02) + timed(AUDIO, audio, 1) + pes(TAGS, cell(TWO), 0xFC)
    yield from (TS, tagged, tagged + tables(entry(3, AUDIO + 2)) + timed(AUDIO + 2, mp3, 0))
    yield tables(entry(3, AUDIO), entry(6, TAGS, b"\5\4ID3 ")) + pes(AUDIO, mp3, 0xC0) + pes(TAGS, TWO)
    yield tables(entry(0x81, AUDIO), entry(6, TAGS, b"\x6a\0")) * 3
    for padding in (4, 16):
        yield b"".join(packet + bytes(padding) for packet in pieces(tagged, 188))


TARGET = target(files, b"\x47\x40\0\x10|\x47\x41\0\x30|\x47\1\0\x11|\0\0\1|ID3|\xff\xf1", repair)
