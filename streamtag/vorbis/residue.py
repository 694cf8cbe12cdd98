"""Residues 0, 1 and 2 (section 8)."""

from __future__ import annotations

from collections.abc import Sequence

from streamtag.vorbis.buffers import integers, integers_of, table_of
from streamtag.vorbis.codebooks import PacketReader
from streamtag.vorbis.setup import Residue


class ResidueDecoder:
    """Decodes the residues of the setup header, by their numbers: the fine detail of the spectrum."""

    def __init__(self, residues: Sequence[Residue], reader: PacketReader) -> None:
        self._reader = reader
        self.kinds = integers_of([residue.kind for residue in residues])
        self._begins = integers_of([residue.begin for residue in residues])
        self._ends = integers_of([residue.end for residue in residues])
        self._partition_sizes = integers_of([residue.partition_size for residue in residues])
        self._class_books = integers_of([residue.class_book for residue in residues])
        self._class_counts = integers_of([len(residue.books) for residue in residues])
        books = [[book for passes in residue.books for book in passes] for residue in residues]
        self._books = table_of(books)
        self._passes = integers_of(map(_passes, books))
        self._classes = integers(len(reader.residue))
        self._starts = integers(255)
        self._vectors = 0
        self._extent = 0

    def add_vector(self, start: int) -> None:
        """Have the next `decode` fill the vector at this index of the reader's residue."""
        self._starts[self._vectors] = start
        self._vectors += 1

    def decode(self, residue: int, size: int) -> int:
        """Decode the vectors, each of `size` values. Returns the index from which all values are zero."""
        partitions = (min(self._ends[residue], size) - self._begins[residue]) // self._partition_sizes[
            residue
        ]
        vectors, self._vectors, self._extent = self._vectors, 0, 0
        for number in range(self._passes[residue] if vectors else 0):
            if not self._decode_pass(residue, number, vectors, partitions):
                break
        return self._extent

    def _decode_pass(self, residue: int, number: int, vectors: int, partitions: int) -> bool:
        kind, begin, size = self.kinds[residue], self._begins[residue], self._partition_sizes[residue]
        group = self._reader.books.dimensions[self._class_books[residue]]
        next_group = 0
        for partition in range(partitions):
            if number == 0 and partition == next_group:
                next_group += group
                for vector in range(vectors):
                    at = vector * partitions + partition
                    if not self._read_classes(residue, at, group, partitions - partition):
                        return False
            offset = begin + partition * size
            for vector in range(vectors):
                book = self._books[residue, 8 * self._classes[vector * partitions + partition] + number]
                if book < 0:
                    continue
                self._extent = max(self._extent, offset + size)
                start = self._starts[vector] + offset
                if not (
                    self._reader.add_vectors(book, start, size)
                    if kind
                    else self._reader.add_interleaved(book, start, size)
                ):
                    return False
        return True

    def _read_classes(self, residue: int, at: int, group: int, wanted: int) -> bool:
        """One codeword holds the classes of a group of partitions, as its digits."""
        entry = self._reader.entry(self._class_books[residue])
        if entry < 0:
            return False
        digits, base = entry, self._class_counts[residue]
        # An entry has at most 24 digits, however many partitions a header puts in a group.
        for index in range(min(group, wanted + 24) - 1, -1, -1):
            if index < wanted:
                self._classes[at + index] = digits % base
            digits //= base
        return not digits


def _passes(books: list[int]) -> int:
    return max([1] + [index % 8 + 1 for index, book in enumerate(books) if book >= 0])
