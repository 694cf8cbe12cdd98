"""Vorbis's bit packing (section 2), for reading the setup header."""

from array import array

from streamtag.errors import FormatError

COMPILED = not __file__.endswith(".py")


class BitReader:
    """Reads least significant bits first; raises FormatError past the end."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._next_byte = 0
        self._bits = 0
        self._bit_count = 0

    def read(self, count: int) -> int:
        """Up to 32 bits."""
        while self._bit_count < count:
            if self._next_byte == len(self._data):
                raise FormatError("it ends early")
            byte = self._data[self._next_byte]
            self._bits |= byte << self._bit_count
            self._next_byte += 1
            self._bit_count += 8
        rest = self._bits >> count
        value = self._bits - (rest << count)
        self._bits = rest
        self._bit_count -= count
        return value

    def read_lengths(self, entries: int, sparse: bool) -> bytes:
        """A codebook's list of codeword lengths, with 0 for an unused entry."""
        lengths = bytearray(entries)
        for entry in range(entries):
            if not sparse or self.read(1):
                lengths[entry] = self.read(5) + 1
        return bytes(lengths)

    def read_values(self, count: int, width: int) -> "array[int]":
        values = array("H")
        for _ in range(count):
            values.append(self.read(width))
        return values
