"""Floors: the spectrum's envelope, read from a packet and multiplied into the residue.

The product goes to the spectrum in the order that the transform wants: bin `x` of `n` stays at `x` if it is
even and goes to `n - x` if it is odd, which is `x ^ (n - 2)`.
"""

from __future__ import annotations

from streamtag.vorbis import lsp, setup
from streamtag.vorbis.buffers import float_view, floats_of, integers, integers_of
from streamtag.vorbis.codebooks import PacketReader

_HEIGHT_RANGES = (256, 128, 86, 64)
_ALMOST_ONE = (1 << 32) - 1
_AMPLITUDES = floats_of(10 ** (7 * (height - 255) / 256) for height in range(256))  # section 10.1


class FloorDecoder:
    """Decodes one floor of the setup header, for each channel that uses it."""

    def read(self, channel: int) -> bool:
        """Read the channel's curve; False if the channel is silent in this packet."""
        raise NotImplementedError

    def apply(self, channel: int, start: int, step: int, extent: int, target: int, bins: int) -> None:
        """Multiply the curve by `extent` values of the residue, into the spectrum of `bins` at `target`."""
        raise NotImplementedError


class Floor0Decoder(FloorDecoder):
    """Line spectral pairs (section 6). No encoder has written them since 2001, so this is not tuned."""

    def __init__(self, config: setup.Floor0, reader: PacketReader, spectra: memoryview[float]) -> None:
        self._config = config
        self._reader = reader
        self._spectra = spectra
        self._curves: dict[int, tuple[int, list[float]]] = {}

    def read(self, channel: int) -> bool:
        reader, config = self._reader, self._config
        amplitude = 0
        for shift in range(0, config.amplitude_bits, 32):
            amplitude |= int(reader.read(min(32, config.amplitude_bits - shift))) << shift
        if amplitude <= 0:
            return False
        choice = reader.read(len(config.books).bit_length())
        if not 0 <= choice < len(config.books):
            return False
        book = config.books[choice]
        dimensions = reader.books.dimensions[book]
        coefficients: list[float] = []
        while len(coefficients) < config.order:
            if (entry := reader.entry(book)) < 0:
                return False
            last = coefficients[len(coefficients) - 1] if coefficients else 0.0
            vector = reader.books.vectors_at[book] + entry * dimensions
            for index in range(min(dimensions, config.order - len(coefficients))):
                coefficients.append(last + reader.books.vectors[vector + index])
        self._curves[channel] = amplitude, coefficients
        return True

    def apply(self, channel: int, start: int, step: int, extent: int, target: int, bins: int) -> None:
        curve = float_view(lsp.curve(self._config, bins, *self._curves[channel]))
        for x in range(extent):
            self._spectra[target + (bins - x if x & 1 else x)] = (
                self._reader.residue[start + x * step] * curve[x]
            )


class Floor1Decoder(FloorDecoder):
    """Line segments (section 7)."""

    def __init__(
        self, config: setup.Floor1, reader: PacketReader, spectra: memoryview[float], channels: int
    ) -> None:
        xs, partitions = config.xs, config.partitions
        self._reader = reader
        self._residue = reader.residue
        self._spectra = spectra
        self._amplitudes = _AMPLITUDES
        self._multiplier = config.multiplier
        self._range = _HEIGHT_RANGES[config.multiplier - 1]
        self._height_bits = (_HEIGHT_RANGES[config.multiplier - 1] - 1).bit_length()
        self._dimensions = integers_of([partition.dimensions for partition in partitions])
        self._subclass_bits = integers_of([partition.subclass_bits for partition in partitions])
        self._master_books = integers_of([partition.master_book for partition in partitions])
        self._books = integers_of([book for partition in partitions for book in (partition.books * 8)[:8]])
        self._xs = integers_of(xs)
        self._left_to_right = integers_of(sorted(range(len(xs)), key=xs.__getitem__))
        self._lows, self._highs = integers(len(xs)), integers(len(xs))
        for point in range(2, len(xs)):
            self._lows[point] = xs.index(max([x for x in xs[:point] if x < xs[point]]))
            self._highs[point] = xs.index(min([x for x in xs[:point] if x > xs[point]]))
        self._heights = integers(channels * len(xs))
        self._drawn = integers(len(xs))

    def read(self, channel: int) -> bool:
        reader = self._reader
        if reader.read(1) != 1:
            return False
        at = channel * len(self._xs)
        self._heights[at] = reader.read(self._height_bits)
        self._heights[at + 1] = reader.read(self._height_bits)
        if self._heights[at + 1] < 0:
            return False
        at += 2
        for partition in range(len(self._dimensions)):
            bits = self._subclass_bits[partition]
            subclasses = reader.entry(self._master_books[partition]) if bits else 0
            if subclasses < 0:
                return False
            for _ in range(self._dimensions[partition]):
                book = self._books[8 * partition + (subclasses & (1 << bits) - 1)]
                subclasses >>= bits
                self._heights[at] = reader.entry(book) if book >= 0 else 0
                if self._heights[at] < 0:
                    return False
                at += 1
        return True

    def apply(self, channel: int, start: int, step: int, extent: int, target: int, bins: int) -> None:
        residue, amplitudes, spectra = self._residue, self._amplitudes, self._spectra
        at, points = channel * len(self._xs), len(self._xs)
        self._unwrap(at)
        x, y = 0, min(255, self._heights[at] * self._multiplier)
        source, mirror, flip = start, bins - 2, 0
        for index in range(1, points + 1):
            if index == points:  # level from the last point on
                next_x, next_y = extent, y
            else:
                point = self._left_to_right[index]
                if not self._drawn[point]:
                    continue
                next_x, next_y = self._xs[point], min(255, self._heights[at + point] * self._multiplier)
            if x >= extent:
                break
            # The specification's line is y + rise * along / run, rounded toward y. Fixed point with 32 bits
            # of fraction gives the same for any run that a header can state, and needs no branch.
            level, slope, run, end = y, max(next_y - y, y - next_y), next_x - x, min(next_x, extent)
            level <<= 32
            slope = ((slope << 32) + run - 1) // run
            if next_y < y:
                level, slope = level + _ALMOST_ONE, -slope
            while x < end:
                spectra[target + (x ^ flip)] = residue[source] * amplitudes[level >> 32]
                level += slope
                source += step
                flip ^= mirror
                x += 1
            y = next_y

    def _unwrap(self, at: int) -> None:
        """Turn what was read, differences from a prediction, into heights (section 7.2.2.2.1)."""
        self._drawn[0] = self._drawn[1] = True
        for point in range(2, len(self._xs)):
            low, high = self._lows[point], self._highs[point]
            rise = self._heights[at + high] - self._heights[at + low]
            along, run = self._xs[point] - self._xs[low], self._xs[high] - self._xs[low]
            magnitude = max(rise, -rise)
            offset = magnitude * along // run
            height = self._heights[at + low] + (-offset if rise < 0 else offset)
            coded = self._heights[at + point]
            self._drawn[point] = coded != 0
            if coded:
                self._drawn[low] = self._drawn[high] = True
                room_above = self._range - height
                if coded < 2 * min(room_above, height):
                    height += -(coded + 1 >> 1) if coded & 1 else coded >> 1
                else:
                    height = coded if room_above > height else self._range - 1 - coded
            self._heights[at + point] = height & 0x7FFF  # as libvorbis keeps a damaged packet's in range
