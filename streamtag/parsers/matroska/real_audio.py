"""RealAudio, which Matroska stores as RealMedia does: interleaved over several blocks."""

import struct

from streamtag.errors import FormatError

_HEADER = struct.Struct(">22xHI12xHHH")
CODEC_DATA_AT = 78
# By flavour: the bytes and the samples in a packet, and the bitrate by which FFmpeg knows the mode.
SIPR_MODES = ((29, 288, 6504), (19, 144, 8496), (37, 480, 5000), (20, 160, 16000))
# Sipro's group is 96 runs of half-bytes, and these pairs of them change places.
_SIPR_RUNS = 96
_SIPR_SWAPS = (
    (0, 63), (1, 22), (2, 44), (3, 90), (5, 81), (7, 31), (8, 86), (9, 58), (10, 36), (12, 68), (13, 39),
    (14, 73), (15, 53), (16, 69), (17, 57), (19, 88), (20, 34), (21, 71), (24, 46), (25, 94), (26, 54),
    (28, 75), (29, 50), (32, 70), (33, 92), (35, 74), (38, 85), (40, 56), (42, 87), (43, 65), (45, 59),
    (48, 79), (49, 93), (51, 89), (55, 95), (61, 76), (67, 83), (77, 80),
)  # fmt: skip
_LARGEST_GROUP = 1 << 20  # real ones are under 50 KB


class Deinterleaver:
    """Collects the frames of one group, each a row, and gives the group's packets in order."""

    def __init__(self, codec: str, private: bytes) -> None:
        self.flavour, coded_size, self._height, self._width, size = _HEADER.unpack_from(private)
        if codec == "sipr":
            size = SIPR_MODES[self.flavour][0]
        self.packet_size: int = coded_size if codec == "ra_288" else size
        if not 0 < self.packet_size <= self._width or not 0 < self._height * self._width <= _LARGEST_GROUP:
            raise FormatError("the RealAudio header is malformed")
        self._codec = codec
        self.rows: list[bytes] = []

    def add(self, frames: list[bytes]) -> list[bytes]:
        packets = []
        for frame in frames:
            self.rows.append(frame[: self._width].ljust(self._width, b"\0"))
            if len(self.rows) == self._height:
                packets += self._packets(self.rows)
                self.rows = []
            if len(frame) < self._width // 2:
                raise FormatError("it is too short for RealAudio")
        return packets

    def _packets(self, rows: list[bytes]) -> list[bytes]:
        size = self.packet_size
        if self._codec == "sipr":
            rows = [_unswapped(b"".join(rows))]
        elif self._codec != "ra_288":
            rows = rows[::2] + rows[1::2]
        return [row[at : at + size] for at in range(0, len(rows[0]) - size + 1, size) for row in rows]


def _unswapped(group: bytes) -> bytes:
    digits = group[::-1].hex()[::-1]  # the low half of each byte first
    size = len(digits) // _SIPR_RUNS
    runs = [digits[number * size : (number + 1) * size] for number in range(_SIPR_RUNS)]
    for one, other in _SIPR_SWAPS:
        runs[one], runs[other] = runs[other], runs[one]
    return bytes.fromhex(("".join(runs) + digits[_SIPR_RUNS * size :])[::-1])[::-1]
