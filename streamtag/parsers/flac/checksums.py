"""FLAC's two CRCs. Data that ends in its own CRC has a CRC of zero."""

from collections.abc import Iterator


def _table(polynomial: int, bits: int) -> list[int]:
    table = []
    for byte in range(256):
        value = byte << bits - 8
        for _ in range(8):
            value = value << 1 ^ (polynomial if value >> bits - 1 else 0)
        table.append(value)
    return table


_CRC8, _CRC16 = _table(0x107, 8), _table(0x18005, 16)


def crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = _CRC8[crc ^ byte]
    return crc


def is_intact(frame: bytes) -> bool:
    """Whether the CRC-16 is zero, without a loop over the bytes.

    The polynomial is (x + 1)(x**15 + x + 1). The first factor divides what has an even number of ones. Modulo
    the second, x**(15 * n) is x**n + 1 for any power of two n, which folds the frame nearly in half.
    """
    value = int.from_bytes(frame)
    if value.bit_count() & 1:
        return False
    while (length := value.bit_length()) > 15:
        n = 1 << ((length - 1) // 15).bit_length() - 1
        high = value >> 15 * n
        value = value & (1 << 15 * n) - 1 ^ high ^ high << n
    return not value


def intact_lengths(data: bytes) -> Iterator[int]:
    """Each length at which `data` could be a whole frame. One in 65,536 is so by chance."""
    crc, table = 0, _CRC16
    for length, byte in enumerate(data, 1):
        if not (crc := (crc & 0xFF) << 8 ^ table[crc >> 8 ^ byte]):
            yield length
