"""The scrambling that keeps an ATXT frame's audio from being taken for the file's."""

from functools import cache

_PERIOD = 127
# From bit 7 down to bit 0 of the next byte: the two bits of this one that make it.
_TAPS = ((6, 5), (5, 4), (4, 3), (3, 2), (2, 1), (1, 0), (7, 5), (6, 4))


def descramble(data: bytes) -> bytes:
    key = (_sequence() * (len(data) // _PERIOD + 1))[: len(data)]
    return (int.from_bytes(data) ^ int.from_bytes(key)).to_bytes(len(data))


@cache
def _sequence() -> bytes:
    sequence = bytearray([0b11111110])
    while len(sequence) < _PERIOD:
        last = sequence[-1]
        sequence.append(sum(((last >> a ^ last >> b) & 1) << 7 - bit for bit, (a, b) in enumerate(_TAPS)))
    return bytes(sequence)
