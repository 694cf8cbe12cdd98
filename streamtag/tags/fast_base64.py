"""Base64, which is most of the work of reading an Ogg file's cover. Cython compiles this module."""

from binascii import a2b_base64

_COMPILED = not __file__.endswith(".py")
_ALPHABET = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_FOREIGN = 1 << 24
# What each byte adds to a group's 24 bits, in each of the four places.
_BITS = [
    [_ALPHABET.index(byte) << shift if byte in _ALPHABET else _FOREIGN for byte in range(256)]
    for shift in (18, 12, 6, 0)
]


def decode_base64(text: str) -> bytes:
    """As `base64.b64decode`, but the padding may be left off. Raises ValueError."""
    data = bytearray(text, "ascii")
    # Interpreted, the loop is far slower than the standard library, which then gets it all.
    groups = _decode_in_place(data) if _COMPILED else 0
    data[3 * groups :] = a2b_base64(data[4 * groups :] + b"==")
    return bytes(data)


def _decode_in_place(data: bytearray) -> int:
    """Groups of four letters, up to the first with padding or a foreign byte. Returns how many."""
    at, to, size = 0, 0, len(data)
    while at + 3 < size:
        bits = _BITS[3][data[at + 3]] | _BITS[2][data[at + 2]] | _BITS[1][data[at + 1]] | _BITS[0][data[at]]
        if bits >= _FOREIGN:
            break
        data[to], data[to + 1], data[to + 2] = bits >> 16, bits >> 8 & 0xFF, bits & 0xFF
        at, to = at + 4, to + 3
    return at // 4
