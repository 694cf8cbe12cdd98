"""The checksum of an Ogg page. Cython compiles this module."""

import zlib

_COMPILED = not __file__.endswith(".py")
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def checksum(page: bytes | bytearray) -> bytes:
    """The four bytes that belong in the page's CRC field."""
    blanked = bytearray(page)
    blanked[22:26] = b"\0\0\0\0"
    return (_by_tables(blanked) if _COMPILED else _by_zlib(blanked)).to_bytes(4, "little")


def _by_zlib(data: bytearray) -> int:
    """Ogg's CRC is zlib's with every bit mirrored, and without the inversions at both ends."""
    crc = zlib.crc32(data.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return int.from_bytes(crc.to_bytes(4, "little").translate(_MIRRORED))


def _by_tables(data: bytearray) -> int:
    """Sixteen bytes a step. Compiled, this is twice as fast as `_by_zlib`; interpreted, far slower."""
    crc, size = 0, len(data)
    for at in range(size % 16):
        crc = (crc & 0xFFFFFF) << 8 ^ _TABLES[0][crc >> 24 ^ data[at]]
    for at in range(size % 16, size, 16):
        before, crc = crc, 0
        for place in range(4, 16):
            crc ^= _TABLES[15 - place][data[at + place]]
        for place in range(4):
            crc ^= _TABLES[15 - place][data[at + place] ^ (before >> 24 - 8 * place & 0xFF)]
    return crc


if _COMPILED:
    # The CRC of each byte with so many zeros behind it.
    _TABLES = [[_by_zlib(bytearray([byte]) + bytes(zeros)) for byte in range(256)] for zeros in range(16)]
