"""Audio packets to samples, a few packets at a time: unpack each, transform them together, overlap them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamtag.vorbis import setup
from streamtag.vorbis.buffers import float_view, floats, integers, integers_of
from streamtag.vorbis.codebooks import Codebooks, PacketReader
from streamtag.vorbis.floors import Floor0Decoder, Floor1Decoder
from streamtag.vorbis.mapping import MappingDecoder
from streamtag.vorbis.residue import ResidueDecoder
from streamtag.vorbis.transform import Transform, window_slope

_BATCH_VALUES = 65536  # few enough for the processor's cache, enough to spread NumPy's cost per call
_MAX_AMPLITUDE = 1e30


class Synthesis:
    """The decoding state of one stream: its buffers, and the last block, which the next one overlaps."""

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
        self._blocks = 0
        self._previous_bins = 0

        self._reader = reader = PacketReader(books, floats(channels * long))
        classes = integers(channels * long)
        floors = [
            Floor0Decoder(floor, reader, view)
            if isinstance(floor, setup.Floor0)
            else Floor1Decoder(floor, reader, view, channels)
            for floor in config.floors
        ]
        residues = [ResidueDecoder(residue, reader, classes) for residue in config.residues]
        mappings = [MappingDecoder(mapping, reader, floors, residues) for mapping in config.mappings]
        self._mode_mappings = [mappings[mode.mapping] for mode in config.modes]
        self._mode_is_long = integers_of([mode.long for mode in config.modes])
        self._mode_bits = (len(config.modes) - 1).bit_length()
        self._output = floats(0)

    def frames(self, packets: list[bytes]) -> int:
        """How many frames `decode` will write for these."""
        total, previous = 0, self._previous_bins
        for packet in packets:
            mode = self._mode(packet)
            if mode >= 0:
                bins = self._long_bins if self._mode_is_long[mode] else self._short_bins
                total += (previous + bins) // 2 if previous else 0
                previous = bins
        return total

    def decode(self, packets: list[bytes], output: memoryview[float], errors: list[tuple[int, str]]) -> None:
        """Write interleaved samples, and append the index and the error of each bad packet."""
        self._output, unused = output, self._output
        done = written = 0
        while done < len(packets):
            done = self._unpack(packets, done, errors)
            written = self._overlap(written, errors)
        self._output = unused

    def _mode(self, packet: bytes) -> int:
        """The packet's mode (section 4.3.1), or -1 if it has none."""
        if not packet or packet[0] & 1:
            return -1
        mode = packet[0] >> 1 & (1 << self._mode_bits) - 1
        return mode if mode < len(self._mode_is_long) else -1

    def _unpack(self, packets: list[bytes], index: int, errors: list[tuple[int, str]]) -> int:
        """Unpack and transform as many packets from `index` as there is room for; return the next index."""
        longs = shorts = self._blocks = 0
        while index < len(packets) and longs < self._capacity and shorts < self._capacity:
            packet = packets[index]
            mode = self._mode(packet)
            if mode >= 0:
                is_long = self._mode_is_long[mode]
                bins = self._long_bins if is_long else self._short_bins
                at, size = (
                    self._longs_at + (longs if is_long else self._capacity + shorts),
                    self._channels * bins,
                )
                self._reader.load(packet)
                # The window flags are not needed: a block's real neighbours decide its slopes.
                if self._reader.read(1 + self._mode_bits + 2 * is_long) < 0:
                    errors.append((index, "it ends before its window flags"))
                mapping = self._mode_mappings[mode]
                mapping.decode(self._spectra, at, bins)
                block = self._blocks
                self._block_at[block], self._block_bins[block], self._block_packet[block] = at, bins, index
                self._blocks += 1
                longs += size if is_long else 0
                shorts += 0 if is_long else size
            elif packet:
                errors.append(
                    (index, "it is not audio" if packet[0] & 1 else "it names a mode that does not exist")
                )
            index += 1
        if longs:
            self._long_transform.run(longs // self._long_bins)
        if shorts:
            self._short_transform.run(shorts // self._short_bins)
        return index

    def _overlap(self, written: int, errors: list[tuple[int, str]]) -> int:
        """Write the batch's samples from frame `written` on (section 4.3.8); return the next frame."""
        channels, previous, previous_bins = self._channels, self._previous_at, self._previous_bins
        for block in range(self._blocks):
            at, bins = self._block_at[block], self._block_bins[block]
            if not self._is_finite(at, bins):
                for index in range(at, at + channels * bins):
                    self._spectra[index] = 0
                errors.append((self._block_packet[block], "its values overflow"))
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
