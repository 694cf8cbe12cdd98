"""The setup header (section 4.2.4): codebooks, floors, residues, mappings and modes."""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

from streamtag.errors import FormatError, LimitError
from streamtag.vorbis.bits import BitReader

UNUSED = -1
_CODEBOOK_SYNC = 0x564342
_LONGEST_CODEWORD = 32
_MAX_FLOOR_POINTS = 65


class Lookup(NamedTuple):
    """How a codebook's entries map to vectors."""

    lattice: bool
    minimum: float
    delta: float
    cumulative: bool
    multiplicands: "array[int]"


class Codebook(NamedTuple):
    """A Huffman code, and the vector that each of its entries stands for (section 3.2.1)."""

    dimensions: int
    lengths: bytes
    """Each entry's codeword length; 0 if it is unused."""
    lookup: Lookup | None


class Floor0(NamedTuple):
    """The configuration of a floor of type 0 (section 6.2.1)."""

    order: int
    rate: int
    bark_map_size: int
    amplitude_bits: int
    amplitude_offset: int
    books: tuple[int, ...]


class FloorClass(NamedTuple):
    """The codebooks for one partition of a `Floor1`."""

    dimensions: int
    subclass_bits: int
    master_book: int
    books: tuple[int, ...]


class Floor1(NamedTuple):
    """The configuration of a floor of type 1 (section 7.2.2)."""

    partitions: tuple[FloorClass, ...]
    multiplier: int
    xs: tuple[int, ...]


class Residue(NamedTuple):
    """The configuration of a residue (section 8.6.1)."""

    kind: int
    begin: int
    end: int
    partition_size: int
    class_book: int
    books: tuple[tuple[int, ...], ...]
    """By class, then by pass."""


class Mapping(NamedTuple):
    """Which floor and residue each channel uses, and which channels are coupled."""

    coupling: tuple[tuple[int, int], ...]
    """(magnitude, angle) channels."""
    channel_submaps: tuple[int, ...]
    submaps: tuple[tuple[int, int], ...]
    """(floor, residue) numbers."""


class BlockMode(NamedTuple):
    """A mode, which each audio packet names: its block size and its mapping."""

    long: bool
    mapping: int


class Setup(NamedTuple):
    """The parsed setup header."""

    codebooks: tuple[Codebook, ...]
    floors: tuple[Floor0 | Floor1, ...]
    residues: tuple[Residue, ...]
    mappings: tuple[Mapping, ...]
    modes: tuple[BlockMode, ...]


def read_setup(body: bytes, channels: int, max_values: int) -> Setup:
    """Read what follows the packet's seven-byte prefix. Every number in the result is in range."""
    try:
        return _SetupReader(body, channels, max_values).setup()
    except FormatError as error:
        raise FormatError(f"the Vorbis setup header is malformed: {error}") from None


