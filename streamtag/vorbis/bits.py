"""Vorbis's bit packing (section 2), for reading the setup header."""

from streamtag.errors import FormatError


class BitReader:
    """Reads least significant bits first; raises FormatError past the end."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._size = 8 * len(data)
        self._at = 0

    def read(self, count: int) -> int:
        start, end = self._at, self._at + count
        if end > self._size:
            raise FormatError("it ends early")
        self._at = end
        return (
            int.from_bytes(self._data[start >> 3 : end + 7 >> 3], "little") >> (start & 7) & (1 << count) - 1
        )

    def read_lengths(self, entries: int, sparse: bool) -> bytes:
        """A codebook's list of codeword lengths, with 0 for an unused entry."""
        return bytes(self.read(5) + 1 if not sparse or self.read(1) else 0 for _ in range(entries))
