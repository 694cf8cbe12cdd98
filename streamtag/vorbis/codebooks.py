"""Codebooks (section 3) as flat tables, and the reading of an audio packet with them.

A cell of `Codebooks.cells` is `entry << 6 | length` for a codeword, or 0 where there is none. A book starts
with a cell for every value of its first few bits. A longer codeword goes on through a binary tree: a
negative cell is minus the index of a pair of cells, one for each value of the next bit.
"""

from __future__ import annotations

from collections.abc import Sequence

from streamtag.errors import FormatError
from streamtag.vorbis.buffers import floats, integers, integers_of, words
from streamtag.vorbis.setup import Codebook, Lookup

END = -1
"""What a read returns past the end of the packet."""
_DIRECT_BITS = 8
_LONGEST_CODEWORD = 32
_WINDOW_MASK = (1 << 64) - 1
_MAX_WINDOW_SHIFT = 64 - 7 - _DIRECT_BITS  # how far a window can be shifted, and still hold a direct look-up


class Codebooks:
    """All the codebooks of a setup header. They never change, so decoders can share them."""

    def __init__(self, books: Sequence[Codebook]) -> None:
        self.dimensions = integers_of([book.dimensions for book in books])
        self.direct_bits = integers(len(books))
        self.cells_at = integers(len(books))
        self.vectors_at = integers(len(books))
        cells = values = 0
        for number, book in enumerate(books):
            self.cells_at[number], self.vectors_at[number] = cells, values
            cells += self._measure(number, book.lengths)
            values += len(book.lengths) * book.dimensions if book.lookup else 0
        self.cells = integers(cells)
        self.vectors = floats(values)
        for number, book in enumerate(books):
            self._assign_codewords(number, book.lengths)
            if book.lookup:
                self._unpack_vectors(number, book.lengths, book.lookup)

    def _measure(self, book: int, lengths: bytes) -> int:
        """Check that the codewords fill their tree, and return the cells that it takes."""
        used = deep = longest = filled = 0
        whole = 1
        whole <<= _LONGEST_CODEWORD
        for length in lengths:
            if length:
                used += 1
                deep += length > _DIRECT_BITS
                longest = max(longest, length)
                filled += whole >> length
        if used > 1 and filled != whole:
            raise FormatError("the Vorbis setup header is malformed: a codebook's lengths make no tree")
        self.direct_bits[book] = min(longest, _DIRECT_BITS) if used > 1 else 0
        return (1 << self.direct_bits[book]) + 2 * deep

    def _assign_codewords(self, book: int, lengths: bytes) -> None:
        """Each entry takes the lowest free codeword of its length. Codewords are kept first bit lowest."""
        start, bits = self.cells_at[book], self.direct_bits[book]
        spare = start + (1 << bits)
        free = words(_LONGEST_CODEWORD + 1)  # by depth: the free node's code plus one
        free[0] = one = 1
        for entry in range(len(lengths)):
            length = depth = lengths[entry]
            if not length:
                continue
            while not free[depth]:
                depth -= 1
            code = free[depth] - 1
            free[depth] = 0
            for below in range(depth, length):
                free[below + 1] = (code | one << below) + 1
            at = start + (code & (1 << bits) - 1)
            for bit in range(bits, length if bits else 0):  # a lone codeword matches any bits
                if not self.cells[at]:
                    self.cells[at] = -spare
                    spare += 2
                at = (code >> bit & 1) - self.cells[at]
            self.cells[at] = entry << 6 | length
            if length < bits:
                for repeat in range(1, 1 << bits - length):
                    self.cells[at + (repeat << length)] = entry << 6 | length

    def _unpack_vectors(self, book: int, lengths: bytes, lookup: Lookup) -> None:
        lattice, minimum, delta, cumulative, multiplicands = lookup
        dimensions, side = self.dimensions[book], len(multiplicands)
        for entry in range(len(lengths)):
            if not lengths[entry]:
                continue
            last, digits = 0.0, entry
            for index in range(entry * dimensions, (entry + 1) * dimensions):
                value = multiplicands[digits % side if lattice else index] * delta + minimum + last
                self.vectors[self.vectors_at[book] + index] = value
                digits //= side
                if cumulative:
                    last = value


