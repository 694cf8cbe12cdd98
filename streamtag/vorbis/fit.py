"""Whether an audio packet fits a setup header, judged by where its codewords end.

Any bits decode with any codebooks, but only the right ones end where the packet does. No sample is computed,
so this needs no NumPy.
"""

from enum import Enum, auto

from streamtag.limits import Limits
from streamtag.vorbis.headers import read_identification, read_setup_packet
from streamtag.vorbis.setup import Floor0, Floor1, Mapping, Residue

_DIRECT_BITS = 10
_DIRECT_MASK = (1 << _DIRECT_BITS) - 1
_LONGEST_CODEWORD = 32
_HEIGHT_BITS = (8, 7, 7, 6)
_MAX_TRAILING_ZEROS = 48  # of the last codewords, before padding
_MIN_PACKET_BYTES = 4  # fewer are no evidence
# A packet that would take more work than these allow is not judged.
_MAX_PACKET_BYTES = 16384
_MAX_PARTITIONS = 4096


class Fit(Enum):
    """How a packet's codewords end."""

    EXACT = auto()
    """With the packet, at its padding, or cut off at the stream's maximum bitrate."""
    SILENT = auto()
    """It has no codewords, and so fits any codebooks."""
    UNKNOWN = auto()
    UNLIKELY = auto()
    """Far into its padding, or cut off above the maximum bitrate. A few good packets end so."""
    SHORT = auto()
    """The packet ends first."""
    LEFT_OVER = auto()
    """Bits remain that are not padding, or the packet is not valid at all."""


class _StopError(Exception):
    def __init__(self, fit: Fit) -> None:
        self.fit = fit


class _HuffmanCode:
    """One codebook's codewords, first bit lowest."""

    def __init__(self, lengths: bytes) -> None:
        self.direct = bytearray(1 << _DIRECT_BITS)
        """By the next bits, the length of the codeword; 0 if it is longer than they are."""
        self.entries: dict[int, int] = {}
        """By codeword, with a 1 above its last bit."""
        free = {0: 0}  # by depth, the code of the free node
        for entry, length in enumerate(lengths):
            depth = length
            while depth >= 0 and depth not in free:
                depth -= 1
            if not length or depth < 0:
                continue
            code = free.pop(depth)
            for below in range(depth, length):
                free[below + 1] = code | 1 << below
            self.entries[code | 1 << length] = entry
            if length <= _DIRECT_BITS:
                self.direct[code :: 1 << length] = bytes([length]) * (1 << _DIRECT_BITS - length)
        if len(self.entries) == 1:  # a lone codeword matches any bits
            self.direct = bytearray([max(lengths)]) * len(self.direct)

    def long_length(self, bits: int) -> int:
        for length in range(_DIRECT_BITS + 1, _LONGEST_CODEWORD + 1):
            if bits & (1 << length) - 1 | 1 << length in self.entries:
                return length
        raise _StopError(Fit.LEFT_OVER)


