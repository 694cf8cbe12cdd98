"""The CRC-16 of FLAC's frames, and its mirror image CRC-16/ARC, which the LAME tag uses.

The polynomial is (x + 1)(x**15 + x + 1). Both factors can be divided by without a loop over the bytes.
"""

_SECOND_FACTOR = 0x8003
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# The polynomial divides x**32767 + 1, so stretches of this many bytes can be XORed together first.
_PERIOD = 32767


def is_intact(frame: bytes) -> bool:
    """Whether a FLAC frame's CRC-16 holds. The first factor divides what has an even number of ones."""
    value = int.from_bytes(frame)
    return not value.bit_count() & 1 and not _modulo_second_factor(value)


def crc16(data: bytes | bytearray) -> int:
    """CRC-16/ARC."""
    value = int.from_bytes(data.translate(_MIRRORED)) << 16
    rest = _modulo_second_factor(value)
    if (rest.bit_count() ^ value.bit_count()) & 1:  # so that it is right modulo the first factor too
        rest ^= _SECOND_FACTOR
    return _MIRRORED[rest & 0xFF] << 8 | _MIRRORED[rest >> 8]


def _modulo_second_factor(value: int) -> int:
    """There, x**(15 * n) is x**n + 1 for any power of two n, which folds the value nearly in half."""
    while (length := value.bit_length()) > 15:
        n = 1 << ((length - 1) // 15).bit_length() - 1
        high = value >> 15 * n
        value = value & (1 << 15 * n) - 1 ^ high ^ high << n
    return value


class RunningCrc16:
    """CRC-16/ARC of data that comes in pieces, in bounded memory."""

    def __init__(self) -> None:
        self._folded = 0
        self._rest = bytearray()

    def add(self, data: bytes | bytearray) -> None:
        self._rest += data
        while len(self._rest) >= _PERIOD:
            self._folded ^= int.from_bytes(self._rest[:_PERIOD])
            del self._rest[:_PERIOD]

    @property
    def value(self) -> int:
        return crc16(self._folded.to_bytes(_PERIOD) + self._rest)