class PacketReader:
    """One audio packet. Once it has run out, every read returns `END`."""

    def __init__(self, books: Codebooks, residue: memoryview[float]) -> None:
        self.books = books
        self.residue = residue
        """What `add_vectors` and `add_interleaved` add to."""
        self._cells = books.cells
        self._vectors = books.vectors
        self._windows = words(1)
        """For each byte of the packet, the 64 bits that start there: any codeword takes one read."""
        # Eight passes of the longest codewords, and their classes: whatever follows cannot be audio.
        self._most_bytes = 40 * len(residue) + 65536
        self._size = 0
        self._at = 0

    def reserve(self, size: int) -> None:
        """Make room for packets of up to `size` bytes."""
        size = min(size, self._most_bytes)
        if size >= len(self._windows):
            self._windows = words(2 * size)

    def load(self, data: bytes, start: int, end: int) -> None:
        """Begin the packet `data[start:end]`."""
        size = min(end - start, self._most_bytes)
        self._windows[size] = window = 0
        for index in range(size - 1, -1, -1):
            window = (window << 8 | data[start + index]) & _WINDOW_MASK
            self._windows[index] = window
        self._size, self._at = 8 * size, 0

    def read(self, count: int) -> int:
        """Up to 32 bits."""
        at = self._at
        self._at += count
        if self._at > self._size:
            return END
        window = self._windows[at >> 3] >> (at & 7)
        return window ^ window >> count << count

    def entry(self, book: int) -> int:
        """The number of the entry whose codeword comes next."""
        if self._at > self._size:
            return END
        cell = self._cell(self.books.cells_at[book], self.books.direct_bits[book], self._at)
        self._at += cell & 63
        return cell >> 6 if cell and self._at <= self._size else END

    def add_vectors(self, book: int, start: int, size: int) -> bool:
        """Add vectors to `size` values of the residue, one after another; False if the packet runs out."""
        dimensions = self.books.dimensions[book]
        end = start + size
        # With a constant for the usual widths, the C compiler unrolls the innermost loop.
        if dimensions == 2:
            start = self._add_whole_vectors(book, 2, start, end)
        elif dimensions == 4:
            start = self._add_whole_vectors(book, 4, start, end)
        elif dimensions == 1:
            start = self._add_whole_vectors(book, 1, start, end)
        else:
            start = self._add_whole_vectors(book, dimensions, start, end)
        return start != END and (start == end or self._add_vector(book, start, 1, end - start))

    def add_interleaved(self, book: int, start: int, size: int) -> bool:
        """As `add_vectors`, but each vector's values are spread over the whole span."""
        dimensions = self.books.dimensions[book]
        step = size // dimensions
        added = 0
        while added < step and self._add_vector(book, start + added, step, dimensions):
            added += 1
        return added == step

    def _add_whole_vectors(self, book: int, dimensions: int, start: int, end: int) -> int:
        """The hottest loop of all. Returns where it stopped, or `END`."""
        cells_at, bits = self.books.cells_at[book], self.books.direct_bits[book]
        vectors_at = self.books.vectors_at[book]
        at, size, mask = self._at, self._size, (1 << bits) - 1
        window = reload_at = 0
        while start + dimensions <= end:
            if at >= reload_at:
                if at > size:
                    return END
                window, reload_at = self._windows[at >> 3] >> (at & 7), at + _MAX_WINDOW_SHIFT
            cell = self._cells[cells_at + (window & mask)]
            if cell < 0:
                cell = self._cell(cells_at, bits, at)
            window >>= cell & 63
            at += cell & 63
            if not cell or at > size:
                self._at = at
                return END
            vector = vectors_at + (cell >> 6) * dimensions
            for index in range(dimensions):
                self.residue[start + index] += self._vectors[vector + index]
            start += dimensions
        self._at = at
        return start

    def _add_vector(self, book: int, start: int, step: int, count: int) -> bool:
        entry = self.entry(book)
        if entry == END:
            return False
        vector = self.books.vectors_at[book] + entry * self.books.dimensions[book]
        for index in range(count):
            self.residue[start + index * step] += self._vectors[vector + index]
        return True

    def _cell(self, cells_at: int, bits: int, at: int) -> int:
        window = self._windows[at >> 3] >> (at & 7)
        cell = self._cells[cells_at + (window & (1 << bits) - 1)]
        while cell < 0:
            cell = self._cells[(window >> bits & 1) - cell]
            bits += 1
        return cell