class FitChecker:
    """Judges packets against one stream's headers. Raises `FormatError` or `LimitError` for bad headers."""

    def __init__(self, identification: bytes, setup: bytes, limits: Limits) -> None:
        self.identification = read_identification(identification)
        self._setup = read_setup_packet(setup, self.identification.channels, limits)
        self._mode_bits = (len(self._setup.modes) - 1).bit_length()
        self._sizes = [self.identification.block_sizes[mode.long] for mode in self._setup.modes]
        self._codes: dict[int, _HuffmanCode] = {}

    def is_long(self, packet: bytes) -> bool:
        """Whether it is of the stream's largest block size."""
        mode = self._mode(packet)
        return mode is not None and self._sizes[mode] == max(self._sizes)

    def follows_long(self, packet: bytes) -> bool:
        """Whether its window flags say that a long block came before it."""
        mode = self._mode(packet)
        return (
            mode is not None and self._setup.modes[mode].long and bool(packet[0] >> 1 + self._mode_bits & 1)
        )

    def check(self, packet: bytes) -> Fit:
        if not packet or packet[0] & 1 or len(packet) > _MAX_PACKET_BYTES:  # a decoder skips the first two
            return Fit.UNKNOWN
        if (number := self._mode(packet)) is None:
            return Fit.LEFT_OVER
        mode, bins = self._setup.modes[number], self._sizes[number] // 2
        header_bits = 1 + self._mode_bits + 2 * mode.long
        if (last_set := int.from_bytes(packet, "little").bit_length()) <= header_bits:
            return Fit.SILENT
        if len(packet) < _MIN_PACKET_BYTES:
            return Fit.UNKNOWN
        cursor = _Cursor(packet, header_bits)
        try:
            self._skip_audio(cursor, self._setup.mappings[mode.mapping], bins)
        except _StopError as stop:
            return self._judge_short(packet, bins) if stop.fit == Fit.SHORT else stop.fit
        if cursor.at < last_set:
            return Fit.LEFT_OVER
        ends_there = cursor.at > 8 * len(packet) - 8 or cursor.at <= last_set + _MAX_TRAILING_ZEROS
        return Fit.EXACT if ends_there else Fit.UNLIKELY

    def _mode(self, packet: bytes) -> int | None:
        mode = packet[0] >> 1 & (1 << self._mode_bits) - 1 if packet else len(self._sizes)
        return mode if mode < len(self._sizes) else None

    def _judge_short(self, packet: bytes, bins: int) -> Fit:
        """libvorbis cuts a packet off at what the maximum bitrate allows, plus any bits that it has saved."""
        _, rate, (most, _, _), (short, _) = self.identification
        excess = 8 * len(packet) - round(most * (short // 2) / rate) * (2 * bins // short)
        return Fit.SHORT if most <= 0 or excess < -8 else Fit.EXACT if excess <= 8 else Fit.UNLIKELY

    def _code(self, book: int) -> _HuffmanCode:
        if book not in self._codes:
            self._codes[book] = _HuffmanCode(self._setup.codebooks[book].lengths)
        return self._codes[book]

    def _skip_audio(self, cursor: "_Cursor", mapping: Mapping, bins: int) -> None:
        """Sections 4.3.2 to 4.3.4."""
        floors = (self._setup.floors[mapping.submaps[submap][0]] for submap in mapping.channel_submaps)
        used = [
            self._skip_floor0(cursor, floor)
            if isinstance(floor, Floor0)
            else self._skip_floor1(cursor, floor)
            for floor in floors
        ]
        for magnitude, angle in mapping.coupling:
            used[magnitude] = used[angle] = used[magnitude] or used[angle]
        for number, (_, index) in enumerate(mapping.submaps):
            residue = self._setup.residues[index]
            wanted = [used[at] for at, submap in enumerate(mapping.channel_submaps) if submap == number]
            if any(wanted):
                vectors, size = (1, bins * len(wanted)) if residue.kind == 2 else (sum(wanted), bins)
                self._skip_residue(cursor, residue, vectors, size)

    def _skip_floor0(self, cursor: "_Cursor", floor: Floor0) -> bool:
        if not cursor.read(floor.amplitude_bits):
            return False
        if (choice := cursor.read(len(floor.books).bit_length())) >= len(floor.books):
            raise _StopError(Fit.LEFT_OVER)
        book = floor.books[choice]
        cursor.skip(self._code(book), -(-floor.order // self._setup.codebooks[book].dimensions))
        return True

    def _skip_floor1(self, cursor: "_Cursor", floor: Floor1) -> bool:
        if not cursor.read(1):
            return False
        cursor.read(2 * _HEIGHT_BITS[floor.multiplier - 1])
        for dimensions, bits, master_book, books in floor.partitions:
            subclasses = cursor.entry(self._code(master_book)) if bits else 0
            for _ in range(dimensions):
                if (book := books[subclasses & (1 << bits) - 1]) >= 0:
                    cursor.skip(self._code(book), 1)
                subclasses >>= bits
        return True

    def _skip_residue(self, cursor: "_Cursor", residue: Residue, vectors: int, size: int) -> None:
        codebooks, width = self._setup.codebooks, residue.partition_size
        partitions = (min(residue.end, size) - residue.begin) // width
        group, base = codebooks[residue.class_book].dimensions, len(residue.books)
        if vectors * (partitions + group) > _MAX_PARTITIONS:
            raise _StopError(Fit.UNKNOWN)
        classes: list[list[int]] = [[] for _ in range(vectors)]
        for number in range(8):
            books = [passes[number] for passes in residue.books]
            for partition in range(partitions if number == 0 or max(books) >= 0 else 0):
                if number == 0 and partition % group == 0:
                    for row in classes:
                        row += _digits(cursor.entry(self._code(residue.class_book)), base, group)
                for row in classes:
                    if (book := books[row[partition]]) >= 0:
                        dimensions = codebooks[book].dimensions
                        count = -(-width // dimensions) if residue.kind else width // dimensions
                        cursor.skip(self._code(book), count)


class _Cursor:
    """A position in a packet. Moving past the end stops the check."""

    def __init__(self, packet: bytes, at: int) -> None:
        self.at = at
        self._packet = packet

    def read(self, count: int) -> int:
        bits = self._peek(count) & (1 << count) - 1
        self._advance(count)
        return bits

    def entry(self, code: _HuffmanCode) -> int:
        bits = self._peek(_LONGEST_CODEWORD)
        length = code.direct[bits & _DIRECT_MASK] or code.long_length(bits)
        word = self.read(length) | 1 << length
        return code.entries[word] if word in code.entries else next(iter(code.entries.values()))

    def skip(self, code: _HuffmanCode, count: int) -> None:
        if count > 8 * len(self._packet):
            raise _StopError(Fit.SHORT)
        bits, direct, total = self._peek(count * _LONGEST_CODEWORD), code.direct, 0
        for _ in range(count):
            length = direct[bits & _DIRECT_MASK] or code.long_length(bits)
            bits >>= length
            total += length
        self._advance(total)

    def _peek(self, count: int) -> int:
        """At least `count` bits."""
        at = self.at
        return int.from_bytes(self._packet[at >> 3 : (at + count >> 3) + 1], "little") >> (at & 7)

    def _advance(self, count: int) -> None:
        self.at += count
        if self.at > 8 * len(self._packet):
            raise _StopError(Fit.SHORT)


def _digits(number: int, base: int, count: int) -> list[int]:
    digits = []
    for _ in range(count):
        number, digit = divmod(number, base)
        digits.append(digit)
    return digits[::-1]