class _SetupReader:
    def __init__(self, body: bytes, channels: int, max_values: int) -> None:
        self._bits = BitReader(body)
        self._read = self._bits.read
        self._channels = channels
        self._values_left = max_values
        self._books: tuple[Codebook, ...] = ()

    def setup(self) -> Setup:
        read = self._read
        self._books = tuple(self._codebook() for _ in range(read(8) + 1))
        _require(not any(read(16) for _ in range(read(6) + 1)), "an unknown time transform")
        floors = tuple(self._floor() for _ in range(read(6) + 1))
        residues = tuple(self._residue() for _ in range(read(6) + 1))
        mappings = tuple(self._mapping(floors, residues) for _ in range(read(6) + 1))
        modes = tuple(self._mode(mappings) for _ in range(read(6) + 1))
        _require(read(1), "no framing bit")
        return Setup(self._books, floors, residues, mappings, modes)

    def _codebook(self) -> Codebook:
        read = self._read
        _require(read(24) == _CODEBOOK_SYNC, "a codebook out of sync")
        dimensions, entries = read(16), read(24)
        self._reserve(entries)
        lengths = (
            self._ordered_lengths(entries) if read(1) else self._bits.read_lengths(entries, bool(read(1)))
        )
        lookup_type = read(4)
        if not lookup_type:
            return Codebook(dimensions, lengths, None)
        _require(lookup_type <= 2 and dimensions, "a codebook with an unknown lookup")
        self._reserve(entries * dimensions)
        minimum, delta = _float(read(32)), _float(read(32))
        value_bits, cumulative = read(4) + 1, bool(read(1))
        count = _lattice_side(entries, dimensions) if lookup_type == 1 else entries * dimensions
        values = self._bits.read_values(count, value_bits)
        return Codebook(dimensions, lengths, Lookup(lookup_type == 1, minimum, delta, cumulative, values))

    def _ordered_lengths(self, entries: int) -> bytes:
        lengths = b""
        length = self._read(5) + 1
        while left := entries - len(lengths):
            run = self._read(left.bit_length())
            _require(run <= left and length <= _LONGEST_CODEWORD, "a codebook with too many codewords")
            lengths += bytes([length]) * run
            length += 1
        return lengths

    def _reserve(self, values: int) -> None:
        self._values_left -= values
        if self._values_left < 0:
            raise LimitError("the Vorbis setup header asks for tables over Limits.codebook_values")

    def _floor(self) -> Floor0 | Floor1:
        kind = self._read(16)
        _require(kind <= 1, "an unknown floor type")
        return self._floor1() if kind else self._floor0()

    def _floor0(self) -> Floor0:
        read = self._read
        order, rate, bark_map_size, amplitude_bits, offset = read(8), read(16), read(16), read(6), read(8)
        _require(order and rate and bark_map_size, "an empty floor")
        books = tuple(self._vector_book() for _ in range(read(4) + 1))
        return Floor0(order, rate, bark_map_size, amplitude_bits, offset, books)

    def _floor1(self) -> Floor1:
        read = self._read
        class_numbers = [read(4) for _ in range(read(5))]
        classes = [self._floor_class() for _ in range(max(class_numbers, default=-1) + 1)]
        partitions = tuple(classes[number] for number in class_numbers)
        multiplier, x_bits = read(2) + 1, read(4)
        xs = (
            0,
            1 << x_bits,
            *(read(x_bits) for partition in partitions for _ in range(partition.dimensions)),
        )
        _require(len(set(xs)) == len(xs) <= _MAX_FLOOR_POINTS, "a floor with repeated or too many points")
        return Floor1(partitions, multiplier, xs)

    def _floor_class(self) -> FloorClass:
        dimensions, subclass_bits = self._read(3) + 1, self._read(2)
        master_book = self._index(8, self._books) if subclass_bits else UNUSED
        books = tuple(self._read(8) - 1 for _ in range(1 << subclass_bits))
        _require(max(books) < len(self._books), "a number out of range")
        return FloorClass(dimensions, subclass_bits, master_book, books)

    def _residue(self) -> Residue:
        read = self._read
        kind, begin, end, partition_size, classes = read(16), read(24), read(24), read(24) + 1, read(6) + 1
        class_book = self._index(8, self._books)
        _require(kind <= 2, "an unknown residue type")
        _require(self._books[class_book].dimensions, "a residue whose class book has no dimensions")
        cascades = [read(3) | (read(5) << 3 if read(1) else 0) for _ in range(classes)]
        books = tuple(
            tuple(self._vector_book() if cascade >> stage & 1 else UNUSED for stage in range(8))
            for cascade in cascades
        )
        return Residue(kind, begin, end, partition_size, class_book, books)

    def _mapping(self, floors: Sequence[object], residues: Sequence[object]) -> Mapping:
        read, channels = self._read, range(self._channels)
        _require(not read(16), "an unknown mapping type")
        submaps = range(read(4) + 1 if read(1) else 1)
        width = (self._channels - 1).bit_length()
        steps = read(8) + 1 if read(1) else 0
        coupling = tuple((self._index(width, channels), self._index(width, channels)) for _ in range(steps))
        _require(all(magnitude != angle for magnitude, angle in coupling), "a channel coupled to itself")
        _require(not read(2), "reserved bits that are set")
        channel_submaps = tuple(self._index(4, submaps) if len(submaps) > 1 else 0 for _ in channels)
        return Mapping(coupling, channel_submaps, tuple(self._submap(floors, residues) for _ in submaps))

    def _submap(self, floors: Sequence[object], residues: Sequence[object]) -> tuple[int, int]:
        self._read(8)  # an unused time configuration
        return self._index(8, floors), self._index(8, residues)

    def _mode(self, mappings: Sequence[object]) -> BlockMode:
        long = bool(self._read(1))
        _require(not self._read(32), "an unknown window or transform")
        return BlockMode(long, self._index(8, mappings))

    def _vector_book(self) -> int:
        number = self._index(8, self._books)
        _require(self._books[number].lookup, "a codebook without vectors where they are needed")
        return number

    def _index(self, width: int, into: Sequence[object]) -> int:
        number = self._read(width)
        _require(number < len(into), "a number out of range")
        return number


def _require(condition: object, reason: str) -> None:
    if not condition:
        raise FormatError(f"it has {reason}")


def _float(packed: int) -> float:
    mantissa = packed & 0x1FFFFF
    return math.ldexp(-mantissa if packed >> 31 else mantissa, (packed >> 21 & 0x3FF) - 788)


def _lattice_side(entries: int, dimensions: int) -> int:
    """The greatest number whose `dimensions`-th power is at most `entries`."""
    side = round(math.pow(entries, 1 / dimensions))
    return side if side**dimensions <= entries else side - 1
