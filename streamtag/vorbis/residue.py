"""Residues 0, 1 and 2 (section 8)."""

from __future__ import annotations

from streamtag.vorbis.buffers import integers, integers_of
from streamtag.vorbis.codebooks import PacketReader
from streamtag.vorbis.setup import Residue


class ResidueDecoder:
    """Decodes one residue of the setup header: the fine detail of the spectrum."""

    def __init__(self, setup: Residue, reader: PacketReader, classes: memoryview[int]) -> None:
        """`classes` is scratch space for the class of every partition."""
        self.kind, self._begin, self._end, self._partition_size, self._class_book, books = setup
        self._reader = reader
        self._classes = classes
        self._class_count = len(books)
        self._books = integers_of([book for passes in books for book in passes])
        self._passes = max([1] + [index % 8 + 1 for index, book in enumerate(self._books) if book >= 0])
        self._starts = integers(255)
        self._vectors = 0
        self._extent = 0

    def add_vector(self, start: int) -> None:
        """Have the next `decode` fill the vector at this index of the reader's residue."""
        self._starts[self._vectors] = start
        self._vectors += 1

    def decode(self, size: int) -> int:
        """Decode the vectors, each of `size` values. Returns the index from which all values are zero."""
        partitions = (min(self._end, size) - self._begin) // self._partition_size
        vectors, self._vectors, self._extent = self._vectors, 0, 0
        for number in range(self._passes if vectors else 0):
            if not self._decode_pass(number, vectors, partitions):
                break
        return self._extent

    def _decode_pass(self, number: int, vectors: int, partitions: int) -> bool:
        reader, size = self._reader, self._partition_size
        group = reader.books.dimensions[self._class_book]
        next_group = 0
        for partition in range(partitions):
            if number == 0 and partition == next_group:
                next_group += group
                for vector in range(vectors):
                    if not self._read_classes(vector * partitions + partition, group, partitions - partition):
                        return False
            offset = self._begin + partition * size
            for vector in range(vectors):
                book = self._books[8 * self._classes[vector * partitions + partition] + number]
                if book < 0:
                    continue
                self._extent = max(self._extent, offset + size)
                start = self._starts[vector] + offset
                if not (
                    reader.add_vectors(book, start, size)
                    if self.kind
                    else reader.add_interleaved(book, start, size)
                ):
                    return False
        return True

    def _read_classes(self, at: int, group: int, wanted: int) -> bool:
        """One codeword holds the classes of a group of partitions, as its digits."""
        entry = self._reader.entry(self._class_book)
        if entry < 0:
            return False
        digits, base = entry, self._class_count
        # An entry has at most 24 digits, however many partitions a header puts in a group.
        for index in range(min(group, wanted + 24) - 1, -1, -1):
            if index < wanted:
                self._classes[at + index] = digits % base
            digits //= base
        return not digits
