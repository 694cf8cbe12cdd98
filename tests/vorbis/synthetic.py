"""Seeded, valid Vorbis streams that use what no encoder does. Any bits after a mode are a valid packet."""

import math
import random
import struct


class Bits:
    def __init__(self):
        self.value = self.size = 0

    def put(self, width, *values):
        for value in values:
            assert 0 <= value < 1 << width
            self.value |= int(value) << self.size
            self.size += width
        return self

    def put_float(self, value):
        mantissa, exponent = math.frexp(abs(value))
        self.put(21, int(mantissa * (1 << 21))).put(10, exponent - 21 + 788).put(1, value < 0)

    def __bytes__(self):
        return self.value.to_bytes((self.size + 7) // 8, "little")


def identification(channels=2, sizes=(256, 2048), rate=44100):
    exponents = sizes[0].bit_length() - 1 | sizes[1].bit_length() - 1 << 4
    return b"\x01vorbis" + struct.pack("<IBI12xBB", 0, channels, rate, exponents, 1)


class Stream:
    """Keeps to where libvorbis and the specification agree."""

    def __init__(
        self,
        seed,
        *,
        channels=2,
        sizes=(64, 256),
        floors=(1,),
        residues=(0, 1, 2),
        modes=3,
        mappings=2,
        submaps=3,
        coupling=4,
        shapes=("plain", "ordered", "sparse", "single", "deep"),
        lookups=((1, False), (1, True), (2, False), (2, True)),
        scale=1.0,
    ):
        self.random = random.Random(seed)
        self.channels, self.sizes, self.modes = channels, sizes, modes
        self._shapes, self._lookups, self._scale = shapes, lookups, scale
        self._floor_kinds, self._residue_kinds = floors, residues
        self._books, self._floors, self._residues = [], [], []
        maps = [self._mapping(submaps, coupling) for _ in range(mappings)]
        mode_list = [Bits().put(1, n % 2).put(32, 0).put(8, n // 2 % mappings) for n in range(modes)]
        bits = Bits()
        for width, parts in [
            (8, self._books),
            *((6, parts) for parts in ([Bits().put(16, 0)], self._floors, self._residues, maps, mode_list)),
        ]:
            bits.put(width, len(parts) - 1)
            for part in parts:
                bits.put(part.size, part.value)
        self.headers = identification(channels, sizes), b"\x05vorbis" + bytes(bits.put(1, 1))

    def packet(self, mode=None, size=None):
        """By default, longer than any decoder will read."""
        mode = self.random.randrange(self.modes) if mode is None else mode
        size = self.channels * (8 * self.sizes[1] + 400) if size is None else size
        bits = Bits().put(1, 0).put((self.modes - 1).bit_length(), mode).put(2 * (mode % 2), 0)
        # Runs of ones reach the longest codewords, and leave few floors unused.
        body = self.random.getrandbits(8 * size)
        for _ in range(self.random.choice([0, 1, 1, 4])):
            body |= self.random.getrandbits(8 * size)
        return bytes(bits.put(8 * size, body))[:size]

    def packets(self, count):
        return [self.packet() for _ in range(count)]

    def _lengths(self, entries):
        lengths = [1, 1]
        while len(lengths) < entries:
            lengths += [lengths.pop(self.random.randrange(len(lengths))) + 1] * 2
        return lengths

    def _book(self, dimensions=1, *, entries=None, values=None):
        """`values` is the lookup's type, whether it is cumulative, and its least and greatest value."""
        rng = self.random
        shape = rng.choice(self._shapes)
        if shape == "single" or entries == 1:
            lengths = [1] + [0] * ((entries or rng.choice([1, 5])) - 1)
        elif shape == "deep" and not entries:
            lengths = [*range(1, 33), 32]
        else:
            entries = entries or rng.randint(2, 40)
            lengths = self._lengths(rng.randint(2, entries) if shape == "sparse" else entries)
            lengths += [0] * (entries - len(lengths))
        if shape != "deep" or rng.random() < 0.5:
            rng.shuffle(lengths)
        bits = Bits().put(24, 0x564342).put(16, dimensions).put(24, len(lengths))
        if shape == "ordered":
            bits.put(1, 1).put(5, min(lengths) - 1)
            for length in range(min(lengths), max(lengths) + 1):
                bits.put(sum(other >= length for other in lengths).bit_length(), lengths.count(length))
        else:
            bits.put(1, 0, sparse := 0 in lengths)
            for length in lengths:
                bits.put(int(sparse), sparse and length > 0).put(5 * (length > 0), max(0, length - 1))
        bits.put(4, values[0] if values else 0)
        if values:
            (lookup, cumulative, least, most), width = values, rng.randint(1, 16)
            bits.put_float(least)
            # Round numbers add up exactly: coupling would magnify a rounding error around zero.
            bits.put_float((most - least) / (1 << width))
            side = max(side for side in range(1, len(lengths) + 1) if side**dimensions <= len(lengths))
            count = side if lookup == 1 else len(lengths) * dimensions
            bits.put(4, width - 1).put(1, cumulative).put(width, *rng.choices(range(1 << width), k=count))
        self._books.append(bits)
        return len(self._books) - 1

    def _floor0(self):
        rng = self.random
        order = rng.randint(2, 13)
        gap = math.pi / (order + 1)  # evenly spread roots keep the curve tame
        books = [self._book(rng.randint(1, 4), values=(2, True, 0.95 * gap, 1.05 * gap)) for _ in range(3)]
        bits = Bits().put(16, 0).put(8, order).put(16, rng.choice([8000, 44100]), rng.randint(8, 256))
        return bits.put(6, rng.randint(1, 20)).put(8, rng.randint(1, 20)).put(4, 2).put(8, *books)

    def _floor1(self):
        rng = self.random
        dimensions = [rng.randint(1, 8) for _ in range(rng.randint(1, 3))]
        partitions = rng.choices(range(len(dimensions)), k=rng.randint(0, 7))
        books = [self._book(), self._book(), -1]
        bits = Bits().put(16, 1).put(5, len(partitions)).put(4, *partitions)
        for count in dimensions[: max(partitions, default=-1) + 1]:
            bits.put(3, count - 1).put(2, subclass_bits := rng.randrange(4))
            if subclass_bits:
                bits.put(8, books[0])
            bits.put(8, *(rng.choice(books) + 1 for _ in range(1 << subclass_bits)))
        width = rng.randint(6, max(6, self.sizes[1].bit_length()))
        xs = rng.sample(range(1, 1 << width), sum(dimensions[number] for number in partitions))
        return bits.put(2, rng.randrange(4)).put(4, width).put(width, *xs)

    def _residue(self, channels):
        rng = self.random
        kind, classes, group = rng.choice(self._residue_kinds), rng.randint(1, 4), rng.randint(1, 3)
        unit = channels if kind == 2 else 1  # libvorbis starts each partition at the first channel
        bins = self.sizes[1] // 2
        begin = rng.choice([0, 0, 0, 3, 17, bins // 2, bins + 5])
        end = rng.choice([bins * unit, bins * unit - 7, 2 * bins * unit, (1 << 24) - 1])
        bits = Bits().put(16, kind).put(24, begin * unit, end, rng.choice([1, 4, 7, 8, 16]) * unit - 1)
        bits.put(6, classes - 1).put(8, self._book(group, entries=classes**group))
        cascades = [
            1 << rng.randrange(8) | rng.choice([0, 1, 2]),
            *rng.choices([0, 1, 5, 130], k=classes - 1),
        ]
        for cascade in cascades:
            bits.put(3, cascade & 7).put(1, cascade > 7).put(5 * (cascade > 7), cascade >> 3)
        books = [
            self._book(dimensions, values=(*rng.choice(self._lookups), -self._scale, self._scale))
            for dimensions in rng.sample([1, 2, 3, 4, 8], 3)
        ]
        return bits.put(8, *rng.choices(books, k=sum(map(int.bit_count, cascades))))

    def _mapping(self, submaps, steps):
        rng, channels = self.random, self.channels
        bits = Bits().put(16, 0).put(1, submaps > 1).put(4 * (submaps > 1), submaps - 1)
        steps = steps if channels > 1 else 0
        bits.put(1, steps > 0).put(8 * (steps > 0), max(0, steps - 1))
        for _ in range(steps):
            bits.put((channels - 1).bit_length(), *rng.sample(range(channels), 2))
        choices = rng.choices(range(submaps), k=channels)
        bits.put(2, 0).put(4 * (submaps > 1), *choices)
        for submap in range(submaps):
            bits.put(8, 0, len(self._floors), len(self._residues))
            self._floors.append(self._floor1() if rng.choice(self._floor_kinds) else self._floor0())
            self._residues.append(self._residue(choices.count(submap) or 1))
        return bits
