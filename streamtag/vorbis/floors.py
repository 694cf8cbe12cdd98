"""Floors: the spectrum's envelope, read from a packet and multiplied into the residue.

The product goes to the spectrum in the order that the transform wants: bin `x` of `n` stays at `x` if it is
even and goes to `n - x` if it is odd, which is `x ^ (n - 2)`.
"""

from __future__ import annotations

from collections.abc import Sequence

from streamtag.vorbis import lsp, setup
from streamtag.vorbis.buffers import float_view, floats_of, integers, integers_of, table_of
from streamtag.vorbis.codebooks import PacketReader

try:
    import cython
except ImportError:
    from streamtag.vorbis import no_cython as cython

_Floor = setup.Floor0 | setup.Floor1
_UNUSED = setup.Floor1((), 1, ())
_HEIGHT_RANGES = (256, 128, 86, 64)
_ALMOST_ONE = (1 << 32) - 1
_AMPLITUDES = floats_of(10 ** (7 * (height - 255) / 256) for height in range(256))  # section 10.1


class Floor0Decoder:
    """Line spectral pairs (section 6). No encoder has written them since 2001, so this is not tuned.

    `read` and `apply` do as those of `Floor1Decoder`.
    """

    def __init__(self, floors: Sequence[_Floor], reader: PacketReader, spectra: memoryview[float]) -> None:
        self._configs = {
            number: floor for number, floor in enumerate(floors) if isinstance(floor, setup.Floor0)
        }
        self._reader = reader
        self._spectra = spectra
        self._curves: dict[int, tuple[setup.Floor0, int, list[float]]] = {}

    def read(self, floor: int, channel: int) -> bool:
        with cython.gil:
            return self._read(floor, channel)

    def apply(self, channel: int, start: int, step: int, extent: int, target: int, bins: int) -> None:
        with cython.gil:
            self._apply(channel, start, step, extent, target, bins)

    def _read(self, floor: int, channel: int) -> bool:
        reader, config = self._reader, self._configs[floor]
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
        self._curves[channel] = config, amplitude, coefficients
        return True

    def _apply(self, channel: int, start: int, step: int, extent: int, target: int, bins: int) -> None:
        config, amplitude, coefficients = self._curves[channel]
        curve = float_view(lsp.curve(config, bins, amplitude, coefficients))
        for x in range(extent):
            self._spectra[target + (bins - x if x & 1 else x)] = (
                self._reader.residue[start + x * step] * curve[x]
            )


class Floor1Decoder:
    """Line segments (section 7). Its tables have a row for each floor of the setup header."""

    def __init__(
        self, floors: Sequence[_Floor], reader: PacketReader, spectra: memoryview[float], channels: int
    ) -> None:
        configs = [floor if isinstance(floor, setup.Floor1) else _UNUSED for floor in floors]
        self._reader = reader
        self._residue = reader.residue
        self._spectra = spectra
        self._amplitudes = _AMPLITUDES
        self._multipliers = integers_of([config.multiplier for config in configs])
        ranges = [_HEIGHT_RANGES[config.multiplier - 1] for config in configs]
        self._ranges = integers_of(ranges)
        self._height_bits = integers_of([(size - 1).bit_length() for size in ranges])

        classes = [config.partitions for config in configs]
        self._partitions = integers_of(map(len, classes))
        self._dimensions = table_of([[each.dimensions for each in row] for row in classes])
        self._subclass_bits = table_of([[each.subclass_bits for each in row] for row in classes])
        self._master_books = table_of([[each.master_book for each in row] for row in classes])
        self._books = table_of([[book for each in row for book in (each.books * 8)[:8]] for row in classes])

        xs = [config.xs for config in configs]
        self._points = integers_of(map(len, xs))
        self._xs = table_of(xs)
        self._left_to_right = table_of([sorted(range(len(row)), key=row.__getitem__) for row in xs])
        self._lows = table_of([_low_neighbours(row) for row in xs])
        self._highs = table_of([_low_neighbours([-x for x in row]) for row in xs])
        most_points = max(map(len, xs))
        self._floor_of = integers(channels)
        self._heights = table_of([[0] * most_points] * channels)
        self._drawn = integers(most_points)

    def read(self, floor: int, channel: int) -> bool:
        """Read the channel's curve; False if the channel is silent in this packet."""
        if self._reader.read(1) != 1:
            return False
        self._floor_of[channel] = floor
        self._heights[channel, 0] = self._reader.read(self._height_bits[floor])
        self._heights[channel, 1] = self._reader.read(self._height_bits[floor])
        if self._heights[channel, 1] < 0:
            return False
        at = 2
        for partition in range(self._partitions[floor]):
            bits = self._subclass_bits[floor, partition]
            subclasses = self._reader.entry(self._master_books[floor, partition]) if bits else 0
            if subclasses < 0:
                return False
            for _ in range(self._dimensions[floor, partition]):
                book = self._books[floor, 8 * partition + (subclasses & (1 << bits) - 1)]
                subclasses >>= bits
                height = self._reader.entry(book) if book >= 0 else 0
                if height < 0:
                    return False
                self._heights[channel, at] = height
                at += 1
        return True

    def apply(self, channel: int, start: int, step: int, extent: int, target: int, bins: int) -> None:
        """Multiply the curve by `extent` values of the residue, into the spectrum of `bins` at `target`."""
        residue, amplitudes, spectra = self._residue, self._amplitudes, self._spectra
        floor = self._floor_of[channel]
        points, multiplier = self._points[floor], self._multipliers[floor]
        self._unwrap(floor, channel)
        x, y = 0, min(255, self._heights[channel, 0] * multiplier)
        source, mirror, flip = start, bins - 2, 0
        for index in range(1, points + 1):
            if index == points:  # level from the last point on
                next_x, next_y = extent, y
            else:
                point = self._left_to_right[floor, index]
                if not self._drawn[point]:
                    continue
                next_x, next_y = self._xs[floor, point], min(255, self._heights[channel, point] * multiplier)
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

    def _unwrap(self, floor: int, channel: int) -> None:
        """Turn what was read, differences from a prediction, into heights (section 7.2.2.2.1)."""
        self._drawn[0] = self._drawn[1] = True
        for point in range(2, self._points[floor]):
            low, high = self._lows[floor, point], self._highs[floor, point]
            rise = self._heights[channel, high] - self._heights[channel, low]
            along = self._xs[floor, point] - self._xs[floor, low]
            run = self._xs[floor, high] - self._xs[floor, low]
            magnitude = max(rise, -rise)
            offset = magnitude * along // run
            height = self._heights[channel, low] + (-offset if rise < 0 else offset)
            coded = self._heights[channel, point]
            self._drawn[point] = coded != 0
            if coded:
                self._drawn[low] = self._drawn[high] = True
                room_above = self._ranges[floor] - height
                if coded < 2 * min(room_above, height):
                    height += -(coded + 1 >> 1) if coded & 1 else coded >> 1
                else:
                    height = coded if room_above > height else self._ranges[floor] - 1 - coded
            self._heights[channel, point] = height & 0x7FFF  # as libvorbis keeps a damaged packet's in range


def _low_neighbours(xs: Sequence[int]) -> list[int]:
    """For each point from the third on, the earlier point that is nearest on its left (section 9.2.4)."""
    return [0, 0] + [xs.index(max([x for x in xs[:point] if x < xs[point]])) for point in range(2, len(xs))]
