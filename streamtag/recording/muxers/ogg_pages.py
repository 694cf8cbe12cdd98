"""Writing Ogg pages."""

import struct
from collections.abc import Sequence

from streamtag.parsers.ogg.pages import CONTINUED, FIRST, FULL_SEGMENT, LAST, checksum

MOST_SEGMENTS = 255
_HEADER = struct.Struct("<4sxBqII4xB")
_CRC = slice(22, 26)
_NO_PACKET_ENDS = -1


def segments(packet: bytes) -> int:
    return len(packet) // FULL_SEGMENT + 1


class PageWriter:
    def __init__(self, serial: int, sequence: int = 0) -> None:
        self.serial = serial
        self.sequence = sequence

    def write(self, packets: Sequence[bytes], granule: int, *, last: bool = False) -> bytes:
        """Packets that fit one page, or one packet of any size."""
        lacing = b"".join(
            b"\xff" * (segments(packet) - 1) + bytes([len(packet) % FULL_SEGMENT]) for packet in packets
        )
        body, pages = b"".join(packets), bytearray()
        for at in range(0, len(lacing), MOST_SEGMENTS):
            table, is_final = lacing[at : at + MOST_SEGMENTS], at + MOST_SEGMENTS >= len(lacing)
            flags = CONTINUED * (at > 0) | FIRST * (self.sequence == 0) | LAST * (last and is_final)
            time = granule if is_final else _NO_PACKET_ENDS
            page = bytearray(_HEADER.pack(b"OggS", flags, time, self.serial, self.sequence, len(table)))
            page += table + body[at * FULL_SEGMENT : at * FULL_SEGMENT + sum(table)]
            page[_CRC] = checksum(page)
            pages += page
            self.sequence += 1
        return bytes(pages)
