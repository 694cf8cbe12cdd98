"""From the body of an audio packet to the spectrum of each channel (sections 4.3.2 to 4.3.6)."""

from __future__ import annotations

from collections.abc import Sequence

from streamtag.vorbis.buffers import floats_of, integers, integers_of
from streamtag.vorbis.codebooks import PacketReader
from streamtag.vorbis.floors import FloorDecoder
from streamtag.vorbis.residue import ResidueDecoder
from streamtag.vorbis.setup import Mapping

# Section 4.3.5 as a table, since its branches would be mispredicted half of the time: by whether magnitude
# and angle are positive, how much of the angle each of the two channels adds to the magnitude.
_ANGLE_WEIGHTS = floats_of([-1, 0, 0, 1, 1, 0, 0, -1])


class MappingDecoder:
    """Reads the floors and residues of a packet, uncouples its channels, and multiplies the two."""

    def __init__(
        self,
        setup: Mapping,
        reader: PacketReader,
        floors: Sequence[FloorDecoder],
        residues: Sequence[ResidueDecoder],
    ) -> None:
        self._channels = channels = len(setup.channel_submaps)
        self._residue = reader.residue
        self._angle_weights = _ANGLE_WEIGHTS
        self._floors = [floors[setup.submaps[submap][0]] for submap in setup.channel_submaps]
        self._residues = [residues[number] for _, number in setup.submaps]
        self._submaps = integers_of(setup.channel_submaps)
        self._submap_sizes = integers_of(map(setup.channel_submaps.count, range(len(setup.submaps))))
        self._magnitudes = integers_of([magnitude for magnitude, _ in setup.coupling])
        self._angles = integers_of([angle for _, angle in setup.coupling])
        self._has_floor, self._has_residue = integers(channels), integers(channels)
        # Where a channel's values lie in the residue. Type 2 stays interleaved, and is read with a step.
        self._starts, self._steps = integers(channels), integers(channels)

    def decode(self, spectra: memoryview[float], target: int, bins: int) -> None:
        """Write the channels' spectra one after another from index `target`."""
        self._clear(spectra[target : target + self._channels * bins])
        for channel in range(self._channels):
            floor = self._floors[channel]
            self._has_floor[channel] = self._has_residue[channel] = floor.read(channel)
        for step in range(len(self._angles)):
            magnitude, angle = self._magnitudes[step], self._angles[step]
            either = self._has_residue[magnitude] | self._has_residue[angle]
            self._has_residue[magnitude] = self._has_residue[angle] = either
        start = extent = 0  # encoders leave the top of the spectrum empty: nothing beyond `extent` is touched
        for submap in range(len(self._submap_sizes)):
            extent = max(extent, self._decode_residue(submap, start, bins))
            start += self._submap_sizes[submap] * bins
        for step in range(len(self._angles) - 1, -1, -1):
            self._uncouple(self._magnitudes[step], self._angles[step], extent)
        for channel in range(self._channels):
            if self._has_floor[channel]:
                floor = self._floors[channel]
                floor.apply(
                    channel,
                    self._starts[channel],
                    self._steps[channel],
                    extent,
                    target + channel * bins,
                    bins,
                )
        self._clear(self._residue[:start])

    def _decode_residue(self, submap: int, start: int, bins: int) -> int:
        residue, count = self._residues[submap], self._submap_sizes[submap]
        interleaved = residue.kind == 2
        at, wanted = start, False
        for channel in range(self._channels):
            if self._submaps[channel] == submap:
                self._starts[channel], self._steps[channel] = at, count if interleaved else 1
                if self._has_residue[channel]:
                    wanted = True
                    if not interleaved:
                        residue.add_vector(at)
                at += 1 if interleaved else bins
        if not (interleaved and wanted):
            return residue.decode(bins)
        residue.add_vector(start)
        return (residue.decode(count * bins) + count - 1) // count

    def _uncouple(self, first: int, second: int, extent: int) -> None:
        residue, weights = self._residue, self._angle_weights
        at, step = self._starts[first], self._steps[first]
        other, other_step = self._starts[second], self._steps[second]
        for _ in range(extent):
            magnitude, angle = residue[at], residue[other]
            signs = 4 * (magnitude > 0) + 2 * (angle > 0)
            residue[at] = magnitude + angle * weights[signs]
            residue[other] = magnitude + angle * weights[signs + 1]
            at += step
            other += other_step

    def _clear(self, values: memoryview[float]) -> None:
        for index in range(len(values)):
            values[index] = 0
