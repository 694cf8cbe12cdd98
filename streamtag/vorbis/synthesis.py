"""Audio packets to samples, a few packets at a time: unpack each, transform them together, overlap them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamtag.vorbis import setup
from streamtag.vorbis.buffers import float_view, floats, integers, integers_of, words
from streamtag.vorbis.codebooks import Codebooks, PacketReader
from streamtag.vorbis.mapping import MappingDecoder
from streamtag.vorbis.transform import Transform, window_slope

try:
    import cython
except ImportError:
    from streamtag.vorbis import no_cython as cython

_BATCH_VALUES = 65536  # few enough for the processor's cache, enough to spread NumPy's cost per call
_MAX_AMPLITUDE = 1e30
_EMPTY, _NOT_AUDIO, _NO_SUCH_MODE, _NO_FLAGS, _OVERFLOW = -2, -3, -4, -5, -6
_REASONS = {
    _NOT_AUDIO: "it is not audio",
    _NO_SUCH_MODE: "it names a mode that does not exist",
    _NO_FLAGS: "it ends before its window flags",
    _OVERFLOW: "its values overflow",
}


class Synthesis:
    """The decoding state of one stream: its buffers, and the last block, which the next one overlaps.

    Compiled, it releases the GIL for all but the calls to NumPy.
    """

    def __init__(
        self, config: setup.Setup, books: Codebooks, block_sizes: tuple[int, int], order: Sequence[int]
    ) -> None:
        """`order` gives the column of the output for each channel."""
        self._channels = channels = len(order)
        self._columns = integers_of(order)
        short, long = block_sizes[0] // 2, block_sizes[1] // 2
        self._short_bins, self._long_bins = short, long

        # One array, so that the hot loops need few registers: the two window slopes, the last block of the
        # batch before, this batch's long blocks, and its short ones.
        self._long_slope_at, self._previous_at = short, short + long
        self._longs_at = longs_at = short + long + channels * long
        self._capacity = capacity = max(_BATCH_VALUES // (channels * long), 1) * channels * long
        spectra = np.zeros(longs_at + 2 * capacity, np.float32)
        spectra[: short + long] = np.concatenate([window_slope(short), window_slope(long)])
        self._spectra = view = float_view(spectra)
        self._long_transform = Transform(spectra[longs_at : longs_at + capacity], long)
        self._short_transform = Transform(spectra[longs_at + capacity :], short)
        max_blocks = 2 * capacity // (channels * short)
        self._block_at, self._block_bins, self._block_packet = [integers(max_blocks) for _ in range(3)]
        self._blocks = self._longs = self._shorts = 0
        self._previous_bins = 0

        self._reader = reader = PacketReader(books, floats(channels * long))
        self._mappings = MappingDecoder(config, reader, view, channels)
        self._mode_mappings = integers_of([mode.mapping for mode in config.modes])
        self._mode_is_long = integers_of([mode.long for mode in config.modes])
        self._mode_bits = (len(config.modes) - 1).bit_length()
        self._output = floats(0)
        self._data, self._edges, self._packets = b"", words(2), 0
        """The packets of one call, joined; and where each starts, and the last ends."""
        self._errors: list[tuple[int, str]] = []
        self._is_busy = False

    def frames(self, packets: list[bytes]) -> int:
        """How many frames `decode` will write for these."""
        total, previous = 0, self._previous_bins
        for packet in packets:
            mode = self._mode(packet[0]) if packet else _EMPTY
            if mode >= 0:
                bins = self._long_bins if self._mode_is_long[mode] else self._short_bins
                total += (previous + bins) // 2 if previous else 0
                previous = bins
        return total

    def decode(self, packets: list[bytes], output: memoryview[float], errors: list[tuple[int, str]]) -> None:
        """Write interleaved samples, and append the index and the error of each bad packet."""
        if self._is_busy:  # a second thread would replace buffers that the first is using
            raise RuntimeError("a VorbisDecoder cannot be used by two threads at once")
        self._is_busy = True
        self._output, self._errors, unused = output, errors, self._output
        try:
            self._load(packets)
            self._synthesise()
        finally:
            self._data, self._output = b"", unused
            self._is_busy = False

    def _load(self, packets: list[bytes]) -> None:
        self._data, self._packets = b"".join(packets), len(packets)
        if self._packets >= len(self._edges):
            self._edges = words(2 * self._packets)
        for index in range(self._packets):
            size = len(packets[index])
            self._reader.reserve(size)
            self._edges[index + 1] = self._edges[index] + size

    def _synthesise(self) -> None:
        written = 0
        with cython.nogil:
            done = self._unpack(0)
        while self._blocks:
            if self._longs:
                self._long_transform.run(self._longs // self._long_bins)
            if self._shorts:
                self._short_transform.run(self._shorts // self._short_bins)
            with cython.nogil:
                written = self._overlap(written)
                done = self._unpack(done)

    def _mode(self, first: int) -> int:
        """The mode in a packet's first byte (section 4.3.1), or why it has none."""
        if first & 1:
            return _NOT_AUDIO
        mode = first >> 1 & (1 << self._mode_bits) - 1
        return mode if mode < len(self._mode_is_long) else _NO_SUCH_MODE

    def _unpack(self, index: int) -> int:
        """Unpack as many packets from `index` as there is room for; return the next index."""
        longs = shorts = self._blocks = 0
        while index < self._packets and longs < self._capacity and shorts < self._capacity:
            start, end = self._edges[index], self._edges[index + 1]
            mode = self._mode(self._data[start]) if start < end else _EMPTY
            if mode >= 0:
                is_long = self._mode_is_long[mode]
                bins = self._long_bins if is_long else self._short_bins
                at = self._longs_at + (longs if is_long else self._capacity + shorts)
                self._reader.load(self._data, start, end)
                # The window flags are not needed: a block's real neighbours decide its slopes.
                if self._reader.read(1 + self._mode_bits + 2 * is_long) < 0:
                    self._report(index, _NO_FLAGS)
                self._mappings.decode(self._mode_mappings[mode], at, bins)
                block = self._blocks
                self._block_at[block], self._block_bins[block], self._block_packet[block] = at, bins, index
                self._blocks += 1
                longs += self._channels * bins if is_long else 0
                shorts += 0 if is_long else self._channels * bins
            elif mode != _EMPTY:
                self._report(index, mode)
            index += 1
        self._longs, self._shorts = longs, shorts
        return index

    def _report(self, index: int, error: int) -> None:
        with cython.gil:
            self._errors.append((index, _REASONS[error]))

    def _overlap(self, written: int) -> int:
        """Write the batch's samples from frame `written` on (section 4.3.8); return the next frame."""
        channels, previous, previous_bins = self._channels, self._previous_at, self._previous_bins
        for block in range(self._blocks):
            at, bins = self._block_at[block], self._block_bins[block]
            if not self._is_finite(at, bins):
                for index in range(at, at + channels * bins):
                    self._spectra[index] = 0
                self._report(self._block_packet[block], _OVERFLOW)
            if previous_bins:
                for channel in range(channels):
                    junction = (written + previous_bins // 2) * channels + self._columns[channel]
                    self._overlap_channel(
                        previous + channel * previous_bins, previous_bins, at + channel * bins, bins, junction
                    )
                written += (previous_bins + bins) // 2
            previous, previous_bins = at, bins
        size, kept = channels * previous_bins, self._previous_at
        self._spectra[kept : kept + size] = self._spectra[previous : previous + size]
        self._previous_bins = previous_bins
        return written

    def _is_finite(self, at: int, bins: int) -> bool:
        # The transform spreads an infinity over the whole block, so one value of each channel is enough.
        channel = 0
        while (
            channel < self._channels and -_MAX_AMPLITUDE < self._spectra[at + channel * bins] < _MAX_AMPLITUDE
        ):
            channel += 1
        return channel == self._channels

    def _overlap_channel(
        self, old_block: int, old_bins: int, new_block: int, new_bins: int, junction: int
    ) -> None:
        """One channel, outward from where the two blocks cross. Both are symmetric about that point."""
        spectra, output, step = self._spectra, self._output, self._channels
        half, short_bins = min(old_bins, new_bins) // 2, self._short_bins
        slope = self._long_slope_at if 2 * half > short_bins else 0
        old_end, new_end = old_block + old_bins, new_block + new_bins
        # The transform leaves even distances from the junction rising through a block, and odd ones falling.
        self._crossfade(old_block, new_block + 1, 2, slope, half, junction - step, junction)
        self._crossfade(
            old_end - 1, new_end - 2, -2, slope + half, half, junction - 2 * step, junction + step
        )
        # Beyond a short slope, the longer block stands alone.
        for pair in range(half // 2, old_bins // 4):
            at = junction - (2 * pair + 1) * step
            output[at], output[at - step] = -spectra[old_block + 2 * pair], spectra[old_end - 1 - 2 * pair]
        for pair in range(half // 2, new_bins // 4):
            at = junction + 2 * pair * step
            output[at], output[at + step] = (
                spectra[new_block + 2 * pair + 1],
                -spectra[new_end - 2 - 2 * pair],
            )

    def _crossfade(
        self, old_block: int, new_block: int, direction: int, slope: int, size: int, before: int, after: int
    ) -> None:
        spectra, output, step = self._spectra, self._output, 2 * self._channels
        end = slope + size
        while slope < end:
            fading, rising, low, high = (
                spectra[old_block],
                spectra[new_block],
                spectra[slope + 1],
                spectra[slope],
            )
            output[before] = fading * high + rising * low
            output[after] = fading * low - rising * high
            old_block += direction
            new_block += direction
            slope += 2
            before -= step
            after += step
